"""What ``default-rates`` reads: the counts of each grade and period, the grades' order, and those to forecast."""

from __future__ import annotations

import re
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Literal

import numpy as np
import pandas as pd

from firmrisk.data.errors import InputError
from firmrisk.data.inputs.master_scale import LAYOUT, MasterScale, master_scale_of
from firmrisk.data.inputs.options import RatesOptions
from firmrisk.data.inputs.orders.ratings import RatingScale, tidy
from firmrisk.data.inputs.rates.counts import GRADE, OBLIGORS, YEARLY_COHORTS, Counts, read_counts
from firmrisk.data.parameters import Array
from firmrisk.data.results import Check, Findings
from firmrisk.data.tables import Layout, MoneyUnit, Periods, Table, TableRef, name_key, read_table

MOST_GRADES, MOST_PERIODS = 100, 400
FEW_YEARS, FEW_DEFAULTS = 8, 20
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


@dataclass(frozen=True)
class RatesHistory:
    """``cells`` has a row for each grade and period with obligors: their two indices, obligors and defaults."""

    cells: pd.DataFrame
    order: GradeOrder
    periods: Periods
    table: Table
    findings: Findings

    @property
    def yearly(self) -> bool:
        """Whether the periods are years. Periods that are only numbered are taken for years."""
        return self.periods.step_months in (12, None)


def read_history(contents: Mapping[str, bytes], options: RatesOptions) -> RatesHistory:
    """``contents`` holds the bytes of each table by its option's name."""
    counts = read_counts(contents["table"], options.table, "default_rates", blank_pds=True)
    table, rows, periods = counts.table, counts.rows, counts.periods
    if isinstance(periods, InputError):
        raise periods
    for column, most in (("grade", MOST_GRADES), ("period", MOST_PERIODS)):
        if (count := rows[column].nunique()) > most:
            cause = f"there are {count:,} {column}s, and the limit is {most}"
            raise table.error(cause, f"Group the rows into fewer {column}s", column=column)
    if not rows["obligors"].any():
        raise table.error("no row has any obligors", "Correct the counts", column="obligors")
    scale = None
    if (ref := options.master_scale) is not None:
        scale = master_scale_of(read_table(contents["master_scale"], ref, LAYOUT, MoneyUnit("")))
    order = _order_grades(counts, scale)
    indexed = rows.assign(grade=pd.Index(order.grades).get_indexer(rows["grade"]), period=periods.of_row)
    cells = indexed.groupby(["grade", "period"])[["obligors", "defaults"]].sum().query("obligors > 0").reset_index()
    notes = [f"There is no period between {before} and {after}. The factor runs on." for before, after in periods.gaps]
    if periods.step_months is None:
        notes.append("The table does not say how long a period is, so each is taken for a year.")
    findings = counts.findings + Findings(tuple(_concerns(cells, order, periods)), tuple(notes))
    return RatesHistory(cells, order, periods, table, findings)


def _order_grades(counts: Counts, scale: MasterScale | None) -> GradeOrder:
    """By the master scale, by their names, by the table's own PDs, or else as they come in the file."""
    rows = counts.rows
    grades = list(rows["grade"].unique())
    if scale is not None:
        known = {name_key(name): step for step, name in enumerate(scale.grades)}
        for name in (name for name in grades if name_key(name) not in known):
            row = rows.index[rows["grade"] == name][0]
            raise counts.table.error(f"the master scale has no grade {name!r}", "Add it to the scale", row, "grade")
        return _placed({name: known[name_key(name)] for name in grades}, "master scale")
    order = order_by_name(grades)
    if order is not None and order.source == "agency letters":
        return order
    if order is None:
        source: Source = "file"
        if "pd" in rows and (pds := rows.groupby("grade")["pd"].mean()).notna().all():
            grades, source = list(pds[grades].sort_values(kind="stable").index), "stated PDs"
        order = _placed({name: step for step, name in enumerate(grades)}, source)
    if _trend(rows, order) < -REVERSED_Z:
        return replace(order, grades=order.grades[::-1], reversed=True)
    return order


