"""The table of a backtest: PDs beside observed defaults, by grade or by obligor."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from dataclasses import replace

import pandas as pd

from firmrisk.data.errors import InputError, suggest
from firmrisk.data.inputs.rates.counts import YEARLY_COHORTS, Counts, read_counts, vet_defaulted_already
from firmrisk.data.inputs.rates.history import order_by_name
from firmrisk.data.results import Check, Findings
from firmrisk.data.study.schema import Range
from firmrisk.data.tables import Table, TableRef, name_key

PD_RANGE = Range(above=0, below=1, unit="fraction")


def read_outcomes(content: bytes, ref: TableRef, pds: Mapping[str, float]) -> Counts:
    """The counts, with each row's ``pd`` and its grade's ``rank``, from 0. ``pds`` serves a table that has no PDs."""
    counts = read_counts(content, ref, "backtest")
    table = counts.table
    rows = counts.rows.assign(pd=_pds(table, counts.rows, pds))
    totals = rows.assign(expected=rows["pd"] * rows["obligors"]).groupby("grade")[["expected", "obligors"]].sum()
    for grade in totals.index[(totals["expected"] == 0) | (totals["expected"] == totals["obligors"])][:1]:
        cause = f"grade {grade!r} has no obligors, or a PD of exactly 0 or 1, which no test can judge"
        table.refuse_rows(rows["grade"] == grade, cause, "Give its PD between 0 and 1, or leave the grade out")
    grades, doubts = _rank_grades(rows)
    doubts += [*_vet_pd_unit(table, ref, rows), *vet_defaulted_already(rows["pd"], "backtest"), *_vet_periods(counts)]
    rows["rank"] = grades.get_indexer(pd.Index(rows["grade"]))
    return replace(counts, rows=rows, findings=counts.findings + Findings.of(*doubts))


def _rank_grades(rows: pd.DataFrame) -> tuple[pd.Index, list[Check]]:
    """The grades from the best: by name, unless some period's PDs say otherwise, and then by mean PD.

    Mean PDs alone do not tell apart grades at a floor, and can cross where the PDs were changed between periods.
    """
    expected = rows.assign(expected=rows["pd"] * rows["obligors"])
    sums = expected.groupby(["grade", "period"], sort=False)[["expected", "obligors"]].sum()
    totals = sums.groupby("grade", sort=False).sum()
    pds, by_period = ((each["expected"] / each["obligors"]).round(12) for each in (totals, sums))
    if order := order_by_name(list(pds.index)):
        best_first = pds[order.grades[0]] <= pds[order.grades[-1]]
        pds = pds[list(order.grades if best_first else order.grades[::-1])]
        yearly = by_period.unstack().loc[pds.index]
        if not (yearly < yearly.cummax()).any(axis=None):
            return pds.index, []
    pds = pds.sort_values(kind="stable")
    if order or pds.is_unique:
        return pds.index, []
    tied = ", ".join(pds.index[pds.duplicated(keep=False)])
    message = f"These grades share a PD and their names give no order, so they rank as they come in the file: {tied}."
    return pds.index, [Check("backtest.file_order", "warn", message, advice="Number the grades from the best.")]


def _vet_periods(counts: Counts) -> Iterator[Check]:
    if not isinstance(counts.periods, InputError) and (months := counts.periods.step_months) not in (12, None):
        message = (
            f"The periods lie {months} months apart. One-year PDs pass too easily if a row has the defaults of one "
            "period, and fail too easily if the rows' years overlap."
        )
        yield Check("backtest.period_length", "warn", message, months, 12, YEARLY_COHORTS)


def _vet_pd_unit(table: Table, ref: TableRef, rows: pd.DataFrame) -> Iterator[Check]:
    """PDs in per cent that are all below 1 pass for fractions, and then every grade passes its test."""
    expected, observed = float((rows["pd"] * rows["obligors"]).sum()), int(rows["defaults"].sum())
    excess = 10 if rows["pd"].max() >= 0.1 else 20  # Few books in per cent have no PD of 0.1 or more.
    if "pd" not in table.frame or "pd" in table.with_units or expected < excess * (observed + 1):
        return
    message = f"The PDs predict {expected:,.0f} defaults, and there are {observed:,}. They may be in per cent."
    in_per_cent, as_fraction = (ref.with_key("unit", {"pd": unit}) for unit in ("%", "fraction"))
    yield Check("backtest.pd_unit", "warn", message, advice=f"Give the table as {in_per_cent} or {as_fraction}.")


def _pds(table: Table, rows: pd.DataFrame, pds: Mapping[str, float]) -> pd.Series:
    if "pd" in rows:
        if pds:
            raise table.error("the table has PDs, and --pd gives others", "Leave out --pd", column="pd")
        return rows["pd"]
    if not pds:
        remedy = "Head the PDs' column pd, or give each grade's PD, as in --pd BBB=0.002"
        raise table.error("there is no column pd", remedy)
    grades = {name_key(grade): grade for grade in rows["grade"].unique()}
    for grade, value in pds.items():
        if name_key(grade) not in grades:
            raise InputError(f"no row has the grade {grade!r}", table.file, "--pd", suggest(grade, grades.values()))
        if not PD_RANGE.holds(value):
            raise InputError(PD_RANGE.fault(value), place=f"--pd {grade}")
    found = rows["grade"].map({grades[name_key(grade)]: value for grade, value in pds.items()})
    for row in rows.index[found.isna()][:1]:
        raise table.error(f"grade {rows['grade'][row]!r} has no PD", "Give it with --pd", row=row, column="grade")
    return found
