"""What ``default-rates`` reads: the counts of each grade and period, and the grades to forecast."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from firmrisk.data.errors import InputError
from firmrisk.data.inputs import master_scale
from firmrisk.data.inputs.options import TableOptions
from firmrisk.data.inputs.rates.counts import GRADE, OBLIGORS, read_counts
from firmrisk.data.inputs.rates.grades import GradeOrder, order_grades
from firmrisk.data.results import Check, Findings
from firmrisk.data.study.schema import Level
from firmrisk.data.tables import Layout, MoneyUnit, Periods, Table, TableRef, name_key, read_table

MOST_GRADES, MOST_PERIODS = 100, 400
FEW_YEARS, FEW_DEFAULTS = 8, 20


class RatesOptions(TableOptions):
    """The arguments of `firmrisk.default_rates`."""

    master_scale: TableRef | None = None
    quantile: Level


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
        scale = master_scale.master_scale_of(
            read_table(contents["master_scale"], ref, master_scale.LAYOUT, MoneyUnit(""))
        )
    order = order_grades(counts, scale)
    indexed = rows.assign(grade=pd.Index(order.grades).get_indexer(rows["grade"]), period=periods.of_row)
    cells = indexed.groupby(["grade", "period"])[["obligors", "defaults"]].sum().query("obligors > 0").reset_index()
    notes = [f"There is no period between {before} and {after}. The factor runs on." for before, after in periods.gaps]
    if periods.step_months is None:
        notes.append("The table does not say how long a period is, so each is taken for a year.")
    findings = counts.findings + Findings(tuple(_concerns(cells, order, periods)), tuple(notes))
    return RatesHistory(cells, order, periods, table, findings)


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
        advice = "For one-year PDs, give one cohort a year with its defaults within twelve months."
        yield Check("default_rates.period_length", "warn", message, months, 12, advice)
    if order.reversed:
        message = f"Defaults fall along the order of the grades, so it is reversed: {order.grades[0]} is the best."
        yield Check("default_rates.reversed", "warn", message, advice="Confirm the order with a master scale.")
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
