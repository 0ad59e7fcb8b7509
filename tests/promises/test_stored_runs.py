"""Runs that release 0.1 stored, in format 1 and from synthetic data, open whole. Never regenerate them."""

import json
import shutil
from pathlib import Path

import pytest

import firmrisk

STORED = Path(__file__).with_name("format_1")
RUNS = sorted(folder.name for folder in STORED.iterdir())


@pytest.fixture
def stored(tmp_path):
    return lambda name: Path(shutil.copytree(STORED / name, tmp_path / name))


def test_there_is_a_sample_of_each_model_and_command():
    results = [firmrisk.load(STORED / name).results for name in RUNS]
    assert {each["command"] for each in results} == {
        "run",
        "validate",
        "recalibrate",
        "monitor",
        "backtest",
        "portfolio",
    }
    assert {model for each in results for model in each["models"]} == {"orders", "market", "seismic", "firm"}


@pytest.mark.parametrize("name", RUNS)
def test_it_opens_with_all_its_figures_draws_and_files(name):
    run, results = firmrisk.load(STORED / name), json.loads((STORED / name / "results.json").read_text("utf-8"))
    assert {name: vars(figure) for name, figure in run.figures.items()} == results["figures"]
    assert [check.name for check in run.checks] == [check["name"] for check in results["checks"]]
    assert list(run.scenarios) == list(results["scenarios"])
    assert set(dict(run.files)) | {"exhibits.json"} == set(results["files"])
    if "posterior.nc" in results["files"]:
        assert run.posterior["posterior"].sizes["draw"] == results["provenance"]["draws"]


@pytest.mark.slow
@pytest.mark.parametrize("name", RUNS)
def test_its_report_is_drawn_again(stored, name):
    folder = stored(name)
    page = firmrisk.report(folder).read_text("utf-8")
    assert firmrisk.load(folder).results["firm"]["name"] in page
    assert "<svg" in page
    assert (folder / "summary.docx").is_file()


def rescored(folder, calibration="posterior.nc"):
    study = (folder / "study.toml").read_text("utf-8").replace("[run]", f'[run]\ncalibration = "{calibration}"')
    (folder / "again.toml").write_text(study, "utf-8")
    return firmrisk.run(folder / "again.toml").figures


@pytest.mark.parametrize(
    ("name", "figures"),
    [
        ("orders", ["orders.pd", "orders.total_orders", "orders.asset_value"]),
        ("orders_auto", ["orders.pd", "orders.total_orders", "orders.asset_value"]),
        ("market", ["market.pd", "carbon.pd", "market.asset_value"]),
        ("seismic", ["seismic.annual_loss", "valuation.value"]),
        ("firm", ["orders.pd", "firm.pd"]),
    ],
)
def test_its_study_and_its_draws_still_give_its_figures(stored, name, figures):
    folder = stored(name)
    old, new = firmrisk.load(folder).figures, rescored(folder)
    for figure in figures:
        assert new[figure].mean == pytest.approx(old[figure].mean, rel=1e-6, abs=4 * old[figure].mcse), figure
    if name.startswith("orders"):  # The old enterprise value bore no tax.
        assert new["orders.pretax_value"].median == pytest.approx(old["orders.enterprise_value"].median, rel=1e-3)


@pytest.mark.parametrize("study", ["study-draws.toml", "study-point.toml"])
def test_its_exported_calibration_still_scores(study):
    old = firmrisk.load(STORED / "recalibrate").figures["market.pd"]
    new = firmrisk.run(STORED / "recalibrate" / study).figures["market.pd"]
    assert new.mean == pytest.approx(old.mean if "draws" in study else old.plug_in, rel=1e-6)


def test_what_it_did_not_keep_is_refused_clearly():
    run = firmrisk.load(STORED / "market")
    for ask in (lambda: run.idata("market.assets"), lambda: run.draws("market.pd")):
        with pytest.raises(firmrisk.InputError, match=r"release 0\.1 wrote .* study\.toml again"):
            ask()
    assert run.plot(run.plots[0]).axes
