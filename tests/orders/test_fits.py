"""The real sampler on the order models."""

from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from support import ledgers
from support.commands import python
from support.ledgers import churning_orders, ledger, steady_orders
from support.studies import written

import firmrisk
from firmrisk.data.progress import Clock
from firmrisk.data.study.study import open_study
from firmrisk.inference import compat
from firmrisk.inference.convergence import convergence
from firmrisk.inference.libraries import az
from firmrisk.models.fitter import Fitter
from firmrisk.models.orders import MODEL
from firmrisk.simulate.orders.build import build
from firmrisk.simulate.orders.outcomes import total_orders
from firmrisk.steps.cases import fit_case, read_case
from firmrisk.steps.incumbent import score_new_rows

pytestmark = [pytest.mark.xdist_group("order-fits"), pytest.mark.slow]
SHORT = {"chains": 2, "draws": 300, "tune": 300, "paths": 40_000}


def fit(lines, run=SHORT, **keys):
    case = read_case(open_study(ledgers.study(lines, run, **keys)))
    return fit_case(case, Fitter(case.study.sections.run, Clock()))


def assessed(case):
    return verdicts(MODEL.assess(case.inputs["orders"], case.parameters, case.fits, case.context(Clock())))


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
    # Pooling draws the steepest customer in by 2.88 SDs. Fewer draws leave a Monte Carlo error of 0.1 in that.
    run = SHORT | {"chains": 4, "draws": 2000}
    case = fit(ledgers.paper_ledger(table, 120, rng), run, amounts="paper", find_lost_customers=False)
    z = np.array([errors(case, table, f"arrival_{name}") for name in ("intercept", "slope")])
    assert np.nanmax(np.abs(z)) < 3
    steady = np.isnan(z[0])
    logit = case.parameters["orders.arrival_intercept"].point + case.parameters["orders.arrival_slope"].point
    assert stats.logistic.cdf(logit[steady]).min() > 0.98


def test_the_season_of_ten_years_is_about_the_mean_of_each_calendar_month(rng):
    orders = steady_orders(9, 120, rng)
    case = fit(ledger(orders))
    season, means = case.parameters["orders.month_effects"], np.log(orders).reshape(9, 10, 12).mean(axis=(0, 1))
    assert np.all(np.abs(season.point - (means - means.mean())) < 2 * season.draws.std(axis=0))
    assert season.draws.std(axis=0).max() < 0.04
    assert np.median(forecast(case)) == pytest.approx(orders.sum() / 10, rel=0.05)


def test_one_order_or_one_amount_gives_a_finite_posterior(rng):
    orders = steady_orders(5, 36, rng)
    orders[2], orders[3, :-1], orders[4, :-3] = 50.0, 0, 0
    for amounts in ("auto", "paper"):
        case = fit(ledger(orders), amounts=amounts)
        assert all(np.isfinite(each.draws).all() for each in case.parameters.values())
        assert np.median(forecast(case)) == pytest.approx(orders[:, -12:].sum(), rel=0.3)
    sigma = dict(
        zip(*case.parameters["orders.sigma"].labels.values(), case.parameters["orders.sigma"].draws.T, strict=True)
    )
    assert sigma["C03"].max() < 0.01
    assert sigma["C04"].std() > 2 * sigma["C02"].std()
    assert 0.05 < np.median(sigma["C04"]) < 0.5
    assert sigma["C02"].max() < 0.4


def test_a_firm_with_one_customer_and_one_amount_is_forecast_to_go_on():
    case = fit(ledger(np.full((1, 24), 100.0)))
    assert np.median(forecast(case)) == pytest.approx(1200, rel=0.1)
    assert "fail" not in assessed(case).values()


@pytest.mark.parametrize("quarter", [[0, 0, 300.0], [0, 300.0, 0], [300.0, 0, 0]])
def test_a_firm_that_bills_300_every_quarter_is_expected_to_sell_about_1200(quarter):
    case = fit(ledger(np.tile([quarter], 12)), as_of="2017-12")
    assert forecast(case).mean() == pytest.approx(1200, rel=0.15)


def test_erasing_recent_sales_lowers_a_refitted_forecast_until_the_firm_has_stopped(rng):
    orders = churning_orders(200, 24, rng, sd=1.0)
    cases = (fit(ledger(orders[:, : 24 - erased]), as_of="2016-12") for erased in (0, 1, 6))
    whole, less, stopped = (forecast(case).mean() for case in cases)
    assert whole > less > 0.5 * whole
    assert stopped < 0.01 * whole


