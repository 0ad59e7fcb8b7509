"""``firmrisk portfolio``: from a book's firms to its loss.

Each firm's PD comes from `stated`, `snapshots`, or a study that `studies` runs on the `cluster`.
All three give a `book.Book`. `case` joins it with the loans, `loss` simulates it, and `summary` makes the run,
with its `checks` and the changes `since` an earlier book.
"""

from __future__ import annotations

from functools import partial
from pathlib import Path

import pandas as pd

from firmrisk.data.inputs.book.earlier import read_earlier
from firmrisk.data.inputs.book.files import BookFiles, Firms, PathLike, read_files
from firmrisk.data.inputs.book.loans import Loans, read_loans
from firmrisk.data.progress import Clock
from firmrisk.data.results import Findings
from firmrisk.data.runs.portfolio import check_book_folder, write_book
from firmrisk.data.study.study import open_study
from firmrisk.steps.progress import timed
from firmrisk.toolkit.record import with_report
from firmrisk.toolkit.run import Run, load
from firmrisk.workflows.portfolio.book import BAD_INPUT, Book
from firmrisk.workflows.portfolio.cluster import WAIT_SECONDS, ClusterOptions
from firmrisk.workflows.portfolio.since import in_todays_money
from firmrisk.workflows.portfolio.snapshots import solve_snapshots
from firmrisk.workflows.portfolio.stated import stated_book
from firmrisk.workflows.portfolio.studies import Entry, run_firms
from firmrisk.workflows.portfolio.summary import summarise_book


def portfolio(
    firms: Firms,
    out: PathLike,
    *,
    template: PathLike | None = None,
    since: PathLike | None = None,
    scheduler: str | None = None,
    workers: int | None = None,
    wait: float = WAIT_SECONDS,
    progress: bool = False,
) -> Run:
    """Give a loan book's loss distribution, with the uncertainty of its PDs, correlation and LGDs.

    A firm's bad input raises nothing: it fails a check, and is listed with its cause. Studies run on a local
    Dask cluster, so a script must call this under ``if __name__ == "__main__":``.

    Parameters
    ----------
    firms
        Study files or patterns of them, one table of loans, or both. The table may come with its options, as in
        ``'{ file = "firms.csv", unit = { rate = "%" } }'``.
    out
        The book's folder. A second call with the same folder redoes only what is missing or changed.
    template
        The study over which each row of a table is laid. It holds ``[portfolio]`` and the book's scenarios.
    since
        The folder of an earlier book, from which to explain the change.
    scheduler
        The address of a running Dask scheduler. Left out, a local cluster starts.
    workers
        The processes of the local cluster. Left out, as many as the cores and the memory allow.
    wait
        The seconds to wait while ``scheduler`` has no worker.
    progress
        Show progress on standard error.

    Returns
    -------
    Run
        The book's figures and checks.

    Examples
    --------
    >>> book = firmrisk.portfolio("loans.csv", "runs/book")
    >>> book.figures["portfolio.var_999"].mean
    """
    folder = Path(out)
    check_book_folder(folder)
    options = ClusterOptions(scheduler, workers, wait)
    with timed(progress) as clock:
        with clock.stage("read", "Reading the firms"):
            files = read_files(firms, template, folder)
            loans = read_loans(files)
            earlier = None if since is None else in_todays_money(read_earlier(Path(since)), loans)
        with clock.stage("simulate"):
            book = _pds(files, loans, folder, options, clock)
            tables = {} if files.table is None else {"firms": files.table.table.summary()}
            run = summarise_book(book, loans, earlier, folder.resolve().name, tables, clock)
        run = with_report(run, clock)
        write_book(folder, run.contents())
    return load(folder)


def _pds(files: BookFiles, loans: Loans, folder: Path, options: ClusterOptions, clock: Clock) -> Book:
    """Every firm's PD, or the reason why it has none."""
    rows = loans.rows[loans.rows["number"] == loans.rows.index]
    refused, good = rows[rows["fault"] != ""], rows[rows["fault"] == ""]
    book = Book(pd.DataFrame({"status": BAD_INPUT, "message": refused["fault"]}), findings=Findings(files.checks))
    book += stated_book(loans, good.index[~good["modelled"]])
    modelled, entries = good.index[good["modelled"]], []
    if files.table is not None and len(in_table := modelled.intersection(files.table.cells.index)):
        table = files.table.for_models(in_table)
        if (snapshots := solve_snapshots(table, loans.run.interval)) is not None:
            book += snapshots
        else:
            entries = [Entry(row, partial(table.study, row), partial(table.shared_beliefs, row)) for row in in_table]
    entries += [Entry(row, partial(open_study, path)) for row, path in files.studies.items() if row in modelled]
    return book + run_firms(entries, folder, options, loans.run.seed, clock)
