"""What a run finds: figures, checks, notes and the tables behind its charts."""

from __future__ import annotations

import math
import re
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from typing import Any, Literal

import pandas as pd

Verdict = Literal["pass", "warn", "fail"]
Question = Literal["inputs", "computation", "fit", "assumptions", "uncertainty", "calibration"]
Kind = Literal["probability", "fraction", "money", "number"]
Measure = Literal["risk-neutral", "real-world"]
RISK_NEUTRAL: Measure = "risk-neutral"
REAL_WORLD: Measure = "real-world"
TRADING = "orders.trading"
"""The check that fails where a firm has stopped selling."""


@dataclass(frozen=True)
class Figure:
    """One result. ``lower`` and ``upper`` span parameter uncertainty; ``mcse`` is the error of ``mean``.

    For an outcome, such as next year's orders, ``median``, ``sd``, ``lower`` and ``upper`` are predictive.
    A value that does not exist is ``None``.
    """

    mean: float | None
    median: float | None
    sd: float | None
    lower: float | None
    upper: float | None
    mcse: float | None
    plug_in: float | None

    @classmethod
    def exact(cls, value: float | None) -> Figure:
        """A figure with neither uncertainty nor error. NaN is a value that does not exist."""
        if value is None or math.isnan(value):
            return cls(None, None, None, None, None, None, None)
        return cls(value, value, 0.0, value, value, 0.0, value)


@dataclass(frozen=True)
class Meaning:
    """How a figure is named and shown to a reader."""

    label: str
    kind: Kind
    headline: bool = False
    """Shown on the first screen, and followed by the budget, sensitivity, recalibration and monitoring."""
    outcome: bool = False
    """Its interval is predictive: it holds outcome risk as well as parameter uncertainty."""
    lead: Literal["mean", "median"] = "mean"
    """The summary to quote first: the median where the posterior has a heavy tail."""
    measure: Measure | None = None
    """The probability measure of a PD, or of a figure made from PDs. The label then ends with it."""

    def __post_init__(self) -> None:
        if self.measure is not None:
            bare = self.label.replace(f", {RISK_NEUTRAL}", "").replace(f", {REAL_WORLD}", "")
            object.__setattr__(self, "label", f"{bare}, {self.measure}")

    @property
    def horizon_years(self) -> float | None:
        """The horizon that a PD's label states, such as ``12 months`` or ``5 years``."""
        found = re.search(r"\b(\d[\d.]*) (month|year)s?\b", self.label)
        if found is None or self.measure is None:
            return None
        return float(found[1]) / (12 if found[2] == "month" else 1)

    @property
    def takes_a_grade(self) -> bool:
        """Whether it is a headline PD over one year, which is what a master scale is made for."""
        return self.headline and self.kind == "probability" and self.horizon_years == 1


def leading_first(meanings: Mapping[str, Meaning]) -> list[str]:
    """The headline figures' names: the calibrated PD, then the figures of all risks together, then the rest.

    A ledger that is studied over another horizon than the curve's leads with its own PD.
    """
    order = ["calibrated", "firm"]
    if len({meanings[name].horizon_years for name in ("calibrated.pd", "orders.pd") if name in meanings}) > 1:
        order = ["firm", "orders", "calibrated"]
    rank = {model: place for place, model in enumerate(order)}
    names = [name for name, meaning in meanings.items() if meaning.headline]
    return sorted(names, key=lambda name: rank.get(name.partition(".")[0], len(order)))


def last_date(results: Mapping[str, Any]) -> str | None:
    """The last month of a run's orders, or else the last day of its prices."""
    in_use = results.get("in_use", {})
    return next((in_use[key] for key in ("orders.as_of", "market.as_of") if key in in_use), None)


def measures_of(meanings: Mapping[str, Meaning]) -> dict[str, Measure]:
    """The measure of each figure that has one, by the figure's name."""
    return {name: meaning.measure for name, meaning in meanings.items() if meaning.measure is not None}


@dataclass(frozen=True)
class Check:
    """One piece of evidence: a verdict, what was found, and what to do about it."""

    name: str
    verdict: Verdict
    message: str
    value: float | None = None
    threshold: float | None = None
    advice: str = ""
    """What to do. Shown only where the check does not pass."""
    question: Question = "inputs"
    """The validator's question that it helps to answer."""


Remark = Check | str
"""A check, or a note."""


@dataclass(frozen=True)
class Findings:
    """Checks, notes and named tables. ``a + b`` joins two sets."""

    checks: tuple[Check, ...] = ()
    notes: tuple[str, ...] = ()
    """Plain sentences on what was understood or assumed."""
    exhibits: Mapping[str, pd.DataFrame] = field(default_factory=dict)
    """Tidy tables of text, numbers and booleans, stored with the run. The index is not kept."""

    @classmethod
    def of(cls, *remarks: Remark, **tables: pd.DataFrame) -> Findings:
        """These checks and notes in their order, and those of the tables that are not empty."""
        checks = tuple(each for each in remarks if isinstance(each, Check))
        notes = tuple(each for each in remarks if isinstance(each, str))
        return cls(checks, notes, {name: table for name, table in tables.items() if not table.empty})

    @property
    def concerns(self) -> dict[str, Verdict]:
        """The verdict of each check that did not pass, by its name."""
        return {check.name: check.verdict for check in self.checks if check.verdict != "pass"}

    def __add__(self, other: Findings) -> Findings:
        return Findings(self.checks + other.checks, self.notes + other.notes, {**self.exhibits, **other.exhibits})


def stack(parts: Iterable[Findings]) -> Findings:
    """Join findings whose tables of the same name continue one another."""
    parts = list(parts)
    names = dict.fromkeys(name for part in parts for name in part.exhibits)
    tables = {
        name: pd.concat([part.exhibits[name] for part in parts if name in part.exhibits], ignore_index=True)
        for name in names
    }
    return sum(parts, Findings()) + Findings(exhibits=tables)


def worst(checks: Iterable[Check]) -> Verdict:
    """The gravest verdict among ``checks``."""
    verdicts = {check.verdict for check in checks}
    return "fail" if "fail" in verdicts else "warn" if "warn" in verdicts else "pass"


def has_stopped(checks: Iterable[Check]) -> bool:
    """Whether the firm has stopped trading, so that no PD of a going concern describes it."""
    return any(check.name == TRADING and check.verdict == "fail" for check in checks)


def grade(*, warn: bool, fail: bool = False) -> Verdict:
    """The verdict that two conditions amount to."""
    return "fail" if fail else "warn" if warn else "pass"
