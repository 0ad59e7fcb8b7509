"""The default curve under the real sampler."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from scipy.special import expit
from support.commands import command
from support.curves import FEATURES, block_of, defaults, panel
from support.summaries import summary_text, untranslated
from threadpoolctl import threadpool_limits

import firmrisk
from firmrisk.data.study.settings import Thresholds
from firmrisk.inference import graphs
from firmrisk.inference.evidence import ranks
from firmrisk.inference.posterior import compiled_posterior
from firmrisk.inference.priors import shared_numbers
from firmrisk.inference.sampler import sample
from firmrisk.reports.summary.translation import LEFT_IN_ENGLISH
from firmrisk.simulate.curve.prediction import pd_draws

pytestmark = [pytest.mark.slow, pytest.mark.xdist_group("curve")]
UNSEEN = defaults(300, seed=1)


@pytest.fixture(scope="module")
def example(tmp_path_factory):
    folder = firmrisk.init(tmp_path_factory.mktemp("example"), "default-curve").parent
    features = [word for name in FEATURES for word in ("--feature", name)]
    finished = command("default-curve", folder / "defaults.csv", "--out", folder / "curve", *features, "--quiet")
    assert finished.status == 0, finished.errors
    return firmrisk.load(folder / "curve")


def predicted(run, table):
    with pytest.warns(UserWarning, match="outside the range"):
        return run.predict(table)


def test_the_example_passes_its_checks_and_recovers_the_true_pds(example):
    assert [check.message for check in example.checks if check.verdict != "pass"] == []
    found, truth = predicted(example, UNSEEN), UNSEEN["true_pd"]
    assert stats.spearmanr(found["mean"], truth).statistic > 0.9
    risky = truth > 0.005  # Below this there are hardly any defaults to learn from.
    assert truth.between(found["lower"], found["upper"])[risky].mean() > 0.8
    # A new period's effect has the variance (1 + 1/9) sd^2, and those of the nine seen (1 - 1/9) sd^2 about their mean.
    expected = 130 / 5400 * np.exp(np.mean(example.draws("default_curve.period_sd").to_numpy() ** 2) / 9)
    assert example.figures["default_curve.mean_pd"].mean == pytest.approx(expected, rel=0.03)


def test_a_stress_never_lowers_a_pd(example):
    base = predicted(example, UNSEEN)["mean"]
    for column, factor in (("equity", 0.7), ("debt", 1.3), ("equity_volatility", 1.3)):
        stressed = predicted(example, UNSEEN.assign(**{column: factor * UNSEEN[column]}))["mean"]
        assert (stressed >= base * (1 - 1e-5)).all(), column


def test_the_example_s_study_agrees_with_predict(example):
    run = firmrisk.run(example.folder.parent / "study.toml")
    firm = pd.DataFrame([{"equity": 6000, "debt": 9000, "equity_volatility": 0.45, "rate": 0.01, "income": 0.01}])
    assert run.figures["calibrated.pd"].mean == pytest.approx(
        example.predict(firm.assign(size=8.7))["mean"][0], rel=0.1
    )
    assert run.scenarios["share_price_halves"].differences["calibrated.pd"].lower > 0
    assert "5,400 rows with 130 defaults, from 2016 to 2024" in " ".join(run.results["notes"])
    for each in (example, run):
        assert LEFT_IN_ENGLISH not in summary_text(each, "ja")


def test_predict_keeps_the_rows_in_line_and_says_what_is_amiss(example):
    rows = UNSEEN.drop(columns=["defaulted", "period", "firm"]).head(4).set_axis(list("dcba"))
    rows.loc["d", "size"], rows.loc["c", "equity"], rows.loc["b"] = np.nan, np.nan, np.nan
    with pytest.warns(UserWarning, match="size is blank.*2 rows get NaN"):
        found = example.predict(rows)
    assert found.notna().all(axis=1).to_dict() == {"d": True, "c": False, "b": False, "a": True}
    assert found.loc["a"].tolist() == pytest.approx(example.predict(rows.tail(1)).loc["a"].tolist(), rel=1e-5)
    with pytest.raises(firmrisk.InputError, match="income"):
        example.predict(rows.drop(columns="income"))


def test_a_loaded_run_opens_in_arviz_and_draws_its_charts(example):
    idata = example.idata("default_curve", groups=())
    assert idata["observed_data"]["defaulted"].size == 5400
    assert float(idata["posterior"]["default_curve.period_sd"].mean()) == pytest.approx(
        example.figures["default_curve.period_sd"].mean
    )
    assert {"default_curve.curve", "default_curve.effects", "default_curve.calibration"} <= set(example.plots)


def test_one_period_and_a_separating_feature_give_finite_pds_with_warnings():
    table = defaults().assign(period=2020, leak=lambda rows: rows["defaulted"] + rows["size"] / 1000)
    run = firmrisk.default_curve(table, features=["leak"], draws=200)
    warned = {check.name.removeprefix("default_curve.") for check in run.checks if check.verdict == "warn"}
    assert {"few_periods", "separation.leak", "out_of_time"} <= warned
    assert run.predict(table).stack().between(0, 1, inclusive="neither").all()
    assert b"not been tested out of time" in run.files["report.html"]
    assert untranslated(run, "default_curve") == []

    study = {
        "firm": {"name": "Test Foods", "money": "JPY million"},
        "market": {"equity": 3000, "debt": 9000, "equity_volatility": 0.6, "rate": 0.01, "horizon_years": 1},
        "default_curve": {"run": run, "features": {"leak": 0.008}},
    }
    (doubt,) = (check for check in firmrisk.run(study).checks if check.name == "calibrated.curve")
    assert "default_curve.few_periods" in doubt.message


def test_the_level_holds_where_periods_of_bad_scores_have_fewer_defaults_than_they_imply():
    rng, periods, firms = np.random.default_rng(0), 20, 1000
    shift = np.repeat(0.8 * stats.norm.ppf((np.arange(periods) + 0.5) / periods), firms)
    distance = rng.normal(3 + shift, 1.2)
    true_pd = expit(-1 - distance + 0.8 * shift)
    history = pd.DataFrame({"period": np.repeat(np.arange(periods), firms), "distance": distance})
    history["defaulted"] = (rng.random(len(history)) < true_pd).astype(int)
    block = block_of(history.assign(noise=history.index % 7), ["noise"])  # With a feature, the example's graph serves.
    curve = block.curve(sample(block, chains=2, draws=500, tune=300, seed=1).draws)
    pds = np.concatenate([each.mean(axis=1) for each in pd_draws(curve, block.variables)])

    # With independent effects these are 1.28 times too high, and the risky rows' 1.5 times.
    assert pds.mean() == pytest.approx(history["defaulted"].mean(), rel=0.05)
    for rows in (distance < 1.5, distance > 3):
        assert pds[rows].mean() == pytest.approx(true_pd[rows].mean(), rel=0.15)


@pytest.mark.parametrize("years", [1, 3])
def test_the_sampler_s_density_is_the_model_s(years):
    block = block_of(defaults(30)) if years == 1 else block_of(panel(30), (), years=years)
    with graphs.interpreted():
        model = block.pymc()
        with shared_numbers():  # As the sampler has it, so that its compiled graph serves.
            sampled = block.sampled()
        fast = compiled_posterior(sampled)
        point = fast.centre + np.random.default_rng(0).normal(0, 0.3, len(fast.centre))
        parts = np.split(point, np.cumsum([each.size for each in fast.start.values()])[:-1])
        values = {
            name: part.reshape(start.shape) for (name, start), part in zip(fast.start.items(), parts, strict=True)
        }
        value, gradient = fast.density(point)
        assert value == pytest.approx(model.compile_logp()(values), rel=1e-10)
    steps = 1e-6 * np.eye(len(point))
    slopes = [(fast.density(point + step)[0] - fast.density(point - step)[0]) / 2e-6 for step in steps]
    assert gradient == pytest.approx(slopes, abs=1e-5)


def test_the_draws_do_not_depend_on_the_threads_of_blas():
    def draws(threads):
        with threadpool_limits(threads, "blas"):
            block = block_of(defaults(2500))  # Enough rows for BLAS to share out, and for a sample of the survivors.
            return sample(block, chains=1, draws=10, tune=20, seed=1).draws["default_curve.period_sd"]

    assert np.array_equal(draws(1), draws(2))


def test_simulation_based_calibration():
    table = defaults(60).query("period < 2021").assign(defaulted=lambda rows: rows["true_pd"] > 0.02)
    block = block_of(table, ["income"], priors={"default_curve.intercept": {"dist": "normal", "mean": -2, "sd": 1}})
    rng = np.random.default_rng(0)
    quantities = [ranks.quantities(ranks.replicate(block, 1, number)) for number in range(24)]
    table = pd.DataFrame([{name: ranks.rank(values, rng) for name, values in each.items()} for each in quantities])
    (check,) = ranks.judge(block.name, table, 0.9, Thresholds()).checks
    assert check.verdict == "pass", check.message
