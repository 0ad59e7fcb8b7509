"""Each firm's run as one Dask task. The client reads and writes every file, so workers need no shared disk."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from itertools import chain, islice
from pathlib import Path
from typing import Any, NamedTuple

import pandas as pd

from firmrisk.data.errors import InputError
from firmrisk.data.progress import Clock
from firmrisk.data.runs.folders import kept_on_failure, replace_folder
from firmrisk.data.runs.portfolio import finished, firm_folder, open_book_folder
from firmrisk.data.runs.run import Run, load
from firmrisk.data.study.documents import Document
from firmrisk.data.study.sections import Sections
from firmrisk.data.study.study import Study, build_study
from firmrisk.steps.analysis import analyse
from firmrisk.toolkit.record import drawn, record
from firmrisk.workflows.portfolio.book import BAD_INPUT, CRASHED, Book
from firmrisk.workflows.portfolio.cluster import Cluster, ClusterFault, ClusterOptions, connect
from firmrisk.workflows.portfolio.runs import FirmRun, book_of, read_run

TASKS_PER_THREAD = 2
"""Firms in hand for each worker thread. More would only hold their tables in memory."""


class Entry(NamedTuple):
    """A firm with a study of its own, and the keys that it takes from a belief in the template."""

    number: int
    study: Callable[[], Study]
    shared_beliefs: Callable[[], list[str]] = list


@dataclass(frozen=True)
class _Job:
    """One firm's task. Its arguments are inside it, where Dask will not search them for keys of other tasks."""

    document: Document
    file: str
    files: Mapping[str, bytes] = field(repr=False)
    in_run: bool = False

    def __call__(self) -> dict[str, bytes] | str:
        """The files of the firm's run folder, or the message of its bad input."""
        clock = Clock()
        try:
            analysis = analyse(build_study(self.document, self.file, self.files.__getitem__, in_run=self.in_run), clock)
            return drawn(record("run", analysis), clock).contents()
        except InputError as error:
            return str(error)


@dataclass
class _Tally:
    """What is kept of each firm: its status, its figures and its draws."""

    folder: Path
    total: int
    seed: int
    clock: Clock
    firms: dict[int, dict[str, Any]] = field(default_factory=dict)
    waiting: dict[int, tuple[Entry, Sections]] = field(default_factory=dict)
    kept: list[FirmRun] = field(default_factory=list)

    def refuse(self, number: int, status: int, message: str) -> None:
        self._note(number, {"status": status, "message": message})

    def settle(self, number: int, result: dict[str, bytes] | str | Exception) -> None:
        """Take in what a firm's task gave: its files, the message of its bad input, or what broke it."""
        open_book_folder(self.folder)
        if isinstance(result, Exception):
            self.refuse(number, CRASHED, f"The run broke down: {type(result).__name__}: {result}")
        elif isinstance(result, str):
            self.refuse(number, BAD_INPUT, result)
        else:
            place = self.folder / firm_folder(self.waiting[number][1].firm.name)
            with kept_on_failure(lambda: result):
                replace_folder(place, result)
            self.keep(number, load(place), reused=False)

    def keep(self, number: int, run: Run, *, reused: bool) -> None:
        entry, sections = self.waiting[number]
        self.kept.append(read_run(number, run, sections, entry.shared_beliefs(), self.seed))
        self._note(number, self.kept[-1].about | {"folder": firm_folder(sections.firm.name), "reused": reused})

    def _note(self, number: int, about: dict[str, Any]) -> None:
        self.firms[number] = about
        self.waiting.pop(number, None)
        self.clock.tell("Firms", len(self.firms), self.total)


def run_firms(studies: Sequence[Entry], folder: Path, options: ClusterOptions, seed: int, clock: Clock) -> Book:
    """Run every firm that has no finished run in ``folder``. No cluster is started where all have."""
    tally = _Tally(folder, len(studies), seed, clock)
    pending, interruption = _pending(studies, tally), ""
    if (first := next(pending, None)) is not None:
        try:
            with connect(options, len(studies), clock) as cluster:
                _work(cluster, chain([first], pending), tally)
        except ClusterFault as fault:
            if not any(firm.get("reused") is False for firm in tally.firms.values()):
                raise
            interruption = str(fault)
            for _ in pending:  # Opening the remaining studies lists them, without holding their tables.
                pass
            for number in list(tally.waiting):
                tally.refuse(number, CRASHED, f"It was not run. {interruption}")
    firms = pd.DataFrame.from_dict(tally.firms, orient="index")
    return Book(firms, interruption=interruption) + book_of(sorted(tally.kept, key=lambda run: run.number))


def _pending(studies: Sequence[Entry], tally: _Tally) -> Iterator[tuple[int, Study]]:
    """Open the studies one at a time, settling those that are bad or finished."""
    for entry in studies:
        try:
            study = entry.study()
        except InputError as error:
            tally.refuse(entry.number, BAD_INPUT, str(error))
            continue
        tally.waiting[entry.number] = entry, study.sections
        if (stored := finished(tally.folder / firm_folder(study.sections.firm.name), study)) is not None:
            tally.keep(entry.number, stored, reused=True)
        else:
            yield entry.number, study


def _work(cluster: Cluster, pending: Iterator[tuple[int, Study]], tally: _Tally) -> None:
    in_hand: dict[Any, int] = {}
    threads = cluster.threads()
    while True:
        room = TASKS_PER_THREAD * max(threads, 1) - len(in_hand)
        for number, study in islice(pending, max(room, 0)):
            in_hand[cluster.submit(_Job(study.document, study.file, study.files, study.in_run))] = number
        if not in_hand:
            return
        results = cluster.collect(in_hand)
        threads = cluster.threads()  # It vets the workers, so it comes before any result is kept.
        for future, result in results.items():
            tally.settle(in_hand.pop(future), result)
