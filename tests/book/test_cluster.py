"""What can go wrong with a Dask cluster, on a scheduler and workers of the test's own."""

import os
import subprocess
import sys
import threading
import time
from pathlib import Path

import dask.system
import distributed
import pandas as pd
import pytest
from support.commands import ENVIRONMENT, command
from support.studies import written

import firmrisk
from firmrisk.workflows.portfolio.cluster import _release_probe, local_workers

pytestmark = pytest.mark.slow
LOOPBACK = ["--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"]
MARKET = {"equity": 3, "debt": 10, "equity_volatility": 0.8, "rate": 0.05, "horizon_years": 1}


@pytest.fixture
def start(tmp_path):
    processes = []

    def start(*role, **environment):
        line = [sys.executable, "-m", "dask", *role, *LOOPBACK, "--scheduler-file", "address"]
        processes.append(subprocess.Popen(line, cwd=tmp_path, env=ENVIRONMENT | environment, stderr=subprocess.DEVNULL))
        return processes[-1]

    yield start
    for process in processes:
        process.kill()
        process.wait()


def address(folder, workers):
    with distributed.Client(scheduler_file=str(folder / "address"), timeout=120, set_as_default=False) as client:
        if workers:
            client.wait_for_workers(workers, timeout=120)
        return client.scheduler.address


def studies(folder, count):
    for number in range(count):
        written({"firm": {"name": f"F{number}", "money": "USD"}, "market": MARKET}, folder / f"studies/{number}")
    return folder / "studies/*/study.toml"


def test_no_workers_or_one_of_another_release_is_refused_with_nothing_written(start, tmp_path):
    start("scheduler", "--port", "0")
    firms, book = studies(tmp_path, 1), tmp_path / "book"
    with pytest.raises(firmrisk.InputError, match="no workers for 1 seconds"):
        firmrisk.portfolio(firms, book, scheduler=address(tmp_path, 0), wait=1)
    (other := tmp_path / "other/firmrisk-0.0.7.dist-info").mkdir(parents=True)
    (other / "METADATA").write_text("Metadata-Version: 2.1\nName: firmrisk\nVersion: 0.0.7\n")
    path = os.pathsep.join(filter(None, [str(other.parent), ENVIRONMENT.get("PYTHONPATH")]))
    start("worker", "--no-nanny", "--nthreads", "1", PYTHONPATH=path)
    with pytest.raises(firmrisk.InputError, match=r"has firmrisk 0\.0\.7"):
        firmrisk.portfolio(firms, book, scheduler=address(tmp_path, 1))
    assert not book.exists()


@pytest.mark.parametrize("changed", ["kernel.py", "fitter.py", "analysis.py", "record.py"])
def test_a_change_in_any_layer_that_computes_makes_another_release(monkeypatch, changed):
    before, read = _release_probe()(), Path.read_bytes
    monkeypatch.setattr(Path, "read_bytes", lambda path: b"other" if path.name == changed else read(path))
    assert _release_probe()() != before


def test_a_lost_scheduler_gives_a_message_and_keeps_the_finished_firms(start, tmp_path):
    scheduler, book = start("scheduler", "--port", "0"), tmp_path / "book"
    start("worker", "--no-nanny", "--nthreads", "1")

    def end_it_after_one_firm():
        while scheduler.poll() is None and not list(book.glob("firms/F*/results.json")):
            time.sleep(0.02)
        scheduler.kill()

    threading.Thread(target=end_it_after_one_firm, daemon=True).start()
    status, output, errors = command(
        "portfolio", studies(tmp_path, 8), "--out", book, "--scheduler", address(tmp_path, 1)
    )
    assert (status, "Traceback" in errors) == (3, False)
    assert "scheduler was lost" in " ".join(output.split())
    firms = pd.read_csv(book / "portfolio.csv").drop_duplicates("firm")
    assert (len(firms), set(firms["status"])) == (8, {0, 1})
    assert all(Path(book, folder, "results.json").is_file() for folder in firms["folder"].dropna())


@pytest.mark.parametrize(("cores", "gigabytes", "workers"), [(4, 64, 4), (64, 6, 3), (64, 1, 1), (64, 512, 10)])
def test_local_workers_keep_to_a_container_s_cores_and_memory(monkeypatch, cores, gigabytes, workers):
    monkeypatch.setattr(os, "cpu_count", lambda: 128)
    monkeypatch.setattr(dask.system, "CPU_COUNT", cores)
    monkeypatch.setattr(distributed.system, "MEMORY_LIMIT", gigabytes * 2**30)
    assert local_workers(firms=10) == workers
