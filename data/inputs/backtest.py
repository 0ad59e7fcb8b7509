"""The table of a backtest: PDs beside observed defaults, by grade or by obligor."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass

import pandas as pd

from firmrisk.data.errors import InputError, suggest
from firmrisk.data.study.schema import Range
from firmrisk.data.tables import Column, Layout, Table, TableRef, name_key, parse_money_unit, read_table

ONE_GRADE = "all"
PD_RANGE = Range(above=0, below=1, unit="fraction")
_DEFAULTS = ("default", "defaulted", "default_flag", "デフォルト数", "デフォルト件数", "デフォルト", "倒産件数")
_LAYOUT = Layout(
    (
        Column("grade", "name", required=False, aliases=("rating", "pool", "格付", "格付け")),
        Column("pd", "fraction", required=False, aliases=("デフォルト確率",), at_least=0, at_most=1),
        Column("obligors", "integer", required=False, aliases=("count", "先数", "債務者数"), at_least=0),
        Column("defaults", "text", aliases=_DEFAULTS),
        Column("period", "text", required=False, aliases=("year", "cohort", "年度", "年")),
        Column("date", "date", required=False),
    )
)
_FLAGS = {"true": "1", "yes": "1", "y": "1", "false": "0", "no": "0", "n": "0"}


@dataclass(frozen=True)
class Outcomes:
    """``rows`` has the columns grade, period, pd, obligors and defaults."""

    rows: pd.DataFrame
    table: Table
    notes: tuple[str, ...]


def read_outcomes(content: bytes, ref: TableRef, pds: Mapping[str, float]) -> Outcomes:
    """Read either layout. ``pds`` gives each grade's PD for a table that has none."""
    table = read_table(content, ref, _LAYOUT, parse_money_unit("USD"))  # No column holds money.
    frame, notes = table.frame, []
    if "grade" not in frame:
        notes.append(f"The table has no grades, so all its rows form one, named {ONE_GRADE!r}.")
    if "obligors" not in frame:
        notes.append("The table has no column of obligors, so each row is one obligor.")
    if "date" in frame and "period" not in frame:
        notes.append("Each calendar year of the dates is one period.")
        frame = frame.assign(period=frame["date"].dt.year)
    rows = frame.assign(
        grade=frame.get("grade", ONE_GRADE),
        period=frame.get("period", ""),
        obligors=frame.get("obligors", 1),
        defaults=_counts(table),
    ).astype({"grade": str, "period": str})
    rows["pd"] = _pds(table, rows, pds)
    for row in rows.index[rows["defaults"] > rows["obligors"]][:1]:
        remedy = "Correct the counts" if "obligors" in frame else "Write 0 or 1, or add a column named obligors"
        raise table.error("there are more defaults than obligors", remedy, row=row, column="defaults")
    totals = rows.assign(expected=rows["pd"] * rows["obligors"]).groupby("grade")[["expected", "obligors"]].sum()
    for grade in totals.index[(totals["expected"] == 0) | (totals["expected"] == totals["obligors"])][:1]:
        raise table.error(
            f"grade {grade!r} has no obligors, or a PD of exactly 0 or 1, which no test can judge",
            "Give its PD between 0 and 1, or leave the grade out",
            row=rows.index[rows["grade"] == grade][0],
        )
    return Outcomes(rows[["grade", "period", "pd", "obligors", "defaults"]], table, tuple(notes))


def _counts(table: Table) -> pd.Series:
    """Defaults as counts, or as flags in the usual words."""
    text = table.frame["defaults"].astype(str).str.normalize("NFKC").str.lower().replace(_FLAGS)
    whole = text.str.extract(r"^(\d{1,3}(?:,\d{3})+|\d{1,15})(?:[.,]0{1,2})?$")[0]
    for row in text.index[whole.isna()][:1]:
        cause = f"{table.frame['defaults'][row]!r} is not a count of defaults"
        raise table.error(cause, "Write a whole number, or 0 and 1 for one obligor", row=row, column="defaults")
    return whole.str.replace(",", "").astype("int64")


def _pds(table: Table, rows: pd.DataFrame, pds: Mapping[str, float]) -> pd.Series:
    if "pd" in rows:
        if pds:
            raise table.error("the table has PDs, and --pd gives others", "Leave out --pd", column="pd")
        return rows["pd"]
    if not pds:
        raise table.error("there is no column pd", "Add one, or give each grade's PD as in --pd BBB=0.002")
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
