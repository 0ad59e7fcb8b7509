"""The run folder: what it holds, and that nothing can leave it half written or harm an old one."""

import errno
import json
import os
import shutil
from pathlib import Path

import pytest
from support.commands import command, python
from support.studies import contents, fixed_orders, written

import firmrisk

pytestmark = pytest.mark.xdist_group("orders")
FIELDS = ["mean", "median", "sd", "lower", "upper", "mcse", "plug_in"]


@pytest.fixture(scope="module")
def made(tmp_path_factory):
    folder = tmp_path_factory.mktemp("made")
    changes = {
        "orders": {"variable_cost": {"dist": "beta", "mean": 0.7, "sd": 0.02}},
        "scenarios": {"same": {"orders": {"tax_rate": 0.3}}, "more_debt": {"orders": {"liabilities": 2050}}},
    }
    finished = command("run", written(fixed_orders(**changes), folder / "study"), "--out", folder / "run")
    shutil.rmtree(folder / "study")
    return folder / "run", finished


@pytest.fixture
def folder(made, tmp_path):
    return Path(shutil.copytree(made[0], tmp_path / "run"))


def test_results_have_the_promised_shape(made):
    folder, finished = made
    results = json.loads((folder / "results.json").read_text("utf-8"), parse_constant=pytest.fail)
    assert (finished.status, results["format"]) == (0, 1)
    assert all(list(figure) == FIELDS for figure in results["figures"].values())
    assert {"read", "compile", "sample", "simulate", "report"} <= set(results["provenance"]["seconds"])
    assert len(results["provenance"]["inputs"]["ledger.csv"]) == 64
    assert not (folder / "posterior.nc").exists()
    assert str(folder / "report.html") in finished.output
    assert "Simulating orders" in finished.errors


def test_a_scenario_shares_the_base_cases_random_numbers(made):
    run = firmrisk.load(made[0])
    same, more = (run.scenarios[name].differences["orders.pd"] for name in ("same", "more_debt"))
    assert (same.mean, same.lower, same.upper) == (0, 0, 0)
    assert more.mean > 5 * more.mcse > 0


def test_the_folder_alone_repeats_the_run_and_redraws_the_report(folder):
    again = firmrisk.run(folder / "study.toml")
    assert again.results["figures"] == firmrisk.load(folder).results["figures"]
    before = (folder / "report.html").read_bytes()
    (folder / "report.html").unlink()
    assert command("report", folder).status == 0
    assert (folder / "report.html").read_bytes() == before


def test_nothing_to_fit_loads_no_pymc_and_any_number_of_cores_gives_the_same_figures(folder):
    code = """import json, os, sys
os.environ["NUMBA_NUM_THREADS"] = "1"
import firmrisk
firmrisk.check(sys.argv[1])
assert not {"pymc", "numba", "matplotlib"} & set(sys.modules)
print(json.dumps(firmrisk.run(sys.argv[1]).results["figures"]))
assert not {"pymc", "pytensor", "arviz"} & set(sys.modules)"""
    finished = python(code, folder / "study.toml")
    assert finished.status == 0, finished.errors
    assert json.loads(finished.output) == firmrisk.load(folder).results["figures"]


def test_force_replaces_only_a_run_folder_and_keeps_what_a_user_added(folder, tmp_path):
    run = firmrisk.load(folder)
    (folder / "notes.txt").write_text("mine")
    with pytest.raises(firmrisk.InputError, match="--force"):
        run.save(folder)
    assert run.save(folder, force=True).figures == run.figures
    assert (folder / "notes.txt").read_text() == "mine"
    (tmp_path / "other").mkdir()
    (tmp_path / "other/results.json").write_text('{"mine": 1}')
    for target in (tmp_path / "other", tmp_path / "other/results.json"):
        with pytest.raises(firmrisk.InputError, match="no run folder"):
            run.save(target, force=True)


@pytest.mark.parametrize(
    ("fault", "raised"),
    [(OSError(errno.ENOSPC, "No space left on device"), firmrisk.InputError), (KeyboardInterrupt(), KeyboardInterrupt)],
)
def test_a_full_disk_or_ctrl_c_leaves_things_as_they_were(made, folder, tmp_path, monkeypatch, fault, raised):
    def fail(_):
        raise fault

    before = contents(tmp_path)
    monkeypatch.setattr(os, "fsync", fail)
    for target in (folder, tmp_path / "new"):
        with pytest.raises(raised):
            firmrisk.load(made[0]).save(target, force=True)
    assert contents(tmp_path) == before
    assert [path.name for path in tmp_path.iterdir()] == ["run"]


@pytest.mark.parametrize("renames", [0, 1])
def test_a_killed_process_harms_no_old_run(folder, tmp_path, renames):
    code = f"""import os, pathlib, sys, firmrisk
rename, left = pathlib.Path.rename, iter(range({renames}, -1, -1))
pathlib.Path.rename = lambda *paths: rename(*paths) if next(left) else os._exit(9)
firmrisk.load(sys.argv[1]).save(sys.argv[1], force=True)"""
    before = contents(folder)
    assert python(code, folder).status == 9
    run = firmrisk.load(folder)
    assert contents(folder) == before
    run.save(folder, force=True)
    assert [path.name for path in tmp_path.iterdir()] == ["run"]


@pytest.mark.parametrize(
    ("name", "change", "message"),
    [
        ("results.json", lambda text: text[:100], "damaged"),
        ("results.json", lambda text: "[]", "damaged"),
        ("results.json", lambda text: text.replace('"format": 1', '"format": 2'), "newer format 2"),
        ("exhibits.json", lambda text: text + " ", "changed since the run"),
    ],
)
def test_a_damaged_or_newer_folder_gets_a_clear_error(folder, name, change, message):
    (folder / name).write_text(change((folder / name).read_text("utf-8")), "utf-8")
    status, _, errors = command("report", folder)
    assert status == 2
    assert name in errors
    assert message in errors


def test_init_does_not_overwrite(tmp_path):
    (tmp_path / "study.toml").write_text("mine")
    assert command("init", tmp_path, "--example", "orders").status == 2
    assert contents(tmp_path) == {Path("study.toml"): b"mine"}
    assert "Did you mean 'orders'" in command("init", tmp_path / "new", "--example", "order").errors


def test_the_working_folder_is_never_replaced(made, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    with pytest.raises(firmrisk.InputError, match="working folder"):
        firmrisk.load(made[0]).save(".")
