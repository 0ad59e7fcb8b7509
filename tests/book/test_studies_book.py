import os
import shutil
import subprocess
import sys
import threading
import time

import numpy as np
import pandas as pd
import pytest
from support.commands import ENVIRONMENT, command
from support.studies import fixed_orders, ledger, listed_firm, written

import firmrisk
from firmrisk.data.study.documents import overlay

pytestmark = pytest.mark.xdist_group("market")
SNAPSHOT = {"equity": 3, "debt": 10, "equity_volatility": 0.8, "rate": 0.05}  # Hull's example: a PD of 0.126971.


def listing(folder):
    return pd.read_csv(folder / "portfolio.csv")


def figures_of(folder, firm):
    return firmrisk.load(folder / listing(folder).query("firm == @firm")["folder"].iloc[0]).results["figures"]


@pytest.fixture(scope="module")
def studies(tmp_path_factory):
    folder = tmp_path_factory.mktemp("studies")
    stress = {"scenarios": {"more_debt": {"orders": {"liabilities": 2300}}}}
    for number in range(4):
        firm = {"name": f"Works {number}", "exposure": 100, "lgd": 0.5}
        written(fixed_orders(firm=firm, orders={"liabilities": 2000 + 50 * number}, **stress), folder / f"{number}")
    believed = {"equity_volatility": {"dist": "uniform", "lower": 0.7, "upper": 0.9}, "horizon_years": 3}
    written({"firm": listed_firm()["firm"], "market": SNAPSHOT | believed}, folder / "listed")
    written(fixed_orders(firm={"name": "=Broken"}, orders={"wacc": 6}), folder / "broken")
    return folder


@pytest.fixture(scope="module")
def local(studies, tmp_path_factory):
    folder, before = tmp_path_factory.mktemp("local") / "book", dict(os.environ)
    finished = command("portfolio", studies / "*/study.toml", "--out", folder)
    return folder, finished, dict(os.environ) == before


def test_the_callers_environment_is_left_as_it_was(local):
    assert local[2]


def test_a_script_with_no_main_guard_gets_one_message(studies, tmp_path):
    script = tmp_path / "script.py"
    script.write_text(f"import firmrisk\nfirmrisk.portfolio({str(studies / 'listed')!r}, {str(tmp_path / 'book')!r})\n")
    done = subprocess.run([sys.executable, script], capture_output=True, text=True, env=ENVIRONMENT, check=False)
    assert (done.returncode, done.stderr.count("Traceback")) == (1, 1)
    assert 'if __name__ == "__main__"' in done.stderr.splitlines()[-1]
    assert not (tmp_path / "book").exists()


def test_a_bad_firm_is_listed_and_the_others_finish(local):
    folder, finished, _ = local
    firms = listing(folder).drop_duplicates("firm").set_index("firm")
    assert finished.status == 3
    assert firms["status"].to_dict() == {**{f"Works {n}": 0 for n in range(4)}, "'=Broken": 2, "Test Listed": 0}
    assert "orders.wacc" in firms["message"]["'=Broken"]


def test_the_books_figures_are_sums_of_its_firms(local):
    book, pds = firmrisk.load(local[0]), listing(local[0]).query("figure == 'orders.pd'")
    assert book.figures["portfolio.expected_loss"].mean == pytest.approx(50 * pds["mean"].sum())
    stressed = sum(
        firmrisk.load(local[0] / name).scenarios["more_debt"].figures["orders.pd"].mean for name in pds["folder"]
    )
    change = book.scenarios["more_debt"].differences["portfolio.expected_loss"].mean
    assert change == pytest.approx(50 * (stressed - pds["mean"].sum()))
    assert book.exhibits["by_pd"]["mean"].is_monotonic_decreasing
    assert {check.name: check.verdict for check in book.checks}["portfolio.comparable"] == "warn"


def test_pds_of_two_measures_draw_a_warning_and_have_totals_of_their_own(local):
    book, rows = firmrisk.load(local[0]), listing(local[0]).query("figure in ('orders.pd', 'market.pd')")
    assert {check.name: check.verdict for check in book.checks}["portfolio.measures"] == "warn"
    assert set(zip(rows["figure"], rows["measure"], strict=True)) == {
        ("orders.pd", "real-world"),
        ("market.pd", "risk-neutral"),
    }
    for measure, own in rows.groupby("measure"):
        name = f"portfolio.{measure.replace('-', '_')}.mean_pd"
        assert (book.figures[name].mean, book.measures[name]) == (pytest.approx(own["mean"].mean()), measure)
    assert "mixing" in book.meanings["portfolio.mean_pd"].label
    assert book.measures["portfolio.expected_loss"] == "real-world"  # The listed firm has no exposure.


