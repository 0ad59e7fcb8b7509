"""A user's own draws go in, and a run's draws, fits and charts come out."""

import numpy as np
import pytest
import xarray as xr
from support.hierarchy import groups
from support.studies import listed_firm, prices

import firmrisk
from firmrisk.inference import compat, exchange
from firmrisk.inference.libraries import az
from firmrisk.inference.sampler import sample

BLOCK = "market.assets"
STUDY = listed_firm(
    firm={"name": "<b>Test</b> Listed"},
    market={"prices": prices(120)},
    scenarios={"growing": {"market": {"drift": 0.05}}},
)


@pytest.fixture(scope="module")
def run(tmp_path_factory):
    return firmrisk.load(firmrisk.run(STUDY, tmp_path_factory.mktemp("toolkit") / "run").folder)


@pytest.fixture(scope="module")
def trace(run):
    return run.idata(BLOCK, groups=())


def altered(trace, change):
    found = {name: compat.dataset(trace, name) for name in ("posterior", "observed_data")}
    return compat.trace_of(found | {"posterior": change(found["posterior"])})


def test_a_runs_own_draws_give_its_figures_again(run, trace):
    again = firmrisk.build(STUDY).simulate({BLOCK: trace})
    assert again.figures["market.pd"].mean == pytest.approx(run.figures["market.pd"].mean, rel=1e-12)
    assert [check.verdict for check in again.checks] == [check.verdict for check in run.checks]
    assert any("own sampler" in note for note in again.results["notes"])


def test_the_users_draws_are_used_in_scenarios_too_and_are_checked(run, trace):
    doubled = altered(trace, lambda draws: draws.isel(draw=slice(20)))
    doubled["posterior"]["market.asset_volatility"] = 2 * doubled["posterior"]["market.asset_volatility"]
    again = firmrisk.build(STUDY).simulate({BLOCK: doubled})
    volatility = float(doubled["posterior"]["market.asset_volatility"].mean())
    assert again.scenarios["growing"].figures["market.asset_volatility"].mean == pytest.approx(volatility)
    (convergence,) = (check for check in again.checks if check.name == "market.convergence")
    assert convergence.verdict == "fail"
    assert "neither divergences nor energy" in convergence.message
    assert convergence.advice.startswith("Draw longer chains with your own sampler.")


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda draws: draws.drop_vars("market.asset_volatility"), "lack the variable market.asset_volatility"),
        (lambda draws: draws * np.nan, "not finite"),
        (lambda draws: -abs(draws), "market.asset_volatility has values that its prior rules out"),
        (lambda draws: draws.mean("chain"), "dimensions chain and draw"),
    ],
)
def test_unusable_draws_are_refused_by_name(trace, change, message):
    with pytest.raises(firmrisk.InputError, match=f"{BLOCK}.*{message}"):
        firmrisk.build(STUDY).simulate({BLOCK: altered(trace, change)})


def test_draws_of_other_data_or_of_no_block_are_refused(trace):
    with pytest.raises(firmrisk.InputError, match="fitted to other values"):
        firmrisk.build(listed_firm(market={"prices": prices(120, seed=1)})).simulate({BLOCK: trace})
    with pytest.raises(firmrisk.InputError, match=r"Did you mean 'market\.assets'"):
        firmrisk.build(STUDY).simulate({"market.asset": trace})


def test_labels_are_matched_by_name_and_others_are_refused():
    block = groups(3, 12)
    fit = sample(block, chains=1, draws=10, tune=50, seed=1)
    trace = exchange.to_idata(block, {name: each[None] for name, each in fit.draws.items()}, {}, (), 1)
    backwards = altered(trace, lambda draws: draws.isel(group=[2, 1, 0]))
    assert exchange.from_idata(block, backwards, 1, 10).draws["toy.mean"] == pytest.approx(fit.draws["toy.mean"])
    renamed = altered(trace, lambda draws: draws.assign_coords(group=["G0", "G1", "Other"]))
    with pytest.raises(firmrisk.InputError, match=r"mean_z has other labels in group.*G2, Other"):
        exchange.from_idata(block, renamed, 1, 10)


@pytest.mark.slow
def test_idata_has_the_groups_that_are_not_stored(run):
    assert "log_likelihood" not in run.posterior.children
    trace = run.idata(BLOCK)
    found = {name: compat.dataset(trace, name) for name in ("log_likelihood", "posterior_predictive", "observed_data")}
    assert len({tuple(each.data_vars) for each in found.values()}) == 1
    assert "diverging" in compat.dataset(trace, "sample_stats")
    assert az.loo(trace, pointwise=True).pareto_k.max() < 0.7


def test_a_validator_gets_the_reports_diagnostics_from_the_stored_file(run, trace):
    (row,) = run.exhibits["convergence"].itertuples()
    for each in (az.from_netcdf(run.folder / "posterior.nc"), trace):
        posterior = compat.dataset(each, "posterior")
        assert max(float(r_hat.max()) for r_hat in az.rhat(posterior).data_vars.values()) == pytest.approx(row.r_hat)
        assert min(float(ess.min()) for ess in az.ess(posterior).data_vars.values()) == pytest.approx(row.ess_bulk)


def test_a_figures_draws_are_those_that_it_sums_up(run):
    draws, figure = run.draws("market.pd"), run.figures["market.pd"]
    assert isinstance(draws, xr.DataArray)
    assert draws.sizes == {"draw": 1200}
    assert (float(draws.mean()), float(draws.quantile(0.95))) == pytest.approx((figure.mean, figure.upper))
    assert (draws.attrs["monte_carlo_sd"], draws.attrs["measure"]) == (0, "risk-neutral")
    growing = run.scenarios["growing"].figures["market.pd"].mean
    assert float(run.draws("market.pd", "growing").mean()) == pytest.approx(growing)
    with pytest.raises(firmrisk.InputError, match=r"Did you mean 'market\.pd'"):
        run.draws("market.pds")


def test_a_loaded_run_draws_its_charts(run):
    assert "market.pd" in run.plots
    assert run.plot("market.pd").axes


def test_a_notebook_shows_tables_in_which_text_stays_text(run):
    for page, word in ((run._repr_html_(), "market.pd"), (firmrisk.build(STUDY)._repr_html_(), "lognormal")):
        assert "<table" in page
        assert word in page
        assert "&lt;b&gt;Test" in page
