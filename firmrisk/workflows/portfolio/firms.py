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
from firmrisk.data.study.study import Study, build_study
from firmrisk.simulate.book.totals import FIELDS, LEADING_PDS
from firmrisk.steps.analysis import analyse
from firmrisk.toolkit.record import drawn, record
from firmrisk.workflows.portfolio.cluster import Cluster, ClusterFault, ClusterOptions, connect
from firmrisk.workflows.portfolio.summary import BAD_INPUT, CHECK_FAILED, CRASHED, FIGURE_COLUMNS, Book

_PARTS = ("figures", "differences")
TASKS_PER_THREAD = 2
"""Firms in hand for each worker thread. More would only hold their tables in memory."""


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

    def settle(self, number: int, result: dict[str, bytes] | str | Exception) -> None:
        """Take in what a firm's task gave: its files, the message of its bad input, or what broke it."""
        open_book_folder(self.folder)
        if isinstance(result, Exception):
            self.refuse(number, CRASHED, f"The run broke down: {type(result).__name__}: {result}")
        elif isinstance(result, str):
            self.refuse(number, BAD_INPUT, result)
        else:
            place = self.folder / self.firms[number]["folder"]
            with kept_on_failure(lambda: result):
                replace_folder(place, result)
            self.keep(number, load(place), reused=False)

    def keep(self, number: int, result: Run, *, reused: bool) -> None:
        failures = " ".join(check.message for check in result.checks if check.verdict == "fail")
        self.firms[number] |= {
            "status": CHECK_FAILED if failures else 0,
            "message": failures,
            "verdict": result.verdict,
            "reused": reused,
            "interval": result.results["interval"],
        }
        grades = result.results.get("grades", {})
        for name in [name for name in LEADING_PDS if name in grades][:1]:
            self.firms[number]["grade"] = grades[name]["grade"]
        parts = [("", "figures", result.results)]
        parts += [(name, part, case) for name, case in result.results["scenarios"].items() for part in _PARTS]
        meanings = result.meanings
        for scenario, part, case in parts:
            measures = case.get("measures", result.measures)
            self.figures += [
                (number, scenario, part, name, meanings[name].label, measures.get(name), *map(figure.get, FIELDS))
                for name, figure in case[part].items()
                if not scenario or meanings[name].kind == "probability"
            ]
        self._count()

    def _count(self) -> None:
        self.done += 1
        self.clock.tell("Firms", self.done, self.total)


def run_firms(studies: Sequence[Entry], folder: Path, options: ClusterOptions, clock: Clock) -> Book:
    """Run every firm that has no finished run in ``folder``. No cluster is started where all have."""
    tally = _Tally(folder, len(studies), clock)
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
            for number in [number for number, firm in tally.firms.items() if "status" not in firm]:
                tally.refuse(number, CRASHED, f"It was not run. {interruption}")
    firms = pd.DataFrame.from_dict(tally.firms, orient="index")
    return Book(firms, pd.DataFrame(tally.figures, columns=FIGURE_COLUMNS), interruption)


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
