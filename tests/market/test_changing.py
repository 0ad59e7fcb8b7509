"""The changing model under the real sampler, alone and in each workflow."""

import json
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from support.market import by_name, figures, fit, history, prices, stormy_prices

import firmrisk
from firmrisk.data.parameters import arrays
from firmrisk.data.progress import Clock
from firmrisk.simulate.market.position import position
from firmrisk.steps.replications import calibration_test

pytestmark = [pytest.mark.xdist_group("market"), pytest.mark.slow]

STORMY = stormy_prices()
QUICK = {"chains": 2, "draws": 300, "tune": 300}
CARBON = {"emissions": 100_000, "price": 10_000}  # 10 a year, against a debt of 100.


def changing(table=STORMY, carbon=None, run=QUICK, **keys):
    return history(table, carbon, run, volatility_model="changing", **keys)


@pytest.fixture(scope="module")
def stormy(tmp_path_factory):
    study = changing(carbon=CARBON | {"pd_threshold": 0.4}, run=None)
    study["scenarios"] = {"free": {"carbon": {"price": 0}}, "touch": {"market": {"default": "first-passage"}}}
    return firmrisk.run(study, tmp_path_factory.mktemp("stormy") / "run")


def test_it_follows_a_storm_that_the_constant_model_fails_on(stormy):
    constant = firmrisk.run(history(STORMY))
    rejected = by_name(constant.checks)["market.recent_volatility"]
    assert rejected.verdict == "fail"
    assert 'volatility_model = "changing"' in rejected.advice
    assert {check.verdict for check in stormy.checks if not check.name.endswith(".precision")} == {"pass"}
    now, expected = (stormy.figures[f"market.{name}_volatility"] for name in ("current", "asset"))
    assert 0.15 < now.lower < np.log(STORMY["truth"]).diff()[-21:].std() * np.sqrt(252) < now.upper
    assert constant.figures["market.asset_volatility"].upper < expected.mean < now.mean
    assert stormy.figures["market.pd"].mean > 2 * constant.figures["market.pd"].mean


def test_the_chart_has_the_months_and_their_forecast(stormy):
    table = stormy.exhibits["market_volatility"]
    past, ahead = table[~table["forecast"]], table[table["forecast"]]
    assert (len(past), len(ahead)) == (24, 12)
    assert past["median"].iloc[-1] == pytest.approx(stormy.figures["market.current_volatility"].median, rel=0.05)
    assert np.mean((past["lower"][:22] < 0.1) & (past["upper"][:22] > 0.1)) > 0.75
    assert ahead["median"].iloc[-1] < ahead["median"].iloc[0] < past["median"].iloc[-1]
    assert "market.volatility" in stormy.plots
    assert "The asset volatility, month by month" in (stormy.folder / "report.html").read_text()


def test_the_filter_finds_the_state_that_the_sampler_drew(stormy):
    sampled = stormy.idata("market.assets", groups=())["posterior"]["monthly_volatility"][..., -1].to_numpy().ravel()
    found = stormy.figures["market.current_volatility"]
    assert (found.lower, found.median, found.upper) == pytest.approx(np.quantile(sampled, [0.05, 0.5, 0.95]), rel=0.03)


def test_carbon_and_scenarios_share_the_base_cases_paths(stormy):
    base, free, touch = stormy.figures, stormy.scenarios["free"], stormy.scenarios["touch"]
    assert free.figures["carbon.pd"].mean == pytest.approx(base["market.pd"].mean, rel=1e-9)
    assert free.differences["market.pd"].sd == 0
    assert free.differences["carbon.pd"].upper < 0 < touch.differences["market.pd"].lower
    assert base["market.pd"].mean + base["market.survival"].mean == pytest.approx(1)
    curve = stormy.exhibits["carbon_curve"]
    assert np.interp(base["carbon.threshold_price"].median, curve["price"], curve["median"]) == pytest.approx(
        0.4, abs=0.01
    )


def test_its_calibration_scores_prices_without_pymc(stormy, tmp_path):
    for name in ("inputs", "posterior.nc"):
        (tmp_path / name).symlink_to(stormy.folder / name)
    text = (stormy.folder / "study.toml").read_text() + '\n[run]\ncalibration = "posterior.nc"\n'
    (tmp_path / "study.toml").write_text(text)
    script = (
        "import firmrisk, json, sys; run = firmrisk.run(sys.argv[1]);"
        "print(json.dumps([run.results['figures'], 'pymc' in sys.modules]))"
    )
    done = subprocess.run([sys.executable, "-c", script, tmp_path], capture_output=True, text=True, check=True)
    assert json.loads(done.stdout) == [stormy.results["figures"], False]


