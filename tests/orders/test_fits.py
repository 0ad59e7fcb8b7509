"""The real sampler on the order model. Every ledger has at most 12 series, so that all share the compiled graphs."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from support import ledgers
from support.commands import python
from support.ledgers import ledger, steady_orders
from support.studies import written

import firmrisk
from firmrisk.data.errors import InputError
from firmrisk.data.progress import Clock
from firmrisk.data.study.study import open_study
from firmrisk.inference import graphs
from firmrisk.inference.convergence import convergence
from firmrisk.models.fitter import Fitter
from firmrisk.models.orders import MODEL
from firmrisk.models.orders.evidence import fit_checks
from firmrisk.simulate.orders.build import build
from firmrisk.simulate.orders.forecast import total_orders
from firmrisk.simulate.orders.laws import USES_PAPER
from firmrisk.workflows.cases import fit_case, read_case

pytestmark = [pytest.mark.xdist_group("order-fits"), pytest.mark.slow]
SHORT = {"chains": 2, "draws": 300, "tune": 300, "paths": 40_000}


def fit(lines, run=SHORT, **keys):
    case = read_case(open_study(ledgers.study(lines, run, **keys)))
    return fit_case(case, Fitter(case.study.sections.run, Clock()))


def errors(case, table, name):
    """How many posterior SDs each customer's true value lies from the posterior mean."""
    parameter = case.parameters[f"orders.{name}"]
    true = table.set_index("customer")[name][list(*parameter.labels.values())].to_numpy()
    return (parameter.point - true) / parameter.draws.std(axis=0)


def verdicts(findings):
    return {check.name.removeprefix("orders."): check.verdict for check in findings.checks}


def forecast(case):
    return total_orders(build(case.inputs["orders"], case.parameters), 32, 1).sum(axis=2)


@pytest.fixture
def rng():
    return np.random.default_rng(0)


@pytest.mark.parametrize("kind", ["B-1", "B-4", "B-6"])
def test_the_papers_parameters_are_recovered(rng, kind):
    tables = {"B-1": ledgers.truth(ledgers.TABLE_B1), "B-4": ledgers.truth(ledgers.TABLE_B4)}
    table = tables[kind] if kind in tables else ledgers.like_table_b6(12, rng)
    months = {"B-1": 31, "B-4": 64, "B-6": 120}[kind]
    case = fit(ledgers.paper_ledger(table, months, rng), amounts="paper", min_customers=12)
    z = np.array([errors(case, table, name) for name in ledgers.AMOUNT_COLUMNS])
    assert np.mean(np.abs(z) < 1.96) >= 0.8
    assert not any(each.diverging.any() for each in case.fits.values())
    sigma = case.parameters["orders.sigma"]
    assert np.median(sigma.draws.std(axis=0) / sigma.point) < 1.3 / np.sqrt(2 * months * (0.5 if kind == "B-4" else 1))


def test_table_b3s_arrivals_are_recovered_beside_steady_customers(rng):
    b3 = [(-0.5328, 0.1625), (-2.9269, 2.7371), (-0.7082, 1.6385), (-1.4960, 3.2658), (-1.9683, 4.3424)]
    table = ledgers.truth([[0, 0, -3, 0.2, 0, *pair] for pair in b3 + [(np.nan, np.nan)] * 3])
    case = fit(ledgers.paper_ledger(table, 120, rng), amounts="paper", find_lost_customers=False)
    z = np.array([errors(case, table, f"arrival_{name}") for name in ("intercept", "slope")])
    assert np.nanmax(np.abs(z)) < 3
    steady = np.isnan(z[0])
    logit = case.parameters["orders.arrival_intercept"].point + case.parameters["orders.arrival_slope"].point
    assert stats.logistic.cdf(logit[steady]).min() > 0.98


@pytest.fixture(scope="module")
def every_block():
    case = read_case(open_study(ledgers.every_block_study() | {"run": SHORT}))
    return fit_case(case, Fitter(case.study.sections.run, Clock()))


