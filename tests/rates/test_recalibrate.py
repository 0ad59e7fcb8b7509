"""``recalibrate`` of default rates and of a default curve, given the longer table."""

import warnings

import pandas as pd
import pytest
from support.commands import command
from support.curves import accounts, defaults
from support.rates import counts
from support.summaries import summary_text

import firmrisk
from firmrisk.reports.summary.translation import LEFT_IN_ENGLISH

pytestmark = pytest.mark.slow

TABLE = counts([0.003, 0.01, 0.03, 0.1], 15, 1000, correlation=0.06)
NEW = TABLE["period"] > 2012


def warnings_of(run):
    return {each.name for each in run.checks if each.name.startswith("recalibration.") and each.verdict != "pass"}


@pytest.fixture(scope="module")
def old(tmp_path_factory):
    return firmrisk.default_rates(TABLE[~NEW], tmp_path_factory.mktemp("rates") / "old", quantile=0.9, draws=200)


def test_rates_that_still_hold_are_kept_and_the_new_run_serves_as_the_old_did(old, tmp_path):
    TABLE.to_csv(tmp_path / "longer.csv", index=False)
    assert command("recalibrate", old.folder, tmp_path / "longer.csv", "--out", tmp_path / "new", "--quiet").status == 0
    new, afresh = firmrisk.load(tmp_path / "new"), firmrisk.default_rates(TABLE, quantile=0.9, draws=200)
    assert (new.results["recommendation"], warnings_of(new), new.figures) == ("keep", set(), afresh.figures)
    tested = new.exhibits["new_rows"].set_index("statistic").loc["number of defaults"]
    assert (tested["rows"], tested["observed"]) == (12_000, TABLE["defaults"][NEW].sum())
    move = new.results["changes"]["default_rates.G2.pd"]
    assert [move["old"], move["new"]] == [each.figures["default_rates.G2.pd"].mean for each in (old, new)]
    assert new.predict(TABLE[-4:]).equals(afresh.predict(TABLE[-4:]))
    assert (
        "keep the calibration. The old calibration was fitted on 2001 to 2012, and is tested on 2013 to 2015."
        in summary_text(new)
    )
    assert LEFT_IN_ENGLISH not in summary_text(new, "ja")
    again = firmrisk.recalibrate(new, TABLE)
    assert "It has not been tested" in summary_text(again)


def test_grades_in_another_case_are_the_same_grades(old):
    new = firmrisk.recalibrate(old, TABLE.assign(grade=TABLE["grade"].str.lower()))
    assert (new.results["recommendation"], warnings_of(new)) == ("keep", set())


def test_a_filter_that_is_taken_over_from_the_old_run_is_shown(tmp_path):
    TABLE.assign(sample=NEW.map({False: "development", True: "review"})).to_csv(tmp_path / "all.csv", index=False)
    old = firmrisk.default_rates({"file": tmp_path / "all.csv", "where": {"sample": "development"}}, draws=200)
    new = firmrisk.recalibrate(old, tmp_path / "all.csv")
    assert any('where = { sample = "development" }' in note for note in new.results["notes"])
    assert "It has not been tested" in summary_text(new)


def test_the_advice_on_convergence_can_be_followed():
    def convergence(run):
        return next(check for check in run.checks if check.name == "default_rates.convergence")

    short = firmrisk.default_rates(TABLE[~NEW], draws=20)
    assert convergence(short).advice.startswith("Raise --draws.")
    marginal = convergence(firmrisk.recalibrate(short, TABLE))
    assert marginal.verdict != "pass"
    assert marginal.advice.startswith("Fit the old table again with a higher --draws")
    assert convergence(firmrisk.recalibrate(firmrisk.default_rates(TABLE[~NEW], draws=1000), TABLE)).verdict == "pass"


@pytest.mark.parametrize(
    ("table", "reasons"),
    [
        (TABLE.assign(defaults=TABLE["defaults"].mask(NEW, [100, 200, 350, 600] * 15)), {"new_rows"}),
        (TABLE.assign(defaults=TABLE["defaults"].mask(NEW & (TABLE["grade"] == "G1"), 25)), {"new_rows"}),
        (TABLE.assign(grade=TABLE["grade"].mask(NEW & (TABLE["grade"] == "G4"), "G5")), {"grades"}),
        (TABLE.assign(defaults=TABLE["defaults"].where(NEW, 2 * TABLE["defaults"]))[4:], {"revisions", "old_periods"}),
        (pd.concat([TABLE[:8].assign(period=TABLE["period"][:8] - 2, defaults=150), TABLE]), {"revisions"}),
    ],
    ids=["the level", "one grade", "a new grade", "restated", "an earlier crisis"],
)
def test_rates_that_no_longer_hold_are_replaced(old, table, reasons):
    new = firmrisk.recalibrate(old, table)
    assert new.results["recommendation"] == "replace"
    assert warnings_of(new) >= {f"recalibration.{each}" for each in reasons}
    assert LEFT_IN_ENGLISH not in summary_text(new, "ja")


@pytest.mark.parametrize("periods", [TABLE["period"].astype(str) + "-12-31", TABLE["period"] - 2000])
def test_periods_that_do_not_line_up_are_refused(old, periods):
    with pytest.raises(firmrisk.InputError, match="do not line up"):
        firmrisk.recalibrate(old, TABLE.assign(period=periods))


def test_a_curve_is_judged_on_the_new_periods_alone():
    table = defaults(600)[["period", "defaulted", "true_pd"]].rename(columns={"true_pd": "pd"})
    new = table["period"] > 2022
    old = firmrisk.default_curve(table[~new], draws=200)
    kept = firmrisk.recalibrate(old, table)
    assert (kept.results["recommendation"], kept.results["default_curve"]["draws"]) == ("keep", 200)
    assert kept.meanings["default_curve.mean_pd"].horizon_years == 1
    groups = kept.exhibits["recalibration_groups"]
    for run, column in ((old, "old"), (kept, "mean")):
        expected = run.predict(table[new])["mean"].sum()
        assert groups[column] @ groups["obligors"] == pytest.approx(expected, rel=1e-4)
    move = kept.results["changes"]["default_curve.mean_pd"]
    assert move["old"] + move["state"] == pytest.approx(old.predict(table)["mean"].mean(), rel=1e-4)
    assert LEFT_IN_ENGLISH not in summary_text(kept, "ja")
    backwards = table.assign(pd=table["pd"].mask(new, 1e-4 / table["pd"].clip(lower=1e-3)))
    assert firmrisk.recalibrate(old, backwards).results["recommendation"] == "replace"


def test_a_curve_of_accounts_keeps_its_years_ahead():
    table = accounts(150)
    table = table[table.groupby("firm")["defaulted"].cumsum() == table["defaulted"]]  # No row follows a default.
    old = firmrisk.default_curve(table.query("period < 2020"), years=2, draws=100)
    new = firmrisk.recalibrate(old, table)
    groups, last = new.exhibits["recalibration_groups"], table["period"] == 2020
    with warnings.catch_warnings(action="ignore"):  # Some new rows lie beyond those seen.
        assert groups["old"] @ groups["obligors"] == pytest.approx(old.predict(table)["mean"][last].sum(), rel=1e-4)
        assert (new.predict(table, year=2)["mean"] > new.predict(table)["mean"]).all()
    assert new.results["new_periods"] == ["2020"]
