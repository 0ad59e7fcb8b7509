"""A run folder that cannot be renamed, as a container's volume cannot, and a finished run with nowhere to go."""

import errno
import os
import tempfile
from pathlib import Path

import pytest
from support.studies import contents

import firmrisk
from firmrisk.data.runs import folders

VALUATION = {"cash_flow": 70, "volatility": 8, "discount_rate": 0.06, "years": 5}
STUDY = {"firm": {"name": "F", "money": "USD"}, "valuation": VALUATION}


@pytest.fixture(scope="module")
def run(tmp_path_factory):
    return firmrisk.run(STUDY, tmp_path_factory.mktemp("made") / "run")


@pytest.fixture
def volume(tmp_path, monkeypatch):
    folder, rename = tmp_path / "volume", Path.rename
    (folder / "lost+found").mkdir(parents=True)

    def busy(source, target):
        if folder in (source, target):
            raise OSError(errno.EBUSY, "Device or resource busy")
        return rename(source, target)

    monkeypatch.setattr(Path, "rename", busy)
    return folder


def test_a_run_is_written_and_replaced_in_a_mount_point(run, volume):
    with_more = type(run)(run.results, run.exhibits, {**run.files, "inputs/old.csv": b"old"})
    assert with_more.save(volume).figures == run.figures
    (volume / "notes.txt").write_text("mine")
    run.save(volume, force=True)
    assert contents(volume) == contents(run.folder) | {Path("notes.txt"): b"mine"}
    assert [path.name for path in volume.parent.iterdir()] == ["volume"]


@pytest.mark.parametrize("moves", [0, 2])
def test_a_process_that_dies_while_moving_files_leaves_a_whole_run(run, volume, monkeypatch, moves):
    run.save(volume)
    replace, left = Path.replace, iter(range(moves, -1, -1))

    def dying(source, target):
        if not next(left):
            raise KeyboardInterrupt
        return replace(source, target)

    with monkeypatch.context() as patch:
        patch.setattr(Path, "replace", dying)
        with pytest.raises(KeyboardInterrupt):
            run.save(volume, force=True)
    assert firmrisk.load(volume).figures == run.figures
    assert contents(volume) == contents(run.folder)


def test_a_read_only_place_is_refused_before_the_work(volume, monkeypatch):
    def read_only(**_):
        raise OSError(errno.EROFS, "Read-only file system")

    monkeypatch.setattr(tempfile, "mkdtemp", read_only)
    with pytest.raises(firmrisk.InputError, match="nothing can be written"):
        firmrisk.run("a study that is never opened.toml", volume)


def test_a_finished_run_that_cannot_be_written_is_saved_elsewhere(run, tmp_path, monkeypatch):
    write = folders._write

    def full(path, content):
        if "disk" in path.parts:
            raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))
        write(path, content)

    monkeypatch.setattr(folders, "_write", full)
    monkeypatch.chdir(tmp_path)
    with pytest.raises(firmrisk.InputError, match="was saved in") as raised:
        firmrisk.run(STUDY, tmp_path / "disk/run")
    (spare,) = tmp_path.glob("firmrisk-run-*")
    assert str(spare) in str(raised.value)
    assert firmrisk.load(spare).figures == run.figures
