"""The real sampler on real and on synthetic histories, and the workflows that rest on it."""

import json
import re
import subprocess
import sys
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from support.market import PAPER, block, by_name, figures, figures_of, fit, history, prices, read, real_series, study

import firmrisk
from firmrisk.data.progress import Clock
from firmrisk.inference.sampler import sample
from firmrisk.models.market import MODEL
from firmrisk.simulate.market import latent
from firmrisk.steps.cases import owned_by
from firmrisk.steps.replications import calibration_test

pytestmark = pytest.mark.xdist_group("market")


def checks_of(document, hook):
    case, fitter = fit(document)
    third = fitter if hook == "validate" else owned_by(MODEL, case.fits)
    return by_name(getattr(MODEL, hook)(case.inputs["market"], case.parameters, third, case.context(Clock())).checks)


@pytest.fixture(scope="module")
def example(tmp_path_factory):
    folder = tmp_path_factory.mktemp("market")
    return firmrisk.run(firmrisk.init(folder / "study", "market"), folder / "run")


def test_the_example_finds_its_truth_and_draws_its_charts(example):
    volatility = example.figures["market.asset_volatility"]
    assert example.verdict == "pass"
    assert volatility.lower < 0.12 < volatility.upper
    moves = {name: case.differences["carbon.pd"] for name, case in example.scenarios.items()}
    assert moves["abatement"].upper < 0 < moves["dear_carbon"].lower
    assert all(case.differences["market.pd"].mean == 0 for case in example.scenarios.values())
    # A title that is too long for its panel stands on two lines.
    page = " ".join(re.sub("<[^>]+>", " ", (example.folder / "report.html").read_text()).split())
    for title in ("latent assets against the debt", "PD against the horizon", "PD against the carbon price", "Fitted"):
        assert title in page


def test_the_curves_pass_through_the_figures(example):
    found, exhibits = example.figures, example.exhibits
    at_horizon = exhibits["market_horizon"].query("abs(horizon_years - 5) < 1e-9")["mean"]
    assert list(at_horizon) == pytest.approx([found["market.pd"].mean, found["carbon.pd"].mean])
    assert exhibits["carbon_curve"]["upper"][0] == pytest.approx(found["market.pd"].upper)
    assert exhibits["market_path"]["mean"].iloc[-1] == pytest.approx(found["market.asset_value"].mean, rel=1e-4)


def test_a_calibration_scores_prices_without_pymc(example, tmp_path):
    text = (example.folder / "study.toml").read_text() + '\n[run]\ncalibration = "posterior.nc"\n'
    for name in ("inputs", "posterior.nc"):
        (tmp_path / name).symlink_to(example.folder / name)
    (tmp_path / "study.toml").write_text(text)
    script = (
        "import firmrisk, json, sys; run = firmrisk.run(sys.argv[1]);"
        "print(json.dumps([run.results['figures'], sorted({'pymc', 'pytensor', 'arviz'} & set(sys.modules))]))"
    )
    done = subprocess.run([sys.executable, "-c", script, tmp_path], capture_output=True, text=True, check=True)
    assert json.loads(done.stdout) == [example.results["figures"], []]
    assert done.stderr == ""


@pytest.mark.parametrize(
    ("name", "keys", "volatility", "pd"),
    [
        ("radioshack_adjclose", {}, 0.260750, None),
        ("dtd_test_mle_input", {}, 0.1013222, None),
        ("dtd_test_iterative_input", {}, 0.2065312, None),
        ("leh", {"as_of": "2006-12-29", "window": 252}, 0.0239, 7e-5),
        ("leh", {"as_of": "2008-06-30", "window": 252}, 0.0406, 0.395),
        ("leh", {"window": 252}, 0.0465, 0.835),
        ("jpm", {"window": 252}, 0.0453, 0.035),
    ],
)
def test_the_posterior_agrees_with_the_classical_values(reference_data, name, keys, volatility, pd):
    found = figures(real_series(reference_data, name, **keys))
    for figure, value in ((found["market.asset_volatility"], volatility), (found["market.pd"], pd)):
        assert value is None or abs(figure.median - value) < figure.sd


