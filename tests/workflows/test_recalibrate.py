import json
import shutil

import numpy as np
import pandas as pd
import pytest
from support import ledgers
from support.commands import command, python
from support.studies import contents, fixed_orders, ledger, listed_firm, prices, written
from support.summaries import summary_text

import firmrisk
from firmrisk.data.progress import Clock
from firmrisk.data.results import Figure
from firmrisk.data.study.documents import overlay
from firmrisk.data.study.study import open_study
from firmrisk.inference.evidence.incumbent import percentile
from firmrisk.inference.orders.checks.new_rows import OWN_SCATTER
from firmrisk.models.fitter import Fitter
from firmrisk.reports.numbers import shown
from firmrisk.reports.summary.translation import LEFT_IN_ENGLISH
from firmrisk.steps.cases import fit_case, read_case
from firmrisk.steps.incumbent import score_new_rows

pytestmark = pytest.mark.xdist_group("market")
PARTS = ("parameters", "state", "settings")


@pytest.fixture(scope="module")
def old(tmp_path_factory):
    folder = tmp_path_factory.mktemp("old")
    return firmrisk.run(written(listed_firm(), folder / "study"), folder / "run").folder


def recalibrated(old, study, out=None):
    before = contents(old)
    run = firmrisk.recalibrate(old, study, out)
    assert contents(old) == before
    for name, change in run.results["changes"].items():
        assert change["new"] == run.figures[name].mean
        assert change["old"] + sum(change[part] for part in PARTS) == pytest.approx(change["new"], rel=1e-9, abs=1e-15)
    return run


def verdict(run, name):
    return next(check.verdict for check in run.checks if check.name == name)


def test_the_same_data_give_keep_and_no_move(old):
    run = recalibrated(old, old / "study.toml")
    assert (run.results["recommendation"], verdict(run, "recalibration.restated")) == ("keep", "pass")
    assert {change[part] for change in run.results["changes"].values() for part in PARTS} == {0}
    assert not run.results["changes"]["market.pd"]["exceeds_noise"]


def test_a_rise_in_volatility_gives_replace_and_is_put_down_to_parameters(old):
    history = prices()
    # Four turbulent months that end where they began, so that the state is the same.
    swings = np.exp(np.random.default_rng(1).normal(0, 0.03, 84) * (np.arange(84) < 83))
    later = pd.DataFrame({"date": prices(604)["date"][520:], "equity": history["equity"].iloc[-1] * swings})
    run = recalibrated(old, listed_firm(market={"prices": pd.concat([history, later], ignore_index=True)}))
    change = run.results["changes"]["market.pd"]
    assert (run.results["recommendation"], change["exceeds_noise"]) == ("replace", True)
    assert change["parameters"] == pytest.approx(change["new"] - change["old"], rel=1e-6)
    assert run.exhibits["incumbent_figures"].set_index("figure")["old_percentile"]["market.pd"] < 0.001


def continued(days, factor):
    """The old study, with further returns of exactly ``factor`` times the share's volatility so far."""
    history, steps = prices(), np.random.default_rng(1).normal(size=days)
    steps *= factor * 0.25 / np.sqrt(252 * np.mean(steps**2))
    equity = history["equity"].iloc[-1] * np.exp(steps.cumsum())
    later = pd.DataFrame({"date": prices(520 + days)["date"][520:], "equity": equity})
    return listed_firm(market={"prices": pd.concat([history, later], ignore_index=True)})


@pytest.mark.parametrize(
    ("days", "factor", "recommendation", "finding"),
    [
        (21, 2, "replace", "The new data contradict the old calibration"),
        (21, 1, "keep", "The new data agree with the old calibration"),
        (2, 2, "keep", "There are too few new daily returns"),
    ],
)
def test_the_memo_rests_on_the_new_rows_alone(old, days, factor, recommendation, finding):
    run = recalibrated(old, continued(days, factor))
    assert run.results["recommendation"] == recommendation
    memo = summary_text(run)
    assert f"Recommendation: {recommendation}" in memo
    assert finding in memo
    assert "from the firm's latest data" in memo
    assert ("Keep the old calibration, and use its figure" in memo) == (recommendation == "keep")
    if recommendation == "keep":
        move, kept = run.results["changes"]["market.pd"], Figure(**run.results["kept"]["market.pd"])
        assert kept.mean == pytest.approx(move["new"] - move["parameters"])
        assert shown(kept, run.meanings["market.pd"]).interval in memo
    assert LEFT_IN_ENGLISH not in summary_text(run, "ja")


