"""What the default curve makes of a table, before anything is sampled."""

import numpy as np
import pandas as pd
import pytest
from scipy.special import expit
from support.commands import command
from support.curves import FEATURES, block_of, defaults

import firmrisk
from firmrisk.data.inputs.curve.study import even_normals
from firmrisk.inference.curve.history import without_last_periods
from firmrisk.inference.curve.subsample import FEWEST_SURVIVORS, _pilot, row_weights
from firmrisk.simulate.curve.prediction import unseen_mean_scores, unseen_period_effects
from firmrisk.simulate.curve.terms import NODE_WEIGHTS, falling_terms, rank
from firmrisk.simulate.seismic.parameters import GOLDEN

TABLE = defaults()


def warnings_on(table, **options):
    checks = firmrisk.build_default_curve(table, FEATURES, **options)._job.findings.checks
    return {check.name.removeprefix("default_curve.") for check in checks if check.verdict == "warn"}


def test_a_snapshot_s_score_is_merton_s_distance_at_the_horizon():
    block = block_of(TABLE, horizon_years=3)
    solved = firmrisk.merton(TABLE[["equity", "debt", "equity_volatility", "rate"]], horizon_years=3)
    assert block.variables["score"] == pytest.approx(solved["distance"].to_numpy())
    assert list(block.scales) == ["score", "market_leverage", "equity_volatility", *FEATURES]
    assert warnings_on(defaults(400)) == set()
    assert warnings_on(defaults(400), horizon_years=3) == {"overlap"}
    assert warnings_on(defaults(900).query("period % 3 == 0"), horizon_years=3) == set()
    quarterly = defaults(400).assign(period=lambda rows: [f"{year // 4}Q{year % 4 + 1}" for year in rows.period + 6000])
    assert warnings_on(quarterly) == {"overlap"}
    assert warnings_on(quarterly, horizon_years=0.25) == set()


def test_the_coming_period_is_unrelated_to_the_hazard_s_draws():
    hazard = np.arange(1000) * GOLDEN % 1
    effects, scores = unseen_period_effects(np.ones(1000), 9), unseen_mean_scores(np.linspace(-1, 1, 9), 1000)
    levels = even_normals(1000)
    assert np.corrcoef([effects[:, 0], scores, levels, hazard]) == pytest.approx(np.eye(4), abs=0.03)


def test_a_pd_and_its_distance_give_the_same_terms():
    solved = firmrisk.merton(TABLE[["equity", "debt", "equity_volatility", "rate"]]).query("distance < 8")
    tables = [solved[[name]].join(TABLE[["defaulted"]]) for name in ("pd", "distance")]
    assert block_of(tables[0], ()).terms == pytest.approx(block_of(tables[1], ()).terms, abs=1e-6)


def test_the_score_s_terms_fall_smoothly_by_their_weights():
    terms = falling_terms(np.linspace(0, 1, 501))
    assert (np.diff(terms, axis=0) <= 1e-15).all()
    assert terms[0] - terms[-1] == pytest.approx(NODE_WEIGHTS)
    assert np.diff(terms.sum(axis=1)) == pytest.approx(-1 / 500)  # Equal slopes make a straight line.


def test_an_outlier_counts_as_the_highest_value_and_no_more():
    wild = TABLE.assign(income=TABLE["income"].mask(TABLE["income"] == TABLE["income"].max(), 1e12))
    scales = [block_of(table).scales["income"] for table in (TABLE, wild)]
    values = TABLE["income"].dropna().to_numpy()
    assert rank(scales[1], values) == pytest.approx(rank(scales[0], values), abs=0.02)
    assert rank(scales[0], np.array([np.inf]))[0] == pytest.approx(scales[0].ranks[-1])


def test_a_feature_may_be_infinite_or_true_and_false():
    block = block_of(TABLE.assign(income=TABLE["income"].mask(TABLE.index == 3, -np.inf), size=TABLE["size"] > 8))
    assert block.variables["income"][3] == -np.inf
    assert block.scales["size"].values == (0, 1)
    assert np.isfinite(block.terms).all()