@pytest.mark.parametrize("months", [[0], [0, 4, 9]])
def test_a_ledger_with_hardly_any_orders_runs_on_its_priors(months):
    case = fit(ledger(100.0 * np.isin([np.arange(13)], months)), as_of="2016-01")
    assert np.median(case.parameters["orders.level_sd"].draws) == pytest.approx(0.08, rel=0.2)
    assert 0 < forecast(case).mean() < 200 * len(months)
    assert "fail" not in assessed(case).values()


def test_recalibrate_notices_a_firm_that_stops_and_not_a_quarterly_billers_gap(rng):
    def verdict(orders):
        new = open_study(ledgers.study(ledger(orders), SHORT, as_of="2017-06"))
        return score_new_rows(fit(ledger(orders[:, :24]), as_of="2016-12"), new).checks[0]

    stopped = verdict(churning_orders(5, 27, rng, sd=1.5))
    assert stopped.verdict == "warn"
    assert "months since the last sale" in stopped.message
    assert verdict(np.tile([[300.0, 0, 0]], 10)).verdict == "pass"


@pytest.fixture(scope="module")
def churning():
    """Five years of a firm that loses customers at a hazard of 0.3, however long they have stayed, and wins as many."""
    orders = churning_orders(60, 60, np.random.default_rng(0), leaving=0.3)
    priors = {"orders.leaving_decline": {"dist": "normal", "mean": 0, "sd": 0.05}}
    return orders, firmrisk.run(ledgers.study(ledger(orders), SHORT) | {"priors": priors})


def test_the_rates_of_leaving_and_of_winning_are_recovered(churning):
    orders, run = churning
    sources = run.exhibits["orders.sources"].set_index("source")["mean"]
    hazard = run.exhibits["parameters"].set_index("parameter").loc["orders.leaving_hazard"]
    assert hazard["lower"] < 0.3 < hazard["upper"] < 2.5 * hazard["lower"]
    share = 1 - (1 - np.exp(-0.3)) / 0.3  # Of a year's orders in a steady state, from customers won within it.
    assert sources["new"] / sources["total"] == pytest.approx(share, abs=0.06)
    assert -sources["lost"] / sources["present"] == pytest.approx(share, abs=0.06)
    total = run.figures["orders.total_orders"]
    assert total.mean == pytest.approx(sources["total"], abs=4 * total.mcse)
    assert total.lower < orders[:, -12:].sum() < total.upper


def test_the_report_says_which_model_it_is_where_orders_come_from_and_how_concentrated_they_are(churning):
    orders, run = churning
    shares = np.sort(orders[:, -12:].sum(axis=1)) / orders[:, -12:].sum()
    page = run.files["report.html"].decode()
    assert f"The largest placed {shares[-1]:.0%} of the orders, and the largest five {shares[-5:].sum():.0%}" in page
    assert f"one with {1 / (shares**2).sum():.1f} equal customers" in page
    for text in ("rest on the real-ledger model", "orders.amounts = ", "Kept: the crowd", "New customers", "Lost: "):
        assert text in page


def test_arviz_finds_the_reports_r_hat_in_the_stored_posterior(churning, tmp_path):
    run = churning[1]
    (tmp_path / "posterior.nc").write_bytes(run.files["posterior.nc"])
    posterior = compat.dataset(az.from_netcdf(tmp_path / "posterior.nc"), "posterior")
    worst = max(float(each.max()) for each in az.rhat(posterior).data_vars.values())
    assert worst == pytest.approx(next(each.value for each in run.checks if each.name == "orders.convergence"))


def test_a_step_in_the_last_year_is_warned_of(rng):
    orders = steady_orders(9, 48, rng)
    for factor, verdict in ((1, "pass"), (0.5, "warn")):
        assert assessed(fit(ledger(orders * np.repeat([1, factor], [42, 6]))))["level_shift"] == verdict


def test_loo_finds_the_feature_that_the_study_lacks(rng):
    lines = ledger(steady_orders(9, 36, rng, sd=0.6))
    case = fit(lines, amounts="paper", amount_features=["lag12"])
    fitter, context = Fitter(case.study.sections.run, Clock()), case.context(Clock())
    found = MODEL.validate(case.inputs["orders"], case.parameters, fitter, context)
    assert verdicts(found)["amount_features"] == "warn"
    assert verdicts(found)["arrival_features"] == "pass"
    assert found.exhibits["orders.out_of_time"]["made_in"].tolist() == ["2016-06", "2016-12"]