@pytest.mark.slow
def test_a_new_study_may_fit_another_model_of_the_same_prices(old):
    run = recalibrated(old, overlay(continued(21, 2), {"market": {"noise": True}}))
    assert run.exhibits["new_rows"]["rejected"].tolist() == [True]


@pytest.mark.slow
def test_a_year_of_half_as_much_scatter_again_in_orders_is_rejected():
    def study(months, factor=1):
        scatter = np.repeat([0.15, 0.15 * factor], [60, 12])
        orders = ledgers.steady_orders(9, 72, np.random.default_rng(0), scatter)[:, :months]
        return open_study(ledgers.study(ledgers.ledger(orders), {"chains": 1, "draws": 300, "tune": 300}))

    case = read_case(study(60))
    case = fit_case(case, Fitter(case.study.sections.run, Clock()))
    same, wider = (score_new_rows(case, study(72, factor)).exhibits["new_rows"] for factor in (1, 1.5))
    assert not same["rejected"].any()
    (rejected,) = wider[wider["rejected"]].itertuples()
    assert (rejected.statistic, rejected.observed) == (OWN_SCATTER, pytest.approx(1.5, rel=0.2))
    assert "too few new months" in score_new_rows(case, study(62, 1.5)).notes[0]


def test_more_of_the_same_data_give_keep_and_a_move_in_the_state(old):
    run = recalibrated(old, continued(63, 1))
    change = run.results["changes"]["market.asset_value"]
    assert run.results["recommendation"] == "keep"
    assert abs(change["state"]) > 10 * abs(change["parameters"])
    assert run.exhibits["table_changes"][["added", "restated"]].to_numpy().tolist() == [[63, 0]]


@pytest.mark.parametrize(("volatility", "recommendation"), [(None, "keep"), (0.03, "replace")])
def test_an_incumbent_of_fixed_parameters_is_tested(old, tmp_path, volatility, recommendation):
    stated = volatility or round(firmrisk.load(old).figures["market.asset_volatility"].mean, 3)
    incumbent = firmrisk.run(listed_firm(market={"asset_volatility": stated}), tmp_path / "incumbent")
    run = recalibrated(incumbent.folder, listed_firm())
    assert run.results["recommendation"] == recommendation
    assert verdict(run, "recalibration.parameters") == verdict(run, "recalibration.figures")


@pytest.mark.parametrize(("volatility", "recommendation"), [(0.064, "keep"), (0.03, "replace")])
def test_a_volatility_that_stays_stated_is_tested_on_every_return(volatility, recommendation):
    study = listed_firm(market={"asset_volatility": volatility})
    run = firmrisk.recalibrate(firmrisk.run(study), study)
    assert (run.results["recommendation"], run.exhibits["new_rows"]["rows"].tolist()) == (recommendation, [519])
    assert "recalibration.figures" not in {check.name for check in run.checks}


def test_a_changed_debt_alone_is_put_down_to_settings(old, tmp_path):
    run = recalibrated(old, written(listed_firm(market={"debt": 3300}), tmp_path))
    change = run.results["changes"]["market.pd"]
    assert change["state"] == change["parameters"] == 0 != change["settings"]


def test_the_memo_says_where_the_old_figure_had_another_horizon(old):
    memo = summary_text(recalibrated(old, listed_firm(market={"horizon_years": 1})))
    assert "The old figure was defined otherwise, as “PD from the share price, 3 years, risk-neutral”" in memo


def test_a_study_that_names_a_calibration_is_fitted_afresh(old):
    study = listed_firm(run={"calibration": old / "posterior.nc"}, market={"prices": prices(volatility=0.5)})
    run = recalibrated(old, study)
    assert (run.results["recommendation"], "calibration/draws.nc" in run.files) == ("replace", True)