@pytest.mark.parametrize(
    "labels",
    [
        [f"Q{quarter % 4 + 1} {2020 + quarter // 4}" for quarter in range(9)],
        [f"FY{year}" for year in range(1997, 2006)],
        [str(number) for number in range(5, 14)],
        list(pd.date_range("2020-06-30", periods=9, freq="QE").strftime("%d/%m/%Y")),
        list(pd.date_range("2020-06-30", periods=9, freq="QE").strftime("%b %Y")),
    ],
)
def test_the_last_third_of_the_periods_is_held_out_whatever_their_labels(labels):
    table = TABLE.assign(period=TABLE["period"].map(dict(zip(range(2016, 2025), labels, strict=True))))
    block = block_of(table.sample(frac=1, random_state=0))
    earlier = without_last_periods(block)
    assert (block.periods, earlier.periods) == (tuple(labels), tuple(labels[:6]))
    assert earlier.scales == block_of(TABLE[TABLE["period"] < 2022]).scales  # Not even the ranks see the test rows.


@pytest.mark.parametrize(
    ("changes", "warning"),
    [
        ({"period": 2020}, "few_periods"),
        ({"income": TABLE["defaulted"]}, "separation.income"),
        ({"income": TABLE["size"].where(TABLE["defaulted"] == 0)}, "separation.income"),
        ({"equity": TABLE["equity"].mask(TABLE.index == 7)}, "no_score"),
        ({"equity": TABLE["equity"].mask(TABLE.index == 7, -1)}, "no_score"),
        ({"defaulted": 1 - TABLE["defaulted"]}, "score_direction"),
        ({"firm": "A"}, "repeated_defaults"),
        ({"firm": "A"}, "repeated_rows"),
    ],
)
def test_a_doubtful_history_is_warned_of(changes, warning):
    assert warning in warnings_on(TABLE.assign(**changes)) - warnings_on(TABLE)


@pytest.mark.parametrize(
    ("table", "arguments", "message"),
    [
        (TABLE.assign(defaulted=0), (), "no row with a score is a default"),
        (TABLE.assign(defaulted=1), (), "every row with a score is a default"),
        (TABLE.assign(defaulted=2), (), "row 2, column 'defaulted'"),
        (TABLE.drop(columns="debt"), (), "there is no score"),
        (TABLE.assign(equity_volatility=100 * TABLE["equity_volatility"]), (), "per cent"),
        (TABLE.assign(size=3), ("--feature", "size"), "fewer than two different values"),
        (TABLE, ("--feature", "incme"), "incme"),
        (TABLE, ("--feature", "defaulted"), "cannot be a feature"),
        (TABLE, ("--horizon-years", "0"), "horizon_years"),
        (TABLE, ("--score", "pd"), "there is no column pd"),
    ],
)
def test_a_history_that_can_give_no_curve_is_refused(table, arguments, message, tmp_path):
    table.drop(columns="true_pd").to_csv(tmp_path / "defaults.csv", index=False)
    finished = command("default-curve", tmp_path / "defaults.csv", "--out", tmp_path / "out", *arguments)
    assert (finished.status, message in finished.errors) == (2, True), finished.errors
    assert not (tmp_path / "out").exists()


def test_priors_are_replaced_by_name_and_vetted():
    prior = {"dist": "lognormal", "mean": 0.8, "sd": 0.1}
    model = firmrisk.build_default_curve(TABLE, priors={"default_curve.period_sd": prior})
    assert [name for name, each in model.priors.items() if each.replaced] == ["default_curve.period_sd"]
    with pytest.raises(firmrisk.InputError, match=r"Did you mean 'default_curve\.period_sd'"):
        firmrisk.build_default_curve(TABLE, priors={"default_curve.periods_sd": prior})
    with pytest.raises(firmrisk.InputError, match="out of range"):
        firmrisk.build_default_curve(
            TABLE, priors={"default_curve.period_sd": {"dist": "normal", "mean": 0.1, "sd": 1}}
        )


def test_the_sample_of_survivors_has_the_gradient_and_curvature_of_all_the_rows():
    block = block_of(defaults(2500))
    terms, defaulted = block.terms, block.defaulted
    weights = row_weights(terms, defaulted)
    assert (weights[defaulted] == 1).all()
    assert np.sum(weights[~defaulted] > 0) == pytest.approx(FEWEST_SURVIVORS, abs=1)
    pds = expit(terms @ _pilot(terms, defaulted))
    full, sampled = ((terms.T * each * pds * (1 - pds)) @ terms + np.eye(terms.shape[1]) for each in (1, weights))
    gap = ((weights - 1) * pds) @ terms
    assert gap @ np.linalg.solve(full, gap) < 0.05**2  # The mode moves by under a twentieth of an SD.
    assert np.sqrt(np.diag(np.linalg.inv(sampled)) / np.diag(np.linalg.inv(full))) == pytest.approx(1, abs=0.06)