def test_a_council_ledger_converges_and_the_papers_model_is_said_to_fail_on_it(reference_data):
    lines = str(reference_data / "orders" / "ledger_clean.csv")
    case = fit(lines, run={})
    assert verdicts(convergence(list(case.fits.values()), case.study.sections.checks)) == {"convergence": "pass"}
    assert 0.5 < np.median(forecast(case)) / (19_907_623.24 / 5.5) < 1.5
    assert assessed(fit(lines, amounts="paper"))["predictive"] != "pass"


def test_the_firm_with_most_customers_is_fitted_with_few_series(reference_data):
    sales = pd.read_parquet(reference_data / "invoices" / "sales.parquet")
    lines = sales[sales["firm"] == sales.groupby("firm", observed=True)["customer"].nunique().idxmax()]
    case = fit(lines[["date", "customer", "amount"]], run={})
    assert len(case.inputs["orders"].book.series) <= 32 < 7000 < lines["customer"].nunique()
    assert verdicts(convergence(list(case.fits.values()), case.study.sections.checks)) == {"convergence": "pass"}


def test_later_rows_change_no_draw(rng):
    orders = steady_orders(11, 36, rng, frequency=0.9)
    orders[10, 30:] *= 1000
    early, late = fit(ledger(orders[:, :30])), fit(ledger(orders), as_of="2017-06")
    assert early.parameters.keys() == late.parameters.keys()
    assert all(np.array_equal(each.draws, late.parameters[name].draws) for name, each in early.parameters.items())


def test_a_calibration_scores_the_same_ledger_and_a_changed_one_without_pymc(rng, tmp_path):
    orders = steady_orders(4, 42, rng, frequency=[1, 1, 0.8, 0.7])
    sound = partial(ledgers.study, liabilities=3000)
    first = firmrisk.run(sound(ledger(orders[:, :36]), SHORT), tmp_path / "fitted")
    using = SHORT | {"calibration": str(tmp_path / "fitted" / "posterior.nc")}
    code = "import sys, firmrisk; print(firmrisk.run(sys.argv[1]).figures['orders.pd'].mean, 'pymc' in sys.modules)"
    again = python(code, written(sound(ledger(orders[:, :36]), using), tmp_path / "again"))
    assert again.output.split() == [str(first.figures["orders.pd"].mean), "False"]

    orders[1, 36:] = 0
    later = pd.concat([ledger(orders), pd.DataFrame({"date": ["2018-06-15"], "customer": "New", "amount": 5.0})])
    scored = firmrisk.run(sound(later, using, accounts_date="2017-12"))
    series = scored.exhibits["orders.series"].set_index("series")
    assert list(series.index[series["lost"]]) == ["C02"]
    assert "New" in series.index
    assert scored.figures["orders.pd"].mean > 3 * first.figures["orders.pd"].mean


def test_a_run_of_release_0_1_with_large_orders_can_be_recalibrated():
    old = Path(__file__).parents[1] / "promises" / "format_1" / "orders_auto"
    run = firmrisk.recalibrate(old, old / "study.toml")
    change = run.results["changes"]["orders.pd"]
    assert change["old"] == firmrisk.load(old).figures["orders.pd"].mean
    assert change["parameters"] > 0.9 * (change["new"] - change["old"]) > 0  # The new model, and not a setting.
    assert {"calibration/draws.nc", "calibration/fixed.csv"} <= set(run.files)


@pytest.mark.parametrize("amounts", ["auto", "paper"])
def test_a_year_of_half_as_much_scatter_again_contradicts_the_old_calibration(amounts):
    calm, wider = (steady_orders(9, 72, np.random.default_rng(0), sd=sd) for sd in (0.15, 0.225))
    old = fit(ledger(calm[:, :60]), amounts=amounts)

    def verdict(orders):
        new = open_study(ledgers.study(ledger(orders), SHORT, amounts=amounts))
        return score_new_rows(old, new).checks[0]

    assert verdict(calm).verdict == "pass"
    assert verdict(np.hstack([calm[:, :60], wider[:, 60:]])).verdict == "warn"
    assert "too few new months" in verdict(calm[:, :62]).message