def test_old_parameters_that_cannot_score_the_new_data_are_not_judged_as_if_they_had(tmp_path):
    run = recalibrated(
        firmrisk.run(fixed_orders(), tmp_path / "old").folder, fixed_orders(("Alpha", "Beta")), tmp_path / "new"
    )
    assert (run.results["recommendation"], verdict(run, "recalibration.state")) == ("replace", "warn")
    assert "recalibration.figures" not in {check.name for check in run.checks}


def test_a_changed_barrier_alone_is_put_down_to_settings(tmp_path):
    before = firmrisk.run(fixed_orders(), tmp_path / "old").folder
    run = recalibrated(before, fixed_orders(orders={"liabilities": 2200}))
    change = run.results["changes"]["orders.pd"]
    assert (run.results["recommendation"], change["parameters"], change["state"]) == ("keep", 0, 0)
    assert change["settings"] > 5 * change["mcse"]


def test_restated_rows_and_new_and_lost_customers_are_found(tmp_path):
    before = firmrisk.run(fixed_orders(), tmp_path / "old").folder
    rows = ledger(44)
    rows.loc[4, "amount"] += 5
    rows.loc[(rows["date"] > "2023") & (rows["customer"] == "Gamma"), "customer"] = "Delta"
    run = recalibrated(before, fixed_orders(orders={"ledger": rows}))
    assert verdict(run, "recalibration.restated") == "warn"
    counts = run.exhibits["table_changes"].set_index("table").loc["ledger"]
    assert counts[["added", "backdated", "restated"]].tolist() == [24, 1, 1]
    changes = dict(run.exhibits["customer_changes"][["customer", "change"]].to_numpy())
    assert changes == {"Delta": "new", "Gamma": "lost: no order for 6 months"}


def test_exported_draws_and_points_give_the_fitted_figures_without_pymc(old, tmp_path):
    run = recalibrated(old, old / "study.toml", tmp_path / "new")
    code = """import json, sys, firmrisk
print(json.dumps([firmrisk.run(study).results["figures"] for study in sys.argv[1:]]))
assert not {"pymc", "pytensor"} & set(sys.modules)"""
    finished = python(code, run.folder / "study-draws.toml", run.folder / "study-point.toml")
    assert finished.status == 0, finished.errors
    by_draws, by_points = json.loads(finished.output)
    assert by_draws == run.results["figures"]
    assert by_points["market.pd"]["mean"] == pytest.approx(run.figures["market.pd"].plug_in, rel=1e-12)


def test_the_posterior_opens_in_arviz(old):
    from firmrisk.inference.compat import az

    posterior = az.from_netcdf(old / "posterior.nc").posterior
    assert (posterior.sizes["chain"], posterior.sizes["draw"]) == (2, 600)
    assert float(posterior["market.asset_volatility"].mean()) == pytest.approx(
        firmrisk.load(old).figures["market.asset_volatility"].mean
    )


def test_a_wrong_or_damaged_old_run_gets_a_clear_error(old, tmp_path):
    damaged = shutil.copytree(old, tmp_path / "damaged")
    (damaged / "posterior.nc").write_bytes(b"half a file")
    studies = {
        "same": listed_firm(),
        "firm": listed_firm(firm={"name": "Another"}),
        "model": fixed_orders(firm={"name": "Test Listed"}),
    }
    for folder, study, out, message in [
        (old, "firm", tmp_path / "out", "another firm"),
        (old, "model", tmp_path / "out", "another model"),
        (damaged, "same", tmp_path / "out", "posterior.nc: the run folder is damaged"),
        (tmp_path / "none", "same", tmp_path / "out", "no such folder"),
        (old, "same", old, "this is the old run"),
    ]:
        finished = command("recalibrate", folder, written(studies[study], tmp_path / study), "--out", out, "--force")
        assert (finished.status, message in finished.errors) == (2, True), finished.errors
    assert not (tmp_path / "out").exists()


def test_percentiles_go_on_beyond_the_draws():
    draws = np.random.default_rng(0).normal(size=4000)
    assert percentile(1.0, draws) == pytest.approx(0.841, abs=0.02)
    assert 1e-8 < percentile(-5.0, draws) < 1e-5