@pytest.mark.parametrize("assets", [110, 200])
def test_with_no_variability_and_normal_tails_the_figures_are_the_constant_models(assets):
    table, keys = prices(300, assets=assets), {"volatility_prior": {"dist": "lognormal", "mean": 0.25, "sd": 0.2}}
    limit = changing(table, CARBON, None, **keys)
    limit["priors"] = {
        "market.volatility_of_volatility": {"dist": "lognormal", "mean": 1e-4, "sd": 1e-5},
        "market.degrees_of_freedom": {"dist": "lognormal", "mean": 1e5, "sd": 1e4},
    }
    found = figures(limit)
    for name, expected in figures(history(table, CARBON, **keys)).items():
        assert found[name].mean == pytest.approx(expected.mean, abs=4 * np.hypot(found[name].mcse, expected.mcse)), name
        if name in ("market.pd", "market.asset_volatility", "market.future_volatility"):
            width = found[name].upper - found[name].lower
            assert width == pytest.approx(expected.upper - expected.lower, rel=0.15), name


def test_ranks_are_uniform_on_histories_from_the_prior():
    debt = pd.DataFrame({"date": ["2020-01-01", "2020-03-31"], "debt": [100, 110]})
    case, _ = fit(changing(prices(120), debt=debt))
    found = calibration_test(case, case.fits["market.assets"].block, 40, Clock())
    assert [check.verdict for check in found.checks] == ["pass"]


def test_the_unit_of_money_changes_no_pd():
    found = [figures(changing(STORMY.assign(equity=STORMY["equity"] * k), debt=100 * k))["market.pd"] for k in (1, 1e9)]
    assert found[1].mean == pytest.approx(found[0].mean, rel=1e-9)


def test_validate_prefers_it_on_a_storm_and_shows_the_classical_answers():
    run = firmrisk.validate(changing(run=QUICK | {"replications": 10}))
    checks, realised = by_name(run.checks), np.log(STORMY["truth"]).diff().std() * np.sqrt(252)
    assert list(run.exhibits["market_loo"]["asset_volatility"]) == pytest.approx([realised] * 2, rel=0.1)
    for name in ("forecast_coverage", "forecast_skill", "volatility_choice", "assets.loo", "assets.prior_predictive"):
        assert checks[f"market.{name}"].verdict == "pass", name
    assert checks["market.volatility_choice"].value < -20
    assert checks["market.challenger"].verdict == "warn"


def test_under_a_fixed_calibration_monitor_follows_the_storm():
    table = firmrisk.monitor(changing(), "2021-09", end="2021-11").exhibits["monitor"]
    path = table.query("figure == 'market.asset_volatility' and calibration == 'fixed'")["mean"].to_numpy()
    assert path[-1] > 1.5 * path[0]


def test_recalibrate_puts_a_storm_down_to_the_state_too():
    new = firmrisk.recalibrate(firmrisk.run(changing(STORMY[:-42])), changing())
    move = new.results["changes"]["market.asset_volatility"]
    assert new.results["recommendation"] == "replace"
    assert move["state"] > move["parameters"] > 0
    assert move["state"] + move["parameters"] == pytest.approx(move["new"] - move["old"])


def test_earthquakes_add_what_plain_monthly_paths_show():
    quakes = {
        "intensity_unit": "g",
        "sources": pd.DataFrame({"source": ["fault"], "intensity": [2.0], "intensity_sd": [0.0]}),
        "recurrence": {"fault": {"mean_interval": 2}},
        "fragility": {"frame": {"medians": [0.1], "beta": 0.2}},
        "assets": [{"name": "plant", "value": 20, "fragility": "frame", "loss_ratios": [1], "downtime_days": [0]}],
    }
    found, (case, _) = firmrisk.run(changing() | {"seismic": quakes}).figures, fit(changing())
    today, rng = position(case.inputs["market"], arrays(case.parameters), 1), np.random.default_rng(0)
    draws = np.tile(np.arange(len(today.debt)), 200)
    law, state = today.outlook.process[draws], today.outlook.state[draws]
    assets = np.tile(today.asset_value[draws], (2, 1))  # The first row pays for the earthquakes.
    for _ in range(12):
        state = law.persistence * state + law.innovation * rng.standard_normal(len(draws))
        variance = law.volatility(state) ** 2 / 24
        assets *= np.exp(rng.normal(0.02 / 24 - variance / 2, np.sqrt(variance)))
        assets[0] -= 20 * rng.poisson(1 / 24, len(draws))
        assets *= np.exp(rng.normal(0.02 / 24 - variance / 2, np.sqrt(variance)))
    added = (assets[0] < 100) & (assets[1] >= 100)
    assert found["firm.pd"].mean - found["market.pd"].mean == pytest.approx(added.mean(), abs=4 * stats.sem(added))


def test_a_book_gives_the_figure_of_the_firms_own_run(stormy, tmp_path):
    firmrisk.portfolio(stormy.folder / "study.toml", tmp_path / "book", workers=1)
    rows = pd.read_csv(tmp_path / "book" / "portfolio.csv").query("figure == 'market.pd'")
    assert rows["mean"].iloc[0] == pytest.approx(stormy.figures["market.pd"].mean)