def test_the_sampler_matches_quadrature():
    found = block(history(prices(40, assets=95)))
    volatility, sharpe = (each.ravel() for each in np.meshgrid(np.geomspace(0.02, 3, 150), np.linspace(-7, 7, 60)))
    log_density = found.log_likelihood({"market.asset_volatility": volatility, "sharpe_ratio": sharpe}).sum(axis=1)
    log_density += stats.norm.logpdf(np.log(volatility), np.log(0.12), 1.25) + stats.norm.logpdf(sharpe, 0, 1.5)
    weights = np.exp(log_density - log_density.max())
    draws = sample(found, chains=4, draws=2000, tune=500, seed=1).draws
    for grid, drawn in (
        (np.log(volatility), np.log(draws["market.asset_volatility"])),
        (sharpe, draws["sharpe_ratio"]),
    ):
        mean = np.average(grid, weights=weights)
        sd = np.sqrt(np.average((grid - mean) ** 2, weights=weights))
        assert (drawn.mean(), drawn.std()) == pytest.approx((mean, sd), abs=0.06 * sd)


@pytest.mark.parametrize("noise", [False, pytest.param(True, marks=pytest.mark.slow)])
def test_the_unit_of_money_changes_no_pd(noise):
    table = prices(200, noise=0.02 * noise)
    pds = [
        figures(history(table.assign(equity=table["equity"] * scale), debt=100 * scale, noise=noise))["market.pd"]
        for scale in (1, 1e-6, 1e9)
    ]
    for scaled in pds[1:]:
        assert (scaled.mean, scaled.upper) == pytest.approx((pds[0].mean, pds[0].upper), rel=1e-9)


@pytest.mark.parametrize("noise", [False, pytest.param(True, marks=pytest.mark.slow)])
def test_ranks_are_uniform_on_histories_from_the_prior(noise):
    debt = pd.DataFrame({"date": ["2020-01-01", "2020-03-31"], "debt": [100, 110]})
    case, _ = fit(history(prices(120), debt=debt, noise=noise))
    found = calibration_test(case, case.fits["market.assets"].block, 40, Clock())
    assert [check.verdict for check in found.checks] == ["pass"]


def test_new_borrowing_is_no_return():
    table = prices(500, 0.03, assets=110)
    debt = pd.DataFrame({"date": table["date"][::63], "debt": [100, 110] * 4})
    skipped, kept = (figures(history(table, debt=debt, skip_debt_steps=skip)) for skip in (None, False))
    assert skipped["market.asset_volatility"].mean == pytest.approx(0.03, rel=0.1)
    assert kept["market.asset_volatility"].mean > 0.1


@pytest.mark.slow
def test_noise_is_found_and_kept_out_of_the_volatility():
    table = prices(1000, noise=0.04)
    case, _ = fit(history(table, noise=True))
    found, noise = figures_of(case), case.parameters["market.trading_noise"].draws
    assert abs(noise.mean() - 0.04) < 3 * noise.std() < 0.01
    for name, truth in (("market.asset_volatility", 0.2), ("market.asset_value", table["truth"].iloc[-1])):
        assert abs(found[name].mean - truth) < 3 * found[name].sd
    assert figures(history(table))["market.asset_volatility"].lower > 0.25
    assert checks_of(history(table), "validate")["market.noise_choice"].verdict == "warn"
    assert {check.verdict for check in checks_of(history(table, noise=True), "assess").values()} == {"pass"}


def test_fat_tailed_returns_fail_a_fitted_run():
    shocks = np.random.default_rng(0).standard_t(4, 750) / np.sqrt(2)
    assert checks_of(history(prices(shocks=shocks)), "assess")["market.fat_tails"].verdict == "fail"


def test_a_table_that_misses_the_likelihood_fails():
    case, _ = fit(history())
    right = case.fits["market.assets"]
    wrong = replace(right.block)
    vars(wrong)["table"] = right.block.table * 1.001
    found = MODEL.assess(
        case.inputs["market"], case.parameters, {"": replace(right, block=wrong)}, case.context(Clock())
    )
    assert by_name(found.checks)["market.likelihood"].verdict == "fail"


@pytest.mark.slow
def test_forecasts_hold_out_of_time_unless_the_model_is_wrong():
    assert {check.verdict for check in checks_of(history(), "validate").values()} == {"pass"}
    shocks = np.random.default_rng(0).standard_normal(500) * np.geomspace(0.1, 3, 500)
    assert checks_of(history(prices(shocks=shocks)), "validate")["market.forecast_coverage"].verdict == "fail"
    # The share ignores this rate, so a model that reads it as news forecasts worse than one that does not.
    table = prices(500, 0.02, assets=110).assign(rate=0.02 + 0.005 * (-1) ** np.arange(500))
    assert checks_of(history(table, rate=None), "validate")["market.forecast_skill"].verdict == "fail"


