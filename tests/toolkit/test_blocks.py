"""Every block is an ordinary PyMC model, on which PyMC's and ArviZ's own tools work."""

import contextlib
import functools
from importlib import import_module
from pathlib import Path

import numpy as np
import pytest

import firmrisk
from firmrisk.inference import compat, exchange, graphs
from firmrisk.inference.block import Block
from firmrisk.inference.libraries import az, pm

SOURCES = [
    import_module(f"support.blocks.{path.stem}")
    for path in sorted(Path(__file__).parents[1].glob("support/blocks/*.py"))
]
CASES = {label: make for each in SOURCES for label, make in (getattr(each, "STUDIES", None) or each.BLOCKS).items()}
DRAWS = 25

pytestmark = pytest.mark.parametrize("label", CASES)


@functools.cache
def blocks_of(label):
    made = CASES[label]()
    blocks = [made] if isinstance(made, Block) else list(firmrisk.build(made).blocks.values())
    assert blocks
    return blocks


@pytest.fixture(autouse=True)
def _without_a_compiler():
    with graphs.interpreted():
        yield


def shown(block):
    """An internal declaration may only offer a prior, such as that of a fragility curve's third median."""
    return {name for name, each in block.declared.items() if not each.internal}


def test_it_has_named_dimensions_observed_data_and_a_graph(label):
    for block in blocks_of(label):
        model = block.pymc()
        assert model.observed_RVs
        assert not model.potentials
        for variable in (*model.basic_RVs, *model.deterministics):
            dims = model.named_vars_to_dims.get(variable.name, ())
            assert len(dims) == variable.ndim, variable.name
            assert all(model.coords[dim] is not None for dim in dims), variable.name
        assert shown(block) <= set(model.named_vars)
        assert model.observed_RVs[0].name in pm.model_to_graphviz(model).source


def test_it_adds_nothing_to_a_model_that_the_user_has_open(label):
    with pm.Model() as users:
        for block in blocks_of(label):
            block.pymc(), block.sampled()
    assert not users.named_vars
    assert not users.coords


@contextlib.contextmanager
def only_observations_drawn(model, caplog):
    """Where PyMC thinks that data have changed, it draws parameters from their priors, and only its log says so."""
    caplog.clear()
    with caplog.at_level("INFO", "pymc"):
        yield
    (drawn,) = (line for line in caplog.messages if line.startswith("Sampling:"))
    assert drawn == f"Sampling: [{', '.join(sorted({each.name for each in model.observed_RVs}))}]"


def assert_same_posterior(given, sampled):
    if {each.name for each in sampled.free_RVs} - set(given.named_vars):  # Other coordinates, with their own tests.
        return
    rng, start = np.random.default_rng(0), given.initial_point(0)
    points = [{name: each + rng.normal(0, 0.05, np.shape(each)) for name, each in start.items()} for _ in range(3)]
    ours, theirs = (np.array([*map(model.compile_logp(), points)]) for model in (given, sampled))
    assert np.diff(ours) == pytest.approx(np.diff(theirs), rel=1e-3, abs=1e-3)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore")  # So short a chain has not converged, and ArviZ says so.
def test_pymcs_and_arvizs_tools_work_on_it(label, caplog):
    quiet = {"progressbar": False}
    for block in blocks_of(label):
        with block.pymc() as model:
            prior = pm.sample_prior_predictive(3, random_seed=1)
            step = pm.NUTS(max_treedepth=1, early_max_treedepth=1, step_scale=0.01, adapt_step_size=False)
            trace = pm.sample(
                DRAWS, tune=0, chains=1, step=step, random_seed=1, compute_convergence_checks=False, **quiet
            )
            with only_observations_drawn(model, caplog):
                pm.sample_posterior_predictive(trace, extend_inferencedata=True, random_seed=1, **quiet)
            pm.compute_log_likelihood(trace, **quiet)
        observed, likelihood = (compat.dataset(trace, group) for group in ("observed_data", "log_likelihood"))
        for name in (variable.name for variable in model.observed_RVs):
            assert compat.dataset(prior, "prior_predictive")[name].shape == (1, 3, *observed[name].shape)
            assert compat.dataset(trace, "posterior_predictive")[name].shape == (1, DRAWS, *observed[name].shape)
            assert np.isfinite(likelihood[name]).all()
            assert az.loo(trace, var_name=name, pointwise=True).pareto_k.size == likelihood[name][0, 0].size
        fit = exchange.from_idata(block, trace, 1, DRAWS)
        assert fit.parameters
        whole = sum(each.to_numpy().reshape(DRAWS, -1).sum(axis=1) for each in likelihood.values())
        assert np.diff(block.log_likelihoods(fit.draws)[1]) == pytest.approx(np.diff(whole), rel=1e-3, abs=1e-3)
        with only_observations_drawn(model, caplog):
            draws = {name: each[None, :2] for name, each in fit.draws.items()}
            exchange.to_idata(block, draws, {}, ["posterior_predictive"], 1)
        if type(block).sampled is not Block.sampled:
            assert_same_posterior(block.pymc(), block.sampled())
