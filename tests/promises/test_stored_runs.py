"""A run that a release of format 1 stored, from synthetic data, opens whole. Never regenerate it."""

import json
import shutil
from pathlib import Path

import pytest

import firmrisk

STORED = Path(__file__).with_name("format_1") / "orders"


@pytest.fixture
def folder(tmp_path):
    return Path(shutil.copytree(STORED, tmp_path / "run"))


def test_it_opens_with_all_its_figures_draws_and_files(folder):
    run, stored = firmrisk.load(folder), json.loads((folder / "results.json").read_text("utf-8"))
    assert {name: vars(figure) for name, figure in run.figures.items()} == stored["figures"]
    assert [check.name for check in run.checks] == [check["name"] for check in stored["checks"]]
    assert list(run.scenarios) == list(stored["scenarios"]) != []
    assert run.posterior["posterior"].sizes["draw"] == stored["provenance"]["draws"]
    assert set(dict(run.files)) | {"exhibits.json"} == set(stored["files"])


def test_its_report_is_drawn_again(folder):
    page = firmrisk.report(folder).read_text("utf-8")
    assert all(word in page for word in ("Stored Works (synthetic)", "Orders", "Scenarios", "<svg"))


@pytest.mark.xdist_group("orders")
def test_its_study_and_its_draws_still_give_its_figures(folder):
    study = (folder / "study.toml").read_text("utf-8").replace("[run]", '[run]\ncalibration = "posterior.nc"')
    (folder / "again.toml").write_text(study, "utf-8")
    again = firmrisk.run(folder / "again.toml").figures
    for name, figure in firmrisk.load(folder).figures.items():
        if figure.mean is not None:
            assert again[name].mean == pytest.approx(figure.mean, rel=1e-6, abs=4 * figure.mcse), name
