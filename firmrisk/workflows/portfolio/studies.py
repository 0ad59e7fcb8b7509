"""Each firm's study as one Dask task, and what the book takes from its run.

The client reads and writes every file, so workers need no shared disk.
"""

from __future__ import annotations

from collections import Counter
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import astuple, dataclass, field
from functools import partial
from itertools import chain, groupby, islice
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from firmrisk.data.errors import InputError
from firmrisk.data.parameters import Array
from firmrisk.data.progress import Clock
from firmrisk.data.results import REAL_WORLD, TRADING, Check, Figure, Meaning, last_date
from firmrisk.data.runs.draws import figure_draws
from firmrisk.data.runs.folders import kept_on_failure, write_folder
from firmrisk.data.runs.portfolio import CALIBRATED_PD, STOPPED_PD, finished, firm_folder, open_book_folder
from firmrisk.data.runs.run import Run, load
from firmrisk.data.study.sections import Sections
from firmrisk.data.study.study import Study
from firmrisk.models.calibrated.hazards import study_hazards
from firmrisk.simulate.book.draws import Hazards, pairing
from firmrisk.simulate.book.totals import FIELDS, leading_pds
from firmrisk.steps.analysis import analyse
from firmrisk.toolkit.record import record, with_report
from firmrisk.workflows.portfolio.book import BAD_INPUT, CHECK_FAILED, CRASHED, FIGURE_COLUMNS, Book
from firmrisk.workflows.portfolio.cluster import Cluster, ClusterFault, ClusterOptions, connect

TASKS_PER_THREAD = 2
"""Firms submitted at once for each worker thread. More would only hold their tables in memory."""


class Entry(NamedTuple):
    """A firm with a study of its own, and the keys that it takes from a belief in the template."""

    number: int
    study: Callable[[], Study]
    shared_beliefs: Callable[[], list[str]] = list


@dataclass(frozen=True)
class _FirmRun:
    """One firm's part of a `Book`. ``hazards`` is ``(draw, year)`` by case, and ``None`` where the PD is known."""

    number: int
    about: dict[str, Any]
    figures: list[tuple[Any, ...]]
    hazards: Mapping[str, Array | None]
    concerns: list[Check]
    limits: list[str]


def _run_study(study: Study) -> dict[str, bytes] | str:
    """One firm's task. It gives the files of the firm's run folder, or the message of its bad input."""
    clock = Clock()
    try:
        return with_report(record("run", analyse(study, clock)), clock).contents()
    except InputError as error:
        return str(error)


@dataclass
class _Collector:
    """What is kept of each firm: its status, its figures and its draws."""

    folder: Path
    total: int
    seed: int
    clock: Clock
    firms: dict[int, dict[str, Any]] = field(default_factory=dict)
    waiting: dict[int, tuple[Entry, Sections]] = field(default_factory=dict)
    kept: list[_FirmRun] = field(default_factory=list)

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
                write_folder(place, result, force=True, in_book=True)
            self.keep(number, load(place), reused=False)

    def keep(self, number: int, run: Run, *, reused: bool) -> None:
        entry, sections = self.waiting[number]
        self.kept.append(_read_run(number, run, sections, entry.shared_beliefs(), self.seed))
        self._note(number, self.kept[-1].about | {"folder": firm_folder(sections.firm.name), "reused": reused})

    def _note(self, number: int, about: dict[str, Any]) -> None:
        self.firms[number] = about
        self.waiting.pop(number, None)
        self.clock.tell("Firms", len(self.firms), self.total)


def run_firms(studies: Sequence[Entry], folder: Path, options: ClusterOptions, seed: int, clock: Clock) -> Book:
    """Run every firm that has no finished run in ``folder``. No cluster is started where all have."""
    collector = _Collector(folder, len(studies), seed, clock)
    pending, interruption = _pending(studies, collector), ""
    if (first := next(pending, None)) is not None:
        try:
            with connect(options, len(studies), clock) as cluster:
                _work(cluster, chain([first], pending), collector)
        except ClusterFault as fault:
            if not any(firm.get("reused") is False for firm in collector.firms.values()):
                raise
            interruption = str(fault)
            for _ in pending:  # Opening the remaining studies lists them, without holding their tables.
                pass
            for number in list(collector.waiting):
                collector.refuse(number, CRASHED, f"It was not run. {interruption}")
    runs = sorted(collector.kept, key=lambda run: run.number)
    return Book(
        firms=pd.DataFrame.from_dict(collector.firms, orient="index"),
        figures=pd.DataFrame([row for run in runs for row in run.figures], columns=FIGURE_COLUMNS),
        hazards=(partial(_stacked, runs),),
        concerns=tuple((run.number, check) for run in runs for check in run.concerns),
        limits=Counter(limit for run in runs for limit in run.limits),
        interruption=interruption,
    )