@pytest.mark.slowest
def test_default_rates_loadings_and_costs_are_recovered(every_block):
    truths = {
        "rating_pd": [0.0006, 0.002, 0.01, 0.05],
        "equity_loading": np.linspace(0.85, 0.5, 9),
        "variable_cost": 0.7,
        "fixed_cost": 100,
    }
    for name, true in truths.items():
        parameter = every_block.parameters[f"orders.{name}"]
        assert np.all(np.abs(parameter.point - true) < 3 * parameter.draws.std(axis=0)), name
    sds = {name: every_block.parameters[f"orders.{name}"].draws.std(axis=0).max() for name in truths}
    assert max(sds["equity_loading"], sds["variable_cost"]) < 0.06
    parameters = every_block.parameters
    assert parameters["orders.customer_pd"].point[:3] == pytest.approx(parameters["orders.rating_pd"].point[:3])
    assert np.array_equal(parameters["orders.customer_loading"].draws, parameters["orders.equity_loading"].draws)


def test_the_season_of_ten_years_is_about_the_mean_of_each_calendar_month(rng):
    orders = steady_orders(9, 120, rng)
    season = fit(ledger(orders), amounts="level").parameters["orders.level.season"]
    means = np.log(orders).reshape(9, 10, 12).mean(axis=(0, 1))
    assert np.all(np.abs(season.point - (means - means.mean())) < 2 * season.draws.std(axis=0))
    assert season.draws.std(axis=0).max() < 0.04


@pytest.mark.slowest
def test_each_pymc_likelihood_is_its_numpy_twin(every_block):
    """Differences between draws, for the PyMC models leave out constants."""
    import pymc as pm

    for found in every_block.fits.values():
        with graphs.interpreted():
            model = found.block.pymc()
            (potential,) = model.potentials
            values = [
                pm.draw(pm.do(model, {rv: found.draws[rv.name][draw] for rv in model.free_RVs})[potential.name])
                for draw in (0, 299)
            ]
        twin = found.block.log_likelihood({name: each[[0, 299]] for name, each in found.draws.items()}).sum(axis=1)
        assert values[1] - values[0] == pytest.approx(twin[1] - twin[0], abs=1e-6), found.block.name


@pytest.mark.slowest
def test_pooled_counts_give_about_the_binomial_posterior(rng):
    counts = pd.DataFrame({"rating": ["top", "middle", "low"], "obligors": [500, 4000, 2000], "defaults": [0, 40, 200]})
    table = ledgers.truth(ledgers.TABLE_B1[:2])
    case = fit(ledgers.paper_ledger(table, 24, rng), parameters=table, default_counts=counts, unrated="middle")
    rates = case.parameters["orders.rating_pd"]
    assert 0 < rates.point[0] < 0.003
    assert rates.point[1:] == pytest.approx([0.01, 0.1], rel=0.05)
    assert rates.draws[:, 2].std() == pytest.approx(stats.beta(200.5, 1800.5).std(), rel=0.15)


def test_one_order_or_one_amount_gives_a_finite_posterior(rng):
    orders = steady_orders(5, 36, rng)
    orders[2], orders[3, :-1], orders[4, :-3] = 50.0, 0, 0
    for amounts, name in (("paper", "orders.sigma"), ("level", "orders.level.sigma")):
        case = fit(ledger(orders), amounts=amounts)
        assert all(np.isfinite(each.draws).all() for each in case.parameters.values())
        assert np.isfinite(forecast(case)).all()
        sigma = dict(zip(*case.parameters[name].labels.values(), case.parameters[name].draws.T, strict=True))
        assert sigma["C03"].max() < 0.01
        assert sigma["C04"].std() > 2 * sigma["C02"].std()
        assert 0.05 < np.median(sigma["C04"]) < 0.5
        assert sigma["C02"].max() < 0.4  # The still customer once forced the others' sigma up.


@pytest.mark.slowest
def test_auto_weighs_the_model_that_made_the_ledger(rng):
    assert fit(ledger(steady_orders(9, 48, rng))).parameters[USES_PAPER].point == 0
    made_by_paper = ledgers.paper_ledger(ledgers.like_table_b6(9, rng).assign(sigma=0.15), 72, rng)
    assert fit(made_by_paper).parameters[USES_PAPER].point > 0.9


def test_rare_large_orders_are_in_the_forecast(rng):
    orders = steady_orders(8, 60, rng, sd=0.6)
    large = rng.random(orders.shape) < 0.05
    orders[large] = rng.lognormal(np.log(20_000), 0.5, large.sum())
    totals = forecast(fit(ledger(orders), amounts="level"))
    assert totals.mean() == pytest.approx(orders.sum() / 5, rel=0.2)
    assert np.quantile(totals, 0.02) < orders.sum() / 5 / 3