def test_snapshots_warn_of_a_drift_that_changes_the_measure_in_a_row_or_a_scenario(tmp_path):
    firms = pd.DataFrame({"firm": ["A", "B"], **SNAPSHOT, "exposure": 10})
    template = written({"firm": {"money": "USD"}, "scenarios": {"grows": {"market": {"drift": 0.1}}}}, tmp_path)
    mixed = firmrisk.portfolio(firms.assign(drift=["risk-free", 0.1]), tmp_path / "mixed")
    stressed = firmrisk.portfolio(firms, tmp_path / "stressed", template=template)
    for book in (mixed, stressed):
        assert [check.name for check in book.checks if check.verdict != "pass"] == [
            "portfolio.measures",
            "portfolio.loss",
        ]
    assert stressed.meanings["portfolio.expected_loss"].label == "Expected loss (USD), risk-neutral"


def test_a_firms_figures_are_the_same_alone(studies, local):
    for name, firm in (("0", "Works 0"), ("listed", "Test Listed")):
        assert firmrisk.run(studies / name / "study.toml").results["figures"] == figures_of(local[0], firm)


@pytest.fixture(scope="module")
def cluster(tmp_path_factory):
    """A scheduler and two workers on the loopback address, started as a user would, in a folder of their own."""
    from distributed import Client

    folder = tmp_path_factory.mktemp("cluster")
    shared = [
        "--host",
        "127.0.0.1",
        "--no-dashboard",
        "--dashboard-address",
        "127.0.0.1:0",
        "--scheduler-file",
        "address",
    ]
    roles = [["scheduler", "--port", "0"]] + [["worker", "--no-nanny", "--nthreads", "1"]] * 2
    processes = [
        subprocess.Popen(
            [sys.executable, "-m", "dask", *role, *shared], cwd=folder, env=ENVIRONMENT, stderr=subprocess.DEVNULL
        )
        for role in roles
    ]
    try:
        with Client(scheduler_file=str(folder / "address"), timeout=120, set_as_default=False) as client:
            client.wait_for_workers(2, timeout=120)
            yield client, processes[1]
    finally:
        for process in processes:
            process.kill()
            process.wait()


@pytest.mark.slow
def test_a_worker_lost_in_mid_run_loses_nothing(studies, local, cluster, tmp_path):
    client, worker = cluster

    def end_the_worker_once_it_is_busy():
        for _ in range(2400):
            if all(client.processing().values()):
                time.sleep(1)
                worker.kill()
                return
            time.sleep(0.05)

    watcher = threading.Thread(target=end_the_worker_once_it_is_busy, daemon=True)
    watcher.start()
    firmrisk.portfolio(studies / "*/study.toml", tmp_path / "book", scheduler=client.scheduler.address)
    assert worker.poll() is not None
    assert (tmp_path / "book/portfolio.csv").read_bytes() == (local[0] / "portfolio.csv").read_bytes()


@pytest.mark.slow
def test_a_table_with_a_template_runs_and_a_second_call_redoes_only_what_changed(cluster, tmp_path):
    rows = pd.concat([ledger(seed=seed).assign(supplier=code) for seed, code in enumerate(["001", "002", "003"])])
    template = written(fixed_orders(orders={"ledger": rows}), tmp_path / "template")
    firms = pd.DataFrame(
        {
            "firm": ["A", "B", "C"],
            "orders.ledger.where.supplier": ["001", "002", "003"],
            "liabilities": [2100, None, 1900],
        }
    )

    def book():
        firms.to_csv(tmp_path / "firms.csv", index=False)
        options = {"template": template, "scheduler": cluster[0].scheduler.address}
        return firmrisk.portfolio(tmp_path / "firms.csv", tmp_path / "book", **options).results["portfolio"]["reused"]

    assert book() == 0
    alone = firmrisk.run(fixed_orders(orders={"ledger": ledger(seed=1)}))
    assert figures_of(tmp_path / "book", "B") == alone.results["figures"]
    firms.loc[0, "liabilities"] = 2150
    next((tmp_path / "book/firms").glob("C-*/exhibits.json")).write_text("damaged")
    assert (book(), book()) == (1, 3)


@pytest.mark.slow
def test_a_fitted_firm_is_the_same_alone_on_the_local_cluster_and_on_a_scheduler(cluster, tmp_path):
    study = written(listed_firm(), tmp_path / "study")
    alone = firmrisk.run(study).results["figures"]
    for name, options in {"local": {"workers": 1}, "remote": {"scheduler": cluster[0].scheduler.address}}.items():
        firmrisk.portfolio([study], tmp_path / name, **options)
        assert figures_of(tmp_path / name, "Test Listed") == alone