def order_by_name(grades: Sequence[str]) -> GradeOrder | None:
    """The order of an agency's letters, or of other letters or numbers, which may run either way."""
    agency = RatingScale(tuple(grades))
    if agency.agency and any(len(tidy(name).strip("+-")) > 1 for name in grades):  # A, B, C are a bank's own.
        return _placed(dict(zip(grades, agency.notches / 3, strict=True)), "agency letters")
    named = _naturally_sorted(grades)
    return _placed({name: step for step, name in enumerate(named)}, "letters or numbers") if named else None


def _placed(steps: Mapping[str, float], source: Source) -> GradeOrder:
    """``steps`` counts whole grades. Fewer than five do not fill the scale."""
    grades = tuple(sorted(steps, key=steps.__getitem__))
    values = np.array([steps[name] for name in grades], dtype=np.float64)
    return GradeOrder(grades, (values - (values[0] + values[-1]) / 2) / max(np.ptp(values) / 2, 2.0), source)


def _naturally_sorted(grades: Sequence[str]) -> list[str]:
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


def _concerns(cells: pd.DataFrame, order: GradeOrder, periods: Periods) -> Iterator[Check]:
    months = periods.step_months or 12
    if (years := len(periods.labels) * months / 12) < FEW_YEARS:
        message = (
            f"The history has few periods ({len(periods.labels)}), so the correlation and its persistence come largely "
            "from their priors. The long-run averages may be those of a good or a bad stretch. The PDs' intervals "
            "allow for that, and the plug-in values and the most prudent PDs do not."
        )
        advice = "Give a column period that covers a whole credit cycle."
        yield Check("default_rates.few_periods", "warn", message, years, FEW_YEARS, advice)
    if (defaults := int(cells["defaults"].sum())) < FEW_DEFAULTS:
        message = f"The history has few defaults ({defaults}), so the priors decide much of each PD."
        advice = "Compare the most prudent PDs, which need no prior, and try other priors."
        yield Check("default_rates.few_defaults", "warn", message, defaults, FEW_DEFAULTS, advice)
    if months != 12:
        message = (
            f"The periods lie {months} months apart, so each PD is for the time within which a row's defaults were "
            "counted, which may not be a year. Where these times overlap, the intervals are too narrow."
        )
        yield Check("default_rates.period_length", "warn", message, months, 12, YEARLY_COHORTS)
    if cells["period"].max() < len(periods.labels) - 1:
        message = f"The last period, {periods.labels[-1]}, has no obligors, so the forecast is for the one after it."
        yield Check("default_rates.empty_period", "warn", message, advice="Delete its rows.")
    if order.reversed:
        message = f"Defaults fall along the order of the grades, so it is reversed: {order.grades[0]} is the best."
        yield Check("default_rates.reversed", "warn", message, advice="Confirm the order with a master scale.")
    elif order.source == "file":
        message = (
            f"The grades' names give no order, so they are taken as they come in the file, from the best: "
            f"{', '.join(order.grades)}. Every PD rests on this order."
        )
        yield Check("default_rates.file_order", "warn", message, advice="Confirm the order with a master scale.")
    totals = cells.groupby("grade")[["obligors", "defaults"]].sum()
    for index in totals.query("defaults == obligors and obligors >= 5").index[:1]:
        message = f"Every obligor of grade {order.grades[index]} defaults, which bends the line that pools the grades."
        advice = "If the grade holds obligors that were in default already, leave it out."
        yield Check("default_rates.defaulted_grade", "warn", message, advice=advice)


def read_cohorts(content: bytes, ref: TableRef, grades: Sequence[str]) -> pd.DataFrame:
    """Rows to forecast, by their number in the file: the index of each one's ``grade``, and its ``obligors``."""
    table = read_table(content, ref, Layout((GRADE, OBLIGORS)), MoneyUnit(""))
    frame = table.frame
    if "obligors" not in frame or ("grade" not in frame and len(grades) > 1):
        raise table.error("a forecast needs the columns grade and obligors", "Add the one that is missing")
    names = frame.get("grade", pd.Series(grades[0], frame.index))
    index = names.map(name_key).map({name_key(name): place for place, name in enumerate(grades)})
    for row in frame.index[index.isna()][:1]:
        remedy = f"Use one of: {', '.join(grades)}. Or fit again, with a row of 0 obligors for it"
        raise table.error(f"the history has no grade {names[row]!r}", remedy, row, "grade")
    return pd.DataFrame({"grade": index.astype(np.int64), "obligors": frame["obligors"]})
