"""The order of a table's grades from the best to the worst, and their places on the scale."""

from __future__ import annotations

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Literal

import numpy as np
import pandas as pd

from firmrisk.data.inputs.master_scale import MasterScale
from firmrisk.data.inputs.orders.ratings import RatingScale, tidy
from firmrisk.data.inputs.rates.counts import Counts
from firmrisk.data.parameters import Array
from firmrisk.data.tables import name_key

Source = Literal["master scale", "agency letters", "letters or numbers", "stated PDs", "file"]
REVERSED_Z = 3.0
"""A scale that may run either way is reversed where defaults fall along it by this many standard errors."""
_NUMBERED = re.compile(r"([A-Z]?)(?:(\d+(?:\.\d+)?)(\D*?))?([+-]?)")


@dataclass(frozen=True)
class GradeOrder:
    """Grades from the best to the worst, and what put them so."""

    grades: tuple[str, ...]
    place: Array
    """``(grade,)``: from -1 for the best to 1 for the worst, or less where the grades span little of a scale."""
    source: Source
    reversed: bool = False


def order_grades(counts: Counts, scale: MasterScale | None) -> GradeOrder:
    """By the master scale, by their names, by the table's own PDs, or else as they come in the file."""
    rows = counts.rows
    grades = list(rows["grade"].unique())
    if scale is not None:
        known = {name_key(name): step for step, name in enumerate(scale.grades)}
        for name in (name for name in grades if name_key(name) not in known):
            row = rows.index[rows["grade"] == name][0]
            raise counts.table.error(f"the master scale has no grade {name!r}", "Add it to the scale", row, "grade")
        return _placed({name: known[name_key(name)] for name in grades}, "master scale")
    agency = RatingScale(tuple(grades))
    if agency.agency and any(len(tidy(name).strip("+-")) > 1 for name in grades):  # A, B, C are a bank's own.
        return _placed(dict(zip(grades, agency.notches / 3, strict=True)), "agency letters")
    source: Source = "file"
    if named := _by_name(grades):
        grades, source = named, "letters or numbers"
    elif "pd" in rows and (pds := rows.groupby("grade")["pd"].mean()).notna().all():
        grades, source = list(pds[grades].sort_values(kind="stable").index), "stated PDs"
    order = _placed({name: step for step, name in enumerate(grades)}, source)
    if _trend(rows, order) < -REVERSED_Z:
        return GradeOrder(order.grades[::-1], order.place, source, reversed=True)
    return order


def _placed(steps: Mapping[str, float], source: Source) -> GradeOrder:
    """``steps`` counts whole grades. Fewer than five do not fill the scale."""
    grades = tuple(sorted(steps, key=steps.__getitem__))
    values = np.array([steps[name] for name in grades], dtype=np.float64)
    return GradeOrder(grades, (values - (values[0] + values[-1]) / 2) / max(np.ptp(values) / 2, 2.0), source)


def _by_name(grades: Sequence[str]) -> list[str]:
    """Names such as A, B1, 2a, 3+, "4 Weak" or "Grade 10" in their natural order; nothing if any is unlike these."""
    words = [re.findall(r"\d+(?:\.\d+)?|[^\W\d_]+|[+-]$", " ".join(map(tidy, name.split()))) for name in grades]
    shared, keys = set(words[0]).intersection(*words), {}
    for grade, own in zip(grades, words, strict=True):
        if not (match := _NUMBERED.fullmatch("".join(word for word in own if word not in shared))):
            return []
        keys[grade] = (match[1], float(match[2] or 0), match[3] or "", ("+", "", "-").index(match[4]))
    return sorted(grades, key=keys.__getitem__)


def _trend(rows: pd.DataFrame, order: GradeOrder) -> float:
    """Cochran and Armitage's z for a default rate that rises along the order."""
    obligors, defaults = rows.groupby("grade")[["obligors", "defaults"]].sum().loc[list(order.grades)].to_numpy().T
    rate, centred = defaults.sum() / obligors.sum(), order.place - np.average(order.place, weights=obligors)
    variance = rate * (1 - rate) * (obligors @ centred**2)
    return float(defaults @ centred / np.sqrt(variance)) if variance > 1e-12 else 0.0
