"""A default curve over several years ahead."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from support.curves import block_of, next_distance, panel, true_hazard
from support.summaries import summary_text

import firmrisk
from firmrisk.data.run_files import CURVE
from firmrisk.data.runs.curve import read_curve
from firmrisk.inference import densities, graphs
from firmrisk.inference.curve.block import LATER_COEFFICIENTS
from firmrisk.inference.curve.evidence import firms_resampled
from firmrisk.inference.curve.history import without_last_periods
from firmrisk.inference.sampler import sample
from firmrisk.reports.summary.translation import LEFT_IN_ENGLISH
from firmrisk.simulate.curve.prediction import unseen_period_effects

TABLE = panel(100)
FIRMS = pd.DataFrame({"distance": [1.0, 2.5, 4.0]})
FEW = pd.DataFrame(
    [
        ("gap", 2001, 0, 3.0),
        ("gap", 2003, 1, np.nan),
        ("leaves", 2001, 0, 2.0),
        ("leaves", 2002, 0, 2.5),
        ("fails", 2002, 0, 1.5),
        ("fails", 2003, 1, 0.5),
    ],
    columns=["firm", "period", "defaulted", "distance"],
)


def outcomes(block, year):
    """Each predicting row's distance, with the outcome's period and whether it is a default."""
    row, period, defaulted = block.outcomes(year)
    return set(zip(block.variables["score"][row], np.array(block.periods)[period], defaulted, strict=True))


def test_a_row_is_paired_with_its_firm_s_later_rows_across_gaps_and_in_any_order():
    block = block_of(FEW[::-1], (), years=3)
    assert outcomes(block, 2) == {(2.0, "2002", False), (1.5, "2003", True)}
    assert outcomes(block, 3) == {(3.0, "2003", True)}  # The later row counts although it has no score.


def test_a_year_ahead_is_a_year_whatever_the_periods():
    quarters = ["4Q16", "1Q17", "2Q17", "3Q17", "4Q17", "1Q18"]
    table = pd.DataFrame({"firm": "A", "period": quarters, "defaulted": [0, 0, 1, 1, 1, 1], "distance": range(6)})
    assert outcomes(block_of(table, (), years=2), 2) == {(0, "4Q17", True), (1, "1Q18", True)}
    no_2013 = block_of(TABLE[TABLE["period"] != 2013], (), years=2)
    row, period, _ = no_2013.outcomes(2)
    years = np.array(no_2013.periods, dtype=int)
    assert set(years[period] - years[no_2013.period[row]]) == {1}


def test_the_test_s_fit_sees_no_outcome_from_after_the_cut():
    earlier, alone = (
        without_last_periods(block_of(TABLE, (), years=4)),
        block_of(TABLE.query("period < 2016"), (), years=4),
    )
    assert earlier.scales == alone.scales
    assert all(outcomes(earlier, year) == outcomes(alone, year) for year in (1, 2, 3, 4))


@pytest.mark.parametrize(
    ("table", "options", "message"),
    [
        (TABLE.drop(columns="firm"), {}, "no column firm.*Add firm, or leave out --years"),
        (TABLE.drop(columns="period"), {}, "no column period"),
        (TABLE.query("period < 2012"), {}, "too few periods for 3 years ahead.*set --years to 2"),
        (TABLE.assign(firm=TABLE.index), {}, "no firm has two rows a year apart"),
        (TABLE.assign(firm=TABLE["firm"].astype(str).mask(TABLE.index == 4)), {}, "row 5.*no name"),
        (pd.concat([TABLE, TABLE[3:4]], ignore_index=True), {}, "row 901.*Keep one row for each firm and period"),
        (FEW.assign(defaulted=[1, 0, 0, 0, 0, 1]), {}, "row 2.*'gap' has a row after its default.*Remove"),
        (FEW.assign(defaulted=[0, 1, 0, 0, 1, 1]), {}, "row 6.*'fails' has a row after its default"),
        (TABLE, {"horizon_years": 2}, "need one-year outcomes"),
        (TABLE, {"years": 0}, "years"),
    ],
)
def test_a_table_that_cannot_give_later_years_is_refused(table, options, message):
    with pytest.raises(firmrisk.InputError, match=message):
        block_of(table, (), **{"years": 3, **options})


def test_the_coming_periods_share_the_error_of_the_history_s_mean():
    effects = unseen_period_effects(np.full(20_000, 0.5), periods=4, years=3)
    assert np.cov(effects.T) == pytest.approx(0.25 * (np.eye(3) + 1 / 4), abs=0.01)
    assert effects[:, :1] == pytest.approx(unseen_period_effects(np.full(20_000, 0.5), periods=4))


def test_the_model_s_later_coefficients_are_those_of_the_numpy_replica():
    block = block_of(TABLE.assign(size=TABLE.index % 7), ["size"], years=4)
    _, truth = block.replicate(np.random.default_rng(0))
    with graphs.interpreted():
        found = densities.completed(block.pymc(), truth)
    assert found[LATER_COEFFICIENTS] == pytest.approx(truth[LATER_COEFFICIENTS])


@pytest.fixture(scope="module")
def fitted():
    return firmrisk.default_curve(panel(800), years=4, draws=250)


@pytest.mark.slow
@pytest.mark.xdist_group("curve")
class TestUnderTheSampler:
    def test_it_recovers_the_true_term_structure(self, fitted):
        rng = np.random.default_rng(0)
        distance, survival = np.tile(FIRMS["distance"].to_numpy(), (50_000, 1)), 1.0
        found = []
        for year in (1, 2, 3, 4):
            survival, distance = survival * (1 - true_hazard(distance)), next_distance(distance, rng)
            truth = 1 - survival.mean(axis=0)
            found.append(fitted.predict(FIRMS, year=year))
            assert found[-1]["mean"].to_numpy() == pytest.approx(truth, rel=0.25)
            assert ((found[-1]["lower"] < truth) & (truth < found[-1]["upper"])).all()
        weak, _, strong = np.diff([each["mean"] for each in found], axis=0, prepend=0).T
        assert weak[-1] < weak[0] / 2
        assert strong[-1] > 2 * strong[0]

    def test_predict_keeps_the_interval_s_position_and_refuses_a_year_that_it_lacks(self, fitted):
        assert fitted.predict(FIRMS, 0.5).equals(fitted.predict(FIRMS, interval=0.5, year=1))
        for year in (0, 5, 1.5, "2"):
            with pytest.raises(firmrisk.InputError, match="from 1 to 4"):
                fitted.predict(FIRMS, year=year)

    def test_the_documents_say_which_years_are_tested(self, fitted):
        tests = fitted.exhibits["curve_test_years"].set_index("year")
        assert tests["tested"].to_dict() == {2: True, 3: True, 4: False}
        assert (tests["log_loss"] < tests["again_log_loss"])[[2, 3]].all()
        assert b"not tested" in fitted.files["report.html"]
        assert b"no riskier than those that stay" in fitted.files["report.html"]
        assert LEFT_IN_ENGLISH not in summary_text(fitted, "ja")

    def test_a_study_gives_predict_s_pd_in_every_year(self, fitted):
        snapshot = {"equity": 3000, "debt": 9000, "equity_volatility": 0.6, "rate": 0.01}
        study = {"firm": {"name": "A", "money": "JPY"}, "market": {**snapshot, "horizon_years": 1}}
        run = firmrisk.run({**study, "default_curve": {"run": fitted}})
        distance = firmrisk.merton(pd.DataFrame([snapshot]))[["distance"]]
        for year in (2, 3, 4):
            expected = fitted.predict(distance, year=year)["mean"][0]
            assert run.figures[f"calibrated.pd_year_{year}"].mean == pytest.approx(expected, rel=1e-4)
        assert read_curve(fitted.files[CURVE], "").years == 4
        assert run.plot("calibrated.term_structure").axes

    def test_resampling_finds_that_copies_of_a_firm_add_nothing(self):
        table = panel(400)
        block = block_of(table, (), years=3)
        draws = sample(block, chains=1, draws=400, tune=200, seed=1).draws
        tables = [table.assign(firm=4 * table["firm"] + copy) for copy in range(4)]
        copies = block_of(pd.concat(tables), (), years=3)
        copies = replace(copies, firm=np.tile(block.firm, 4))
        copied = sample(copies, chains=1, draws=400, tune=200, seed=1).draws
        honest, misled = (
            firms_resampled(each, found, each.curve(found)) for each, found in ((block, draws), (copies, copied))
        )
        first, second = (
            each.exhibits["curve_resampled"].query("year == 1 and rank == 0.9").iloc[0] for each in (honest, misled)
        )
        assert first["resampled_sd"] / first["posterior_sd"] == pytest.approx(1, abs=0.3)
        assert second["resampled_sd"] / second["posterior_sd"] == pytest.approx(2, abs=0.5)
        assert [each.checks[0].verdict for each in (honest, misled)] == ["pass", "warn"]
