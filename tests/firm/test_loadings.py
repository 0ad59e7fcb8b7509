"""The default loading of a customer's own default, and the yearly correlation that a loading amounts to."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from support import studies

from firmrisk.data.parameters import known
from firmrisk.data.runs.calibration import draws_file, points_file, read_calibration
from firmrisk.data.study.documents import overlay
from firmrisk.data.study.study import open_study
from firmrisk.inference.orders.checks.joint_defaults import implied_correlation, yearly_correlation
from firmrisk.steps.cases import read_case

UNLOADED = studies.fixed_orders(orders={"customers": pd.DataFrame({"customer": ["Alpha"], "pd": 0.01})})


def loading(study):
    case = read_case(open_study(study))
    return case.with_fitted(case.calibration, 4000).parameters["orders.customer_loading"]


@pytest.mark.parametrize("correlation", [-0.3, 0, 0.1, 0.9])
def test_the_implied_correlation_inverts_the_bivariate_normal(correlation):
    both = stats.multivariate_normal.cdf(stats.norm.ppf([0.02, 0.1]), cov=[[1, correlation], [correlation, 1]])
    assert implied_correlation(both, 0.02, 0.1) == pytest.approx(correlation, abs=1e-3)


def test_a_monthly_loading_of_a_half_is_a_yearly_correlation_of_a_tenth():
    assert yearly_correlation(np.full((1, 2), 0.0023), np.full((1, 2), 0.5)) == pytest.approx(0.10, abs=0.01)


def test_the_default_is_a_belief_and_a_stated_value_stays():
    believed = loading(UNLOADED)
    assert believed.source == "believed"
    assert (believed.draws.mean(), believed.draws.std()) == pytest.approx((0.79, 0.16), abs=0.01)
    assert "tables B-2, B-5 and B-7" in " ".join(read_case(open_study(UNLOADED)).describe().notes)
    assert np.all(loading(overlay(UNLOADED, {"orders": {"customer_loading": 0.3}})).draws == 0.3)


def test_an_unmarked_calibration_keeps_the_default_of_its_time_when_stored_again(tmp_path):
    def using(content, **keys):
        (tmp_path / "calibration.csv").write_bytes(content)
        return overlay(UNLOADED, {"run": {"calibration": str(tmp_path / "calibration.csv")}, "orders": keys})

    old = b"parameter,element,value\norders.fixed_cost,,50\n"
    assert np.all(loading(using(old)).draws == 0.5)
    assert np.all(loading(using(old, customer_loading=0.7)).draws == 0.7)
    carried, fresh = read_calibration(open_study(using(old))), {"orders.fixed_cost": known(50, "costs")}
    for write in (points_file, lambda parameters: draws_file(parameters, 1)):
        assert np.all(loading(using(write(carried))).draws == 0.5)
        assert loading(using(write(fresh))).source == "believed"
