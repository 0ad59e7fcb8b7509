"""Each firm's run as one Dask task. The client reads and writes every file, so workers need no shared disk."""

from __future__ import annotations

import logging
import os
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from itertools import chain, islice
from pathlib import Path
from typing import Any, NamedTuple

import pandas as pd

from firmrisk.data.errors import InputError
from firmrisk.data.progress import Clock
from firmrisk.data.runs.folders import replace_folder
from firmrisk.data.runs.portfolio import finished, firm_folder, open_book_folder
from firmrisk.data.runs.run import Run, load
from firmrisk.data.study.documents import Document
from firmrisk.data.study.study import Study, build_study
from firmrisk.simulate.book import FIELDS
from firmrisk.workflows.analysis import analyse
from firmrisk.workflows.portfolio.summary import BAD_INPUT, CHECK_FAILED, CRASHED, FIGURE_COLUMNS, Book
from firmrisk.workflows.record import drawn, record

_PARTS = ("figures", "differences")
TASKS_PER_THREAD = 2
"""Firms in hand for each worker thread. More would only hold their tables in memory."""
_LOCAL_SETTINGS = {
    # The profiler would keep some megabytes of call stacks for each firm.
    "distributed.worker.profile.enabled": False,
    # With Dask's setting, the memory of every large array would be fetched from the system anew.
    "distributed.nanny.pre-spawn-environ.MALLOC_TRIM_THRESHOLD_": None,
}


class Entry(NamedTuple):
    """A firm of the book: where it stands, its name as far as a bad study tells it, and its study."""

    source: str
    name: Callable[[], str]
    study: Callable[[], Study]


@dataclass(frozen=True)
class _Job:
    """One firm's task. Its arguments are inside it, where Dask will not search them for keys of other tasks."""

    document: Document
    file: str
    files: Mapping[str, bytes] = field(repr=False)

    def __call__(self) -> dict[str, bytes] | str:
        """The files of the firm's run folder, or the message of its bad input."""
        clock = Clock()
        try:
            analysis = analyse(build_study(self.document, self.file, self.files.__getitem__), clock)
            return drawn(record("run", analysis), clock).contents()
        except InputError as error:
            return str(error)


@dataclass
class _Tally:
    """What is kept of each firm: its status and its figures."""

    folder: Path
    total: int
    clock: Clock
    firms: dict[int, dict[str, Any]] = field(default_factory=dict)
    figures: list[tuple[Any, ...]] = field(default_factory=list)
    done: int = 0

    def refuse(self, number: int, status: int, message: str) -> None:
        self.firms[number] |= {"status": status, "message": message, "folder": ""}
        self._count()

    def keep(self, number: int, result: Run, *, reused: bool) -> None:
        failures = " ".join(check.message for check in result.checks if check.verdict == "fail")
        self.firms[number] |= {
            "status": CHECK_FAILED if failures else 0,
            "message": failures,
            "verdict": result.verdict,
            "reused": reused,
            "interval": result.results["interval"],
        }
        parts = [("", "figures", result.results["figures"])]
        parts += [(name, part, case[part]) for name, case in result.results["scenarios"].items() for part in _PARTS]
        meanings = result.meanings
        self.figures += [
            (number, scenario, part, name, meanings[name].label, *(figure[key] for key in FIELDS))
            for scenario, part, figures in parts
            for name, figure in figures.items()
            if not scenario or meanings[name].kind == "probability"
        ]
        self._count()

    def _count(self) -> None:
        self.done += 1
        self.clock.tell("Firms", self.done, self.total)


def run_firms(studies: Sequence[Entry], folder: Path, scheduler: str | None, workers: int | None, clock: Clock) -> Book:
    """Run every firm that has no finished run in ``folder``. No cluster is started where all have."""
    tally = _Tally(folder, len(studies), clock)
    pending = _pending(studies, tally)
    if (first := next(pending, None)) is not None:
        with _client(scheduler, workers or min(os.cpu_count() or 1, len(studies))) as client:
            open_book_folder(folder)
            _work(client, chain([first], pending), tally)
    return Book(
        pd.DataFrame.from_dict(tally.firms, orient="index"), pd.DataFrame(tally.figures, columns=FIGURE_COLUMNS)
    )


def _pending(studies: Sequence[Entry], tally: _Tally) -> Iterator[tuple[int, Study]]:
    """Open the studies one at a time, settling those that are bad or finished."""
    sources: dict[str, str] = {}
    for number, (source, name, open_it) in enumerate(studies):
        tally.firms[number] = {"source": source}
        try:
            study = open_it()
            firm = study.sections.firm
            tally.firms[number] |= {"firm": firm.name, "money": str(firm.money), "folder": firm_folder(firm.name)}
            if sources.setdefault(firm.name, source) != source:
                raise study.error("firm.name", f"{sources[firm.name]} has this name too", "Give each firm its own")
        except InputError as error:
            tally.firms[number]["firm"] = name()
            tally.refuse(number, BAD_INPUT, str(error))
            continue
        tally.firms[number] |= {"exposure": firm.exposure, "lgd": firm.lgd}
        if (stored := finished(tally.folder / firm_folder(firm.name), study)) is not None:
            tally.keep(number, stored, reused=True)
        else:
            yield number, study


def _work(client: Any, pending: Iterator[tuple[int, Study]], tally: _Tally) -> None:
    from distributed import as_completed

    in_hand: dict[Any, int] = {}
    results = as_completed(loop=client.loop)

    def top_up() -> None:
        room = TASKS_PER_THREAD * max(sum(client.nthreads().values()), 1) - len(in_hand)
        for number, study in islice(pending, max(room, 0)):
            future = client.submit(_Job(study.document, study.file, study.files), pure=False)
            in_hand[future] = number
            results.add(future)

    top_up()
    for future in results:
        number = in_hand.pop(future)
        try:
            result = future.result()
        except Exception as error:  # One firm must not stop the rest, whatever went wrong.
            tally.refuse(number, CRASHED, f"The run broke down: {type(error).__name__}: {error}")
        else:
            if isinstance(result, str):
                tally.refuse(number, BAD_INPUT, result)
            else:
                place = tally.folder / tally.firms[number]["folder"]
                replace_folder(place, result)
                tally.keep(number, load(place), reused=False)
        future.release()
        top_up()


@contextmanager
def _client(scheduler: str | None, workers: int) -> Iterator[Any]:
    try:
        import dask
        from distributed import Client, LocalCluster
    except ImportError:
        raise InputError(
            "a portfolio of studies needs Dask", remedy='Install the extra, as in pip install ".[portfolio]"'
        ) from None
    if scheduler is not None:
        try:
            client = Client(scheduler, timeout=15, set_as_default=False)
        except (OSError, ValueError) as error:
            cause = f"no Dask scheduler answers at {scheduler} ({error})"
            raise InputError(cause, place="--scheduler", remedy="Start one with dask scheduler") from None
        with client:
            yield client
        return
    with dask.config.set(_LOCAL_SETTINGS):
        local = LocalCluster(
            n_workers=workers,
            threads_per_worker=1,
            host="127.0.0.1",
            dashboard_address=None,
            memory_limit=0,
            env={"NUMBA_NUM_THREADS": str(max((os.cpu_count() or 1) // workers, 1))},
            silence_logs=logging.ERROR,
        )
    with local, Client(local, set_as_default=False) as client:
        yield client
