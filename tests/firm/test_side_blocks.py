"""Costs, default rates and loadings: known values are recovered, and reach the simulator as they were fitted."""

import numpy as np
import pytest
from scipy import stats
from support.blocks import side

from firmrisk.data.progress import Clock
from firmrisk.data.study.study import open_study
from firmrisk.inference import graphs
from firmrisk.inference.libraries import pm
from firmrisk.inference.orders.loadings import LOADING, SCALE, loading_block
from firmrisk.models.fitter import Fitter
from firmrisk.steps.cases import fit_case, read_case

PDS = list(side.RATING_PDS.values())
TRUTHS = {
    "costs": {"variable_cost": (0.7, 0.04), "fixed_cost": (50, 12)},
    "yearly_defaults": {"rating_pd": (PDS, 0.015)},
    "pooled_defaults": {"rating_pd": (PDS, 0.003)},
    "loadings": {"equity_loading": (side.LOADINGS, 0.07)},
}


@pytest.mark.slow
@pytest.mark.parametrize("kind", TRUTHS)
def test_known_values_are_recovered(kind):
    case = read_case(open_study(side.STUDIES[kind]() | {"run": {"chains": 2, "draws": 300, "tune": 400}}))
    case = fit_case(case, Fitter(case.study.sections.run, Clock()))
    found = {name.removeprefix("orders."): each for name, each in case.parameters.items()}
    for name, (true, widest) in TRUTHS[kind].items():
        sd = found[name].draws.std(axis=0)
        assert np.all(np.abs(found[name].point - true) < 3 * sd)
        assert np.max(sd) < widest
    assert not any(fit.diverging.any() for fit in case.fits.values())
    if "rating_pd" in found:
        assert found["customer_pd"].draws[:, :3] == pytest.approx(found["rating_pd"].draws[:, :3])
    if "equity_loading" in found:
        assert np.array_equal(found["customer_loading"].draws[:, :3], found["equity_loading"].draws)


def test_returns_are_a_one_factor_normal():
    returns = side.loadings()["orders"]["equity_returns"].set_index("date")
    block, truth = loading_block(returns).replicate(np.random.default_rng(0))
    loading, sd = truth[LOADING][0], truth[SCALE][0]
    covariance = np.outer(sd, sd) * (np.outer(loading, loading) + np.diag(1 - loading**2))
    expected = stats.multivariate_normal(cov=covariance).logpdf(block.returns)
    assert block.log_likelihood(truth)[0] == pytest.approx(expected)
    with graphs.interpreted():
        given = pm.do(block.pymc(), {name: each[0] for name, each in truth.items()})
        assert given.logp().eval() == pytest.approx(expected.sum())
