"""The plan of a report: the results, the validator's five questions, and an appendix."""

from __future__ import annotations

from collections import Counter
from dataclasses import dataclass
from typing import get_args

from firmrisk.data.results import Check, Question, Verdict, worst
from firmrisk.data.runs.run import Run
from firmrisk.reports import appendix, parts
from firmrisk.reports.common import scenarios
from firmrisk.reports.page import Grid, Place, Section

OPEN_RESULTS = 2
"""So many sections of results are shown unfolded."""


@dataclass(frozen=True)
class Heading:
    """A chapter's title, and the sections and checks that belong under it."""

    anchor: str
    title: str
    places: tuple[Place, ...]
    question: Question | None = None
    if_empty: str = ""
    """What to say where the run has nothing for it. Without this the chapter is left out."""


HEADINGS = (
    Heading("results", "Results", ("command", "joint", "results", "scenarios")),
    Heading("computation", "1. Did the computation work?", ("computation",), "computation", "No check applies."),
    Heading("fit", "2. Does the model fit?", ("fit",), "fit", "No fit was tested in this run."),
    Heading(
        "assumptions",
        "3. What do the assumptions decide?",
        ("assumptions", "limits"),
        "assumptions",
        "Not tested here: firmrisk validate does so.",
    ),
    Heading(
        "uncertainty",
        "4. How uncertain is the answer, and why?",
        ("uncertainty",),
        "uncertainty",
        "This run does not split the uncertainty by source.",
    ),
    Heading(
        "calibration",
        "5. Is the calibration in use still good?",
        ("calibration",),
        "calibration",
        "Not tested here: firmrisk recalibrate and firmrisk backtest do so.",
    ),
    Heading("appendix", "Inputs, parameters and provenance", ("parameters", "provenance"), "inputs"),
)


@dataclass(frozen=True)
class Chapter:
    """One heading with a run's evidence. ``verdict`` is the gravest of its checks, and ``None`` without any."""

    heading: Heading
    verdict: Verdict | None
    answer: str
    sections: list[Section]
    unfolded: int
    """So many of its first sections are shown unfolded."""


def sections(run: Run) -> list[Section]:
    """The sections that have anything to show, in order. No chart is drawn yet."""
    found = [*parts.sections(run), *scenarios.sections(run), *appendix.sections(run)]
    return sorted((each for each in found if each.items), key=lambda each: get_args(Place).index(each.place))


def chapters(run: Run) -> list[Chapter]:
    """The sections and the checks under their headings."""
    everything, found = sections(run), []
    for heading in HEADINGS:
        own = [section for section in everything if section.place in heading.places]
        checks = [check for check in run.checks if check.question == heading.question]
        unfolded = {"results": OPEN_RESULTS, "uncertainty": len(own), "calibration": len(own)}.get(heading.anchor, 0)
        if checks:
            listing = Section("The checks", heading.places[0], [_listing(checks)])
            found.append(Chapter(heading, worst(checks), _tally(checks), [*own, listing], unfolded))
        elif own or heading.if_empty:
            found.append(Chapter(heading, None, "" if own else heading.if_empty, own, unfolded))
    return found


def _listing(checks: list[Check]) -> Grid:
    return Grid(["Check", "Verdict", "Finding"], [[check.name, check.verdict, check.message] for check in checks])


def _tally(checks: list[Check]) -> str:
    count = Counter(check.verdict for check in checks)
    words: dict[Verdict, str] = {"fail": "failed", "warn": "warned", "pass": "passed"}
    return f"Checks: {', '.join(f'{count[verdict]} {word}' for verdict, word in words.items() if count[verdict])}."