@pytest.mark.slow
def test_the_templates_belief_moves_all_firms_together_and_a_rows_own_does_not(cluster, tmp_path):
    belief = {"dist": "uniform", "lower": 0.7, "upper": 0.9}
    market = SNAPSHOT | {"equity_volatility": belief, "horizon_years": 1}
    template = written({"firm": {"money": "USD"}, "market": market}, tmp_path)
    own = "{ dist = 'uniform', lower = 0.7, upper = 0.9 }"
    firms = pd.DataFrame({"firm": list("ABCD"), "equity_volatility": [None, None, own, own]})
    book = firmrisk.portfolio(firms, tmp_path / "book", template=template, scheduler=cluster[0].scheduler.address)
    alone = figures_of(tmp_path / "book", "A")["market.pd"]
    assert book.figures["portfolio.expected_defaults"].sd == pytest.approx(np.sqrt(2**2 + 2) * alone["sd"], rel=0.05)


def test_snapshots_make_no_folders_and_a_bad_row_is_named(tmp_path):
    table = pd.DataFrame({"firm": ["good", "negative", "typo", "per cent"], **SNAPSHOT, "exposure": 10}).astype(object)
    table.loc[1, "equity"], table.loc[2, "debt"], table.loc[3, "equity_volatility"] = -3, "1O", 80
    table.to_csv(tmp_path / "firms.csv", index=False)
    market = {"horizon_years": 1}
    template = {
        "firm": {"money": "USD"},
        "market": market,
        "scenarios": {"calm": {"market": {"equity_volatility": 0.4}}},
    }
    finished = command(
        "portfolio", tmp_path / "firms.csv", "--template", written(template, tmp_path), "--out", tmp_path / "book"
    )
    firms = listing(tmp_path / "book").drop_duplicates("firm").set_index("firm")
    assert (finished.status, firms["status"].tolist()) == (3, [0, 2, 2, 2])
    assert [f"row {row}" in message for row, message in enumerate(firms["message"][1:], 3)] == [True] * 3
    assert not (tmp_path / "book/firms").exists()
    book = firmrisk.load(tmp_path / "book")
    assert book.figures["portfolio.expected_loss"].mean == pytest.approx(1.26971, abs=1e-5)
    calm = firmrisk.merton(**{**SNAPSHOT, "equity_volatility": 0.4})["pd"].iloc[0]
    assert np.isclose(book.scenarios["calm"].figures["portfolio.mean_pd"].mean, calm)


def test_a_mistyped_column_or_a_foreign_folder_is_refused(tmp_path):
    firms = pd.DataFrame({"firm": ["A"], **SNAPSHOT})
    with pytest.raises(firmrisk.InputError, match="Did you mean 'horizon_years'"):
        firmrisk.portfolio(firms.assign(horizon_year=5), tmp_path / "book")
    (tmp_path / "mine.txt").write_text("mine")
    with pytest.raises(firmrisk.InputError, match="no portfolio folder"):
        firmrisk.portfolio(firms, tmp_path)


def test_snapshots_take_carbon_from_the_template_and_its_scenarios_as_a_lone_study_does(tmp_path):
    template = {
        "firm": {"money": "JPY million"},
        "market": {"horizon_years": 5, "rate": 0.01},
        "scenarios": {"tax": {"carbon": {"emissions": 50_000, "price": 10_000}}},
    }
    market = {"equity": 10_000, "debt": 15_000, "equity_volatility": 0.3}
    alone = firmrisk.run(overlay(template, {"firm": {"name": "A"}, "market": market}))
    book = firmrisk.portfolio(
        pd.DataFrame([{"firm": "A", **market}]), tmp_path / "book", template=written(template, tmp_path)
    )
    taxed = alone.scenarios["tax"].figures["carbon.pd"].mean
    assert book.scenarios["tax"].figures["portfolio.mean_pd"].mean == pytest.approx(taxed)
    change = book.scenarios["tax"].differences["portfolio.mean_pd"].mean
    assert change == pytest.approx(taxed - alone.figures["market.pd"].mean)


def test_a_firm_may_have_no_carbon_and_a_row_with_no_name_stops_no_other(tmp_path):
    carbon = {"emissions": [1, None, 1], "carbon_price": [1, None, 1], "money": "USD"}
    book = firmrisk.portfolio(pd.DataFrame({"firm": ["A", "B", None], **SNAPSHOT, **carbon}), tmp_path / "book")
    assert book.exhibits["by_pd"]["figure"].tolist() == ["carbon.pd", "market.pd"]
    assert "no name" in book.exhibits["problems"]["message"][0]


def test_a_pattern_does_not_match_the_books_own_copies(studies, local, tmp_path):
    shutil.copytree(studies, tmp_path, dirs_exist_ok=True)
    book = firmrisk.portfolio(tmp_path / "**/study.toml", shutil.copytree(local[0], tmp_path / "book"))
    assert (book.results["portfolio"]["firms"], book.results["portfolio"]["reused"]) == (6, 5)
