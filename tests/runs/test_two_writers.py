"""Runs that finish together, a missing file, and a limit on the size of files."""

import json
import multiprocessing
import sys
from dataclasses import replace

import pytest
import typer
from support.commands import command, python
from support.studies import written

import firmrisk
from firmrisk.cli import app

STUDY = {
    "firm": {"name": "F", "money": "USD"},
    "valuation": {"cash_flow": 70, "volatility": 8, "discount_rate": 0.06, "years": 5},
}
pytestmark = pytest.mark.skipif(sys.platform == "win32", reason="it forks, and sets a limit of POSIX")


@pytest.fixture(scope="module")
def run(tmp_path_factory):
    return firmrisk.run(STUDY, tmp_path_factory.mktemp("made") / "run")


def save_together(run, folder, force):
    """Two processes save at once, each with its own mark. Gives their exit statuses."""
    context = multiprocessing.get_context("fork")
    barrier = context.Barrier(2)

    def save(mark):
        barrier.wait()
        try:
            saved = replace(run, files={**run.files, "mark": mark}).save(folder, force=force)
        except firmrisk.InputError as error:
            sys.exit(2 if "a run is stored here" in str(error) else 1)
        sys.exit(saved.files["mark"] != mark or firmrisk.load(folder).figures != run.figures)

    writers = [context.Process(target=save, args=(mark,)) for mark in (b"a", b"b")]
    for writer in writers:
        writer.start()
    for writer in writers:
        writer.join()
    return [writer.exitcode for writer in writers]


@pytest.mark.filterwarnings("ignore:.*fork")
def test_two_writers_leave_one_whole_run_and_the_users_file(run, tmp_path):
    for attempt in range(10):
        folder = tmp_path / str(attempt) / "run"
        statuses = save_together(run, folder, force=False)
        assert sorted(statuses) == [0, 2]
        assert firmrisk.load(folder).files["mark"] == [b"a", b"b"][statuses.index(0)]
        (folder / "notes.txt").write_text("mine")
        assert save_together(run, folder, force=True) == [0, 0]
        assert dict(firmrisk.load(folder).files).keys() == {*run.files, "mark"}
        assert (folder / "notes.txt").read_text() == "mine"
        assert list(folder.parent.iterdir()) == [folder]


def test_a_missing_file_is_noticed(run, tmp_path):
    run.save(tmp_path / "run")
    (tmp_path / "run/study.toml").unlink()
    with pytest.raises(firmrisk.InputError, match=r"study\.toml.*missing"):
        firmrisk.load(tmp_path / "run")
    assert command("report", tmp_path / "run").status == 2


def limited(size, folder, *arguments):
    code = f"""import os, resource, sys
sys.dont_write_bytecode = True  # Python 3.11 would keep a bytecode file that the limit cuts short.
from firmrisk.cli import main
os.chdir({str(folder)!r})
resource.setrlimit(resource.RLIMIT_FSIZE, ({size}, {size}))
main()"""
    return python(code, *arguments)


def test_a_run_too_large_to_write_gets_one_message_and_keeps_its_figures(run, tmp_path):
    status, _, errors = limited(15_000, tmp_path, "run", written(STUDY, tmp_path / "in"), "--out", "a/run", "--quiet")
    (spare,) = tmp_path.glob("firmrisk-run-*")
    assert (status, errors.count("Error:"), "Traceback" in errors) == (2, 1, False)
    assert "ulimit -f" in errors
    assert str(spare) in errors
    assert json.loads((spare / "results.json").read_bytes())["figures"] == run.results["figures"]
    assert not (tmp_path / "a").exists()


def test_init_leaves_nothing_where_it_cannot_write_everything(tmp_path):
    status, _, errors = limited(6000, tmp_path, "init", "new/study", "--example", "orders")
    assert (status, len(errors.splitlines())) == (2, 1)
    assert not list(tmp_path.iterdir())


def test_every_command_takes_quiet():
    commands = typer.main.get_command(app).commands
    assert [name for name, each in commands.items() if "quiet" not in [option.name for option in each.params]] == []