@pytest.mark.slow
def test_validate_forecasts_under_a_stated_prior_of_the_drift():
    """The prices were simulated with this drift, so its forecasts hold."""
    document = history(prices(200)) | {"priors": {"market.asset_drift": {"dist": "normal", "mean": 0.05, "sd": 0.01}}}
    case, fitter = fit(document)
    fitter = fitter.for_another_case(case.study.sections.priors)
    found = MODEL.validate(case.inputs["market"], case.parameters, fitter, case.context(Clock()))
    assert "sharpe_ratio" not in case.fits["market.assets"].draws
    assert [check.verdict for check in found.checks] == ["pass"] * 3
    assert list(found.exhibits["market_loo"]["asset_volatility"]) == pytest.approx([0.2, 0.2], rel=0.15)


def test_a_stated_prior_is_used():
    prior = {"dist": "lognormal", "mean": 0.1, "sd": 0.0001}
    assert figures(history(volatility_prior=prior))["market.asset_volatility"].mean == pytest.approx(0.1, rel=0.01)


def test_no_month_sees_later_data():
    debt = pd.DataFrame({"date": ["2020-01-01", "2021-03-31"], "debt": [100, 150]})
    table = prices().assign(rate=np.linspace(0.01, 0.05, 500))
    whole = read(history(table, debt=debt, rate=None))
    assert MODEL.months(whole) == ("2020-01", "2021-11")
    as_it_stood = figures(history(table[table["date"] < "2021-03"], debt=debt.head(1), rate=None))
    assert figures(whole.study.changed(MODEL.at_month(whole, "2021-02", "2020-06"))) == as_it_stood


def test_an_uncertain_debt_beside_a_history_is_close_to_refitting_at_each_debt():
    found = figures(history(prices(500, 0.1), debt={"dist": "uniform", "lower": 119.9, "upper": 120.1}))
    assert found["market.pd"].mean == pytest.approx(
        figures(history(prices(500, 0.1), debt=120))["market.pd"].mean, rel=0.01
    )
    wide = figures(history(prices(500, 0.1), debt={"dist": "uniform", "lower": 80, "upper": 120}))
    ends = [figures(history(prices(500, 0.1), debt=debt))["market.asset_volatility"].mean for debt in (118, 82)]
    assert [wide["market.asset_volatility"].lower, wide["market.asset_volatility"].upper] == pytest.approx(
        ends, rel=0.05
    )


def test_a_stated_volatility_is_the_snapshot_with_that_volatility():
    table = pd.DataFrame({"date": ["2021-12-01"], "equity": [10_000]})
    keys = {"debt": 15_000, "rate": 0.0001, "horizon_years": 5, "asset_volatility": 0.1232906}
    for document in (history(table, **keys), study(keys | {"equity": 10_000})):
        found = figures(document)
        assert found["market.survival"].mean == pytest.approx(0.955994, abs=1e-6)
        assert found["market.equity_volatility"].mean == pytest.approx(PAPER["equity_volatility"], abs=1e-6)


def test_an_incumbent_volatility_that_is_too_low_is_replaced():
    old = firmrisk.run(history(prices().head(400), asset_volatility=0.1))
    assert by_name(old.checks)["market.volatility_level"].verdict == "fail"
    new = firmrisk.recalibrate(old, history())
    move = new.results["changes"]["market.pd"]
    assert new.results["recommendation"] == "replace"
    assert move["settings"] == 0
    assert move["state"] + move["parameters"] == pytest.approx(move["new"] - move["old"])


def test_a_debt_is_a_setting_on_its_own_and_state_with_a_new_day():
    old, barrier, later = (
        read(history(**keys)).study.sections for keys in ({}, {"debt": 90}, {"debt": 90, "as_of": "2021-06"})
    )
    assert [MODEL.role("market.debt", old, new) for new in (barrier, later)] == ["settings", "state"]


def test_the_papers_convention_is_a_snapshot_at_the_historical_volatility():
    table = prices()
    inputs = read(history(table, default="first-passage", noise=True))
    volatility = np.log(table["equity"]).diff().std() * np.sqrt(252)
    expected = firmrisk.merton(equity=table["equity"].iloc[-1], debt=100, equity_volatility=volatility, rate=0.02)
    found = figures(inputs.study.changed(MODEL.paper_conventions(inputs)))
    assert found["market.pd"].mean == pytest.approx(expected["pd"][0], rel=1e-6)


def test_a_replicated_history_has_standard_normal_residuals():
    series = read(history(prices(3000))).history.series
    log_equity = latent.simulate(series, 0.15, 0.03, 0.02, np.random.default_rng(0))
    truth = latent.Dynamics(np.array([0.15]), np.array([0.03]), np.array([0.02]))
    residuals = latent.forecasts(replace(series, log_equity=log_equity), truth).residual[:, 0]
    assert stats.kstest(residuals, "norm").pvalue > 0.01