def test_a_fitted_model_cannot_hide_a_level_shift(rng):
    orders = steady_orders(9, 48, rng)
    for factor, verdict in ((1, "pass"), (0.5, "fail")):
        case = fit(ledger(orders * np.repeat([1, factor], [36, 12])), amounts="level")
        found = fit_checks(case.inputs["orders"], case.parameters, case.context(Clock()))
        assert verdicts(found)["level_shift"] == verdict


@pytest.mark.slowest
def test_loo_finds_the_feature_that_the_study_lacks(rng):
    lines = ledger(steady_orders(9, 36, rng, sd=0.6))
    case = fit(lines, amounts="paper", amount_features=["lag12"])
    fitter, context = Fitter(case.study.sections.run, Clock()), case.context(Clock())
    found = MODEL.validate(case.inputs["orders"], case.parameters, fitter, context)
    assert verdicts(found)["amount_features"] == "warn"
    assert verdicts(found)["arrival_features"] == "pass"
    assert found.exhibits["orders.out_of_time"]["made_in"].tolist() == ["2016-06", "2016-12"]


@pytest.mark.slowest
def test_the_real_ledger_converges_and_the_papers_model_is_said_to_fail_on_it(reference_data):
    lines = str(reference_data / "orders" / "ledger_clean.csv")
    case = fit(lines, run={})
    assert verdicts(convergence(list(case.fits.values()), case.study.sections.checks)) == {"convergence": "pass"}
    assert case.parameters[USES_PAPER].point == 0
    assert 0.5 < forecast(case).mean() / (19_907_623.24 / 5.5) < 1.5
    paper = fit(lines, amounts="paper")
    found = verdicts(fit_checks(paper.inputs["orders"], paper.parameters, paper.context(Clock())))
    assert found["predictive"] != "pass"


@pytest.mark.slowest
def test_later_rows_change_no_draw(rng):
    orders = steady_orders(11, 36, rng, frequency=0.9)
    orders[10, 30:] *= 1000
    early, late = fit(ledger(orders[:, :30])), fit(ledger(orders), as_of="2017-06")
    assert early.parameters.keys() == late.parameters.keys()
    assert all(np.array_equal(each.draws, late.parameters[name].draws) for name, each in early.parameters.items())


@pytest.mark.slowest
def test_a_calibration_scores_the_same_ledger_and_a_changed_one_without_pymc(rng, tmp_path):
    orders = steady_orders(4, 42, rng, frequency=[1, 1, 0.8, 0.7])
    first = firmrisk.run(ledgers.study(ledger(orders[:, :36]), SHORT), tmp_path / "fitted")
    using = SHORT | {"calibration": str(tmp_path / "fitted" / "posterior.nc")}
    code = "import sys, firmrisk; print(firmrisk.run(sys.argv[1]).figures['orders.pd'].mean, 'pymc' in sys.modules)"
    again = python(code, written(ledgers.study(ledger(orders[:, :36]), using), tmp_path / "again"))
    assert again.output.split() == [str(first.figures["orders.pd"].mean), "False"]

    orders[1, 36:] = 0
    later = pd.concat([ledger(orders), pd.DataFrame({"date": ["2018-06-15"], "customer": "New", "amount": 5.0})])
    scored = firmrisk.run(ledgers.study(later, using, accounts_date="2017-12"))
    series = scored.exhibits["orders.series"].set_index("series")
    assert series["lost"].to_dict() == {"C01": False, "C02": True, "C03": False, "C04": False, "(the rest)": False}
    assert scored.figures["orders.pd"].mean > 3 * first.figures["orders.pd"].mean

    with pytest.raises(InputError, match="none of its customers"):
        firmrisk.run(ledgers.study(later.assign(customer="Other"), using))


@pytest.mark.slowest
def test_a_wide_shock_that_persists_does_not_compound_into_growth(reference_data):
    """This supplier's second customer moved from small orders to large ones. Its mean was once forecast at
    ten times its recent orders, and the firm's at over three times."""
    lines = pd.read_csv(reference_data / "orders" / "suppliers_monthly.csv").query("supplier == 'S07'")
    case = fit(lines[["month", "customer", "amount"]], amounts="level")
    found = fit_checks(case.inputs["orders"], case.parameters, case.context(Clock()))
    assert verdicts(found)["forecast_level"] == "pass"
