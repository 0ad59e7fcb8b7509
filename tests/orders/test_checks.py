"""Each check on the fit passes at the true parameters, and objects to a planted fault."""

import numpy as np
import pandas as pd
import pytest
from support import ledgers
from support.ledgers import paper_orders

from firmrisk.data.study.settings import Thresholds
from firmrisk.data.study.study import open_study
from firmrisk.inference.evidence.significance import judge
from firmrisk.inference.orders.checks import forecasts
from firmrisk.inference.orders.checks.assessment import assess, fit_checks
from firmrisk.inference.orders.paper import selection
from firmrisk.steps.cases import read_case

TRUTH = ledgers.truth([[0, 0.2, -5, 0.12, 0.5]] * 6)


def checks(orders, table=TRUTH, assess=fit_checks):
    case = read_case(open_study(ledgers.study(ledgers.ledger(orders), parameters=table))).with_fitted({})
    found = assess(case.inputs["orders"], case.parameters, 1, 0.9, Thresholds())
    return {check.name.removeprefix("orders."): check for check in found.checks}


def simulated(table=TRUTH):
    return paper_orders(table, np.full(len(table), 100.0), 96, np.random.default_rng(0))


def from_changes(changes):
    return 100 * np.exp(changes.cumsum(axis=1))


def test_the_true_parameters_pass_every_check():
    found = checks(simulated())
    assert len(found) == 7
    assert {check.verdict for check in found.values()} == {"pass"}


def test_a_level_shift_is_found_and_dated():
    orders = simulated()
    orders[:, 60:] *= 0.4
    check = checks(orders)["level_shift"]
    assert check.verdict == "fail"
    assert "together moved by -" in check.message
    assert "in 2020-01" in check.message


def test_a_shift_in_one_small_customer_only_warns():
    orders = simulated()
    orders[5, :60] *= 3
    orders[5] /= 20
    check = checks(orders)["level_shift"]
    assert check.verdict == "warn"
    assert "C06" in check.message


def test_shocks_of_the_wrong_size_fail_kolmogorov_smirnov():
    assert checks(simulated(TRUTH.assign(sigma=0.4)))["kolmogorov_smirnov"].verdict == "fail"


def test_a_missing_season_fails_ljung_box():
    assert checks(simulated(TRUTH.assign(beta_lag12=0.9)))["ljung_box"].verdict == "fail"


def test_wandering_residuals_fail_dickey_fuller():
    changes = 0.01 * np.random.default_rng(0).normal(size=(6, 96)).cumsum(axis=1)
    assert checks(from_changes(changes), TRUTH.assign(beta_lag12=0, beta_mean12=0))["dickey_fuller"].verdict == "fail"


@pytest.mark.parametrize(
    ("fault", "trait"),
    [({"rho": 0.95}, "between customers"), ({"arrival_intercept": 1.0, "arrival_slope": 0.0}, "no order")],
)
def test_the_predictive_check_names_the_missing_trait(fault, trait):
    steady = TRUTH.assign(arrival_intercept=4.0, arrival_slope=0.0)
    check = checks(simulated(TRUTH.assign(**fault)), steady if "arrival_slope" in fault else TRUTH)["predictive"]
    assert check.verdict == "fail"
    assert trait in check.message


def test_explosive_parameters_are_reported_and_their_forecast_fails():
    found = checks(simulated(), TRUTH.assign(beta_mean12=3.0, sigma=0.6))
    assert (found["explosive"].verdict, found["explosive"].value) == ("warn", pytest.approx(1))
    assert found["forecast_level"].verdict == "fail"


def test_stated_parameters_that_fit_badly_warn_and_do_not_fail_the_run():
    found = checks(simulated(TRUTH.assign(sigma=0.4)), assess=assess)
    assert found["kolmogorov_smirnov"].verdict == "warn"
    assert "fail" not in {check.verdict for check in found.values()}


def test_more_customers_need_a_smaller_p_value():
    def verdict(count):
        return judge(np.array([0.002] + [0.5] * (count - 1)), np.full(count, 1 / count), Thresholds()).verdict

    assert [verdict(2), verdict(50)] == ["warn", "pass"]


@pytest.mark.parametrize(("bias", "verdict"), [(1.0, "pass"), (1.3, "warn"), (4.0, "fail")])
def test_the_verdict_on_forecasts_out_of_time(bias, verdict):
    rng = np.random.default_rng(0)
    totals = rng.lognormal(5, 0.1, 60)
    sample = bias * np.exp(5) * 12 * rng.lognormal(0, 0.08, 20_000)
    table = pd.DataFrame([forecasts.score(sample, totals[:cut], totals[cut : cut + 12], 0.9) for cut in (36, 48)])
    assert forecasts.forecast_verdict(table, 0.9, Thresholds()).verdict == verdict


def test_neighbouring_sets_of_features():
    assert selection.neighbours(("a",), "abc", 1) == [(), ("b",), ("c",)]
    assert selection.neighbours(("a", "b"), "abc", 3) == [("b",), ("a",), ("a", "b", "c")]