def _pending(studies: Sequence[Entry], collector: _Collector) -> Iterator[tuple[int, Study]]:
    """Open the studies one at a time, settling those that are bad or finished."""
    for entry in studies:
        try:
            study = entry.study()
        except InputError as error:
            collector.refuse(entry.number, BAD_INPUT, str(error))
            continue
        collector.waiting[entry.number] = entry, study.sections
        if (stored := finished(collector.folder / firm_folder(study.sections.firm.name), study)) is not None:
            collector.keep(entry.number, stored, reused=True)
        else:
            yield entry.number, study


def _work(cluster: Cluster, pending: Iterator[tuple[int, Study]], collector: _Collector) -> None:
    submitted: dict[Any, int] = {}
    threads = cluster.threads()
    while True:
        room = TASKS_PER_THREAD * max(threads, 1) - len(submitted)
        for number, study in islice(pending, max(room, 0)):
            # As an argument of its own, Dask would search the study for the keys of other tasks.
            submitted[cluster.submit(partial(_run_study, study))] = number
        if not submitted:
            return
        results = cluster.collect(submitted)
        threads = cluster.threads()  # It vets the workers, so it comes before any result is kept.
        for future, result in results.items():
            collector.settle(submitted.pop(future), result)


def _read_run(number: int, run: Run, sections: Sections, shared: Sequence[str], seed: int) -> _FirmRun:
    """``shared`` are the keys that the firm takes from a belief in the template, and ``seed`` is the book's."""
    failures = [check for check in run.checks if check.verdict == "fail"]
    about = {
        "status": CHECK_FAILED if failures else 0,
        "message": " ".join(check.message for check in failures),
        "verdict": run.verdict,
        "interval": run.results["interval"],
        "as_of": last_date(run.results),
    }
    rows: list[tuple[Any, ...]] = []
    hazards: dict[str, Array | None] = {}
    for name, case in {"": run.results, **run.results["scenarios"]}.items():
        meanings = {key: Meaning(**case["meanings"][key]) for key in case["figures"]}
        years = {key: meaning.horizon_years for key, meaning in meanings.items()}
        if sections.valuation and "valuation.below_debt" in years:
            years["valuation.below_debt"] = case.get("overrides", {}).get("valuation.years", sections.valuation.years)
        grades = {key: each["grade"] for key, each in case.get("grades", {}).items() if meanings[key].takes_a_grade}
        own = [
            (number, name, part, key, meanings[key].measure, years[key], grades.get(key), *map(figure.get, FIELDS))
            for part in ("figures", "differences")
            for key, figure in case.get(part, {}).items()
            if not name or meanings[key].kind == "probability"
        ]
        rows += own
        leading = leading_pds(pd.DataFrame(own, columns=FIGURE_COLUMNS).query("part == 'figures'"))
        hazards[name] = None
        if any(check.name in (TRADING, f"scenarios.{name}.{TRADING}") for check in failures):
            rows.append((number, name, "figures", STOPPED_PD, REAL_WORLD, 1.0, None, *astuple(Figure.exact(1.0))))
        elif leading["sd"].any():
            keys = {key.removeprefix(f"scenarios.{name}.") for key in shared}
            in_this_case = sorted(key for key in keys if not key.startswith("scenarios."))
            hazards[name] = _hazards(run, name, leading.loc[number, "figure"], in_this_case, seed)
    concerns = [check for check in run.checks if check.verdict != "pass"]
    return _FirmRun(number, about, rows, hazards, concerns, _limits(run))


def _hazards(run: Run, case: str, name: str, shared: Sequence[str], seed: int) -> Array:
    """The PD at each of the book's draws, cleared of simulation noise and with the figure's own mean.

    A curve's PD is averaged over its period effect, since the book's correlation supplies the bad year.
    """
    figure = (run.scenarios[case] if case else run).figures[name]
    draws = figure_draws(run, name, case or None)
    pds, seeds = draws.to_numpy(), (run.provenance["seed"], seed)
    own = pairing(pds, draws["draw"].to_numpy(), shared, run.results["firm"]["name"], seeds)
    hazards = study_hazards(run, case or None, own) if name == CALIBRATED_PD else None
    if hazards is None:
        kept = min((figure.sd or 0) / (pds.std() or 1), 1)
        hazards = (pds.mean() + kept * (pds[own] - pds.mean()))[:, None]
    hazards[:, 0] *= (figure.mean or 0) / (hazards[:, 0].mean() or 1)
    return np.asarray(np.clip(hazards, 0, 1))


def _limits(run: Run) -> list[str]:
    from firmrisk.reports import parts  # Matplotlib is slow to load.

    origin = run.exhibits["calibrated_origin"]["sentence"] if "calibrated_origin" in run.exhibits else []
    return list(dict.fromkeys(chain(origin, *parts.limits(run))))


def _stacked(runs: Sequence[_FirmRun], case: str) -> list[Hazards]:
    """One array for the firms that have the same number of years. A firm that lacks the case has its base case."""
    drawn = {run.number: each for run in runs if (each := run.hazards.get(case, run.hazards[""])) is not None}
    numbers = sorted(drawn, key=lambda number: drawn[number].shape)
    groups = [list(group) for _, group in groupby(numbers, key=lambda number: drawn[number].shape)]
    return [Hazards.stored(group, np.stack([drawn[number] for number in group], axis=1)) for group in groups]
