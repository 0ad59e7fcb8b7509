"""What a book takes from a firm's own run: its figures, its warnings and limits, and the draws of its PD."""

from __future__ import annotations

from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import astuple, dataclass
from functools import partial
from itertools import groupby
from typing import Any

import numpy as np
import pandas as pd

from firmrisk.data.parameters import Array
from firmrisk.data.results import REAL_WORLD, TRADING, Check, Figure, Meaning
from firmrisk.data.runs.draws import figure_draws
from firmrisk.data.runs.portfolio import CALIBRATED_PD, LEADING_PDS, STOPPED_PD
from firmrisk.data.runs.run import Run
from firmrisk.data.study.sections import Sections
from firmrisk.models.calibrated.hazards import study_hazards
from firmrisk.simulate.book.draws import Hazards, pairing
from firmrisk.simulate.book.totals import FIELDS
from firmrisk.workflows.portfolio.book import CHECK_FAILED, FIGURE_COLUMNS, Book


@dataclass(frozen=True)
class FirmRun:
    """One firm's part of a `Book`. ``hazards`` is ``(draw, year)`` by case, and ``None`` where the PD is known."""

    number: int
    about: dict[str, Any]
    figures: list[tuple[Any, ...]]
    hazards: Mapping[str, Array | None]
    concerns: list[Check]
    limits: list[str]


def read_run(number: int, run: Run, sections: Sections, shared: Sequence[str], seed: int) -> FirmRun:
    """``shared`` are the keys that the firm takes from a belief in the template, and ``seed`` is the book's."""
    failures = [check for check in run.checks if check.verdict == "fail"]
    in_use = run.results.get("in_use", {})
    about = {
        "status": CHECK_FAILED if failures else 0,
        "message": " ".join(check.message for check in failures),
        "verdict": run.verdict,
        "interval": run.results["interval"],
        "as_of": next((in_use[key] for key in ("orders.as_of", "market.as_of") if key in in_use), None),
    }
    rows: list[tuple[Any, ...]] = []
    hazards: dict[str, Array | None] = {}
    for name, case in {"": run.results, **run.results["scenarios"]}.items():
        meanings = {key: Meaning(**case["meanings"][key]) for key in case["figures"]}
        years = {key: meaning.horizon_years for key, meaning in meanings.items()}
        if sections.valuation and "valuation.below_debt" in years:
            years["valuation.below_debt"] = case.get("overrides", {}).get("valuation.years", sections.valuation.years)
        grades = {key: each["grade"] for key, each in case.get("grades", {}).items() if meanings[key].takes_a_grade}
        rows += [
            (number, name, part, key, meanings[key].measure, years[key], grades.get(key), *map(figure.get, FIELDS))
            for part in ("figures", "differences")
            for key, figure in case.get(part, {}).items()
            if not name or meanings[key].kind == "probability"
        ]
        found = [key for key in LEADING_PDS if case["figures"].get(key, {}).get("mean") is not None]
        if CALIBRATED_PD in found and years.get("orders.pd", years[CALIBRATED_PD]) != years[CALIBRATED_PD]:
            found.remove(CALIBRATED_PD)
        hazards[name] = None
        if any(check.name in (TRADING, f"scenarios.{name}.{TRADING}") for check in failures):
            rows.append((number, name, "figures", STOPPED_PD, REAL_WORLD, 1.0, None, *astuple(Figure.exact(1.0))))
        elif found and case["figures"][found[0]]["sd"]:
            keys = [key.removeprefix(f"scenarios.{name}.") for key in shared]
            hazards[name] = _hazards(
                run, name, found[0], sorted({k for k in keys if not k.startswith("scenarios.")}), seed
            )
    concerns = [check for check in run.checks if check.verdict != "pass"]
    return FirmRun(number, about, rows, hazards, concerns, _limits(run))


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
    from firmrisk.reports.page import Bullets

    lists = [item for section in parts.sections(run) if section.place == "limits" for item in section.items]
    origin = run.exhibits["calibrated_origin"]["sentence"] if "calibrated_origin" in run.exhibits else []
    return list(dict.fromkeys([*origin, *(each for item in lists if isinstance(item, Bullets) for each in item.items)]))


def book_of(runs: Sequence[FirmRun]) -> Book:
    """These firms together."""
    return Book(
        figures=pd.DataFrame([row for run in runs for row in run.figures], columns=FIGURE_COLUMNS),
        hazards=(partial(_stacked, runs),),
        concerns=tuple((run.number, check) for run in runs for check in run.concerns),
        limits=Counter(limit for run in runs for limit in run.limits),
    )


def _stacked(runs: Sequence[FirmRun], case: str) -> list[Hazards]:
    """One array for the firms that have the same number of years. A firm that lacks the case has its base case."""
    drawn = {run.number: each for run in runs if (each := run.hazards.get(case, run.hazards[""])) is not None}
    numbers = sorted(drawn, key=lambda number: drawn[number].shape)
    groups = [list(group) for _, group in groupby(numbers, key=lambda number: drawn[number].shape)]
    return [Hazards.stored(group, np.stack([drawn[number] for number in group], axis=1)) for group in groups]
