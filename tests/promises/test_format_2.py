"""A real-ledger run and a table of point values that release 0.2 stored, from synthetic data. Never regenerate them."""

import shutil
from pathlib import Path

import numpy as np
import pytest

import firmrisk
from firmrisk.data.runs.calibration import draws_file, read_draws
from firmrisk.data.study.study import open_study
from firmrisk.inference import graphs
from firmrisk.inference.libraries import pm
from firmrisk.inference.orders.real_ledger import format_2
from firmrisk.steps.cases import read_case

STORED = Path(__file__).with_name("format_2")
FIGURES = ("orders.pd", "orders.total_orders", "orders.asset_value", "orders.enterprise_value", "orders.pretax_value")
LOG_LIKELIHOODS = {"orders.arrivals": -95.90407134, "orders.amounts": -138.25178622}
"""Of the run's first draw, by release 0.2."""


@pytest.fixture
def folder(tmp_path):
    shutil.copy(STORED / "point.csv", tmp_path)
    return Path(shutil.copytree(STORED / "orders", tmp_path / "orders"))


def scored(folder, calibration):
    study = (folder / "study.toml").read_text("utf-8").replace("[run]", f'[run]\ncalibration = "{calibration}"')
    (folder / "again.toml").write_text(study, "utf-8")
    return firmrisk.run(folder / "again.toml").figures


def test_its_draws_still_give_its_figures_and_so_do_they_when_stored_again(folder):
    old, new = firmrisk.load(folder).figures, scored(folder, "posterior.nc")
    for name in FIGURES:
        assert new[name].mean == pytest.approx(old[name].mean, rel=0.02), name
    assert new["orders.pretax_value"].median == pytest.approx(old["orders.pretax_value"].median, rel=1e-3)
    (folder / "later.nc").write_bytes(draws_file(read_draws((folder / "posterior.nc").read_bytes(), ""), 2))
    assert scored(folder, "later.nc")["orders.pd"].mean == new["orders.pd"].mean


def test_its_point_values_still_give_its_plug_in_figures(folder):
    old, new = firmrisk.load(folder).figures, scored(folder, "../point.csv")
    for name in FIGURES:
        assert new[name].mean == pytest.approx(old[name].plug_in, rel=1e-3, abs=6 * new[name].mcse), name


def test_a_later_format_is_refused(folder):
    table = folder.parent / "point.csv"
    table.write_text(table.read_text("utf-8-sig").replace(",2\n", ",99\n"), "utf-8")
    with pytest.raises(firmrisk.InputError, match="has format 99"):
        scored(folder, "../point.csv")


@pytest.mark.parametrize("name", LOG_LIKELIHOODS)
def test_its_blocks_have_the_likelihood_that_they_were_fitted_with(name):
    run = firmrisk.load(STORED / "orders")
    block = format_2.blocks_of(read_case(open_study(STORED / "orders" / "study.toml")).inputs["orders"].cohorts)[name]
    keys = run.results["blocks"][name]["variables"]
    with graphs.interpreted():
        model = block.pymc()
        first = {each: run.posterior["posterior"][keys[each.name]].to_numpy()[0, 0] for each in model.free_RVs}
        assert pm.do(model, first).logp().eval() == pytest.approx(LOG_LIKELIHOODS[name])


@pytest.mark.slow
@pytest.mark.parametrize("name", LOG_LIKELIHOODS)
def test_arviz_gets_that_likelihood(name):
    (found,) = firmrisk.load(STORED / "orders").idata(name)["log_likelihood"].data_vars.values()
    assert found[0, 0].sum().item() == pytest.approx(LOG_LIKELIHOODS[name])


def test_it_reads_with_the_uplift_that_it_had_and_no_hazard_of_stopping():
    stored = read_draws((STORED / "orders" / "posterior.nc").read_bytes(), "posterior.nc")
    assert np.all(stored["orders.uplift"].draws > 0)
    assert not stored["orders.stopping_hazard"].draws.any()
