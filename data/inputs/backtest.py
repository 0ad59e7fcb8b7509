"""The table of a backtest: PDs beside observed defaults, by grade or by obligor."""

from __future__ import annotations

import re
from collections.abc import Mapping
from dataclasses import dataclass

import pandas as pd

from firmrisk.data.errors import InputError, suggest
from firmrisk.data.runs.results import Check, Findings
from firmrisk.data.study.schema import Range
from firmrisk.data.tables import Column, Layout, Table, TableRef, name_key, parse_money_unit, read_table

ONE_GRADE = "all"
PD_RANGE = Range(above=0, below=1, unit="fraction")
MOST_GRADES = 40
_NO_MONEY = parse_money_unit("USD")  # No column holds money.
_DEFAULTS = (
    "default", "defaulted", "default_flag", "デフォルト数", "デフォルト件数", "デフォルト", "倒産件数", "n defaults",
    "number of defaults", "default count", "observed defaults", "デフォルト先数",
)  # fmt: skip
_GRADES = (
    "rating", "pool", "格付", "格付け", "ratings", "grades", "rating grade", "rating class", "risk grade", "risk class",
    "risk rating", "internal rating", "credit rating", "内部格付", "信用格付", "格付区分", "債務者格付",
)  # fmt: skip
_OBLIGORS = (
    "count", "先数", "債務者数", "n obligors", "number of obligors", "borrowers", "number of borrowers",
    "counterparties", "issuers", "firms", "件数", "社数", "企業数",
)  # fmt: skip
_LIKE_GRADE = re.compile(r"(?i)rating|grade|class|klasse|bucket|band|rank|pool|格付|ランク|等級")
_LIKE_COUNT = re.compile(r"(?i)n|nobs|n[_ ].*|.*(?:obligor|borrower).*|anzahl.*|.*[先者社件]数")
_DEFAULTS_COLUMN = Column("defaults", "text", aliases=_DEFAULTS)
_LAYOUT = Layout(
    (
        Column("grade", "name", required=False, aliases=_GRADES, auxiliary=True),
        Column("pd", "fraction", required=False, aliases=("デフォルト確率",), at_least=0, at_most=1, auxiliary=True),
        Column("obligors", "integer", required=False, aliases=_OBLIGORS, at_least=0, auxiliary=True),
        _DEFAULTS_COLUMN,
        Column("period", "text", required=False, aliases=("year", "cohort", "年度", "年", "fiscal year", "vintage")),
        Column("date", "date", required=False),
    )
)
_FLAGS = {"true": "1", "yes": "1", "y": "1", "false": "0", "no": "0", "n": "0"}


@dataclass(frozen=True)
class Outcomes:
    """``rows`` has the columns grade, period, pd, obligors and defaults."""

    rows: pd.DataFrame
    table: Table
    findings: Findings


def read_outcomes(content: bytes, ref: TableRef, pds: Mapping[str, float]) -> Outcomes:
    """Read either layout. ``pds`` gives each grade's PD for a table that has none."""
    table, checks = _read(content, ref)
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
    rows["pd"] = _pds(table, ref, rows, pds)
    for row in rows.index[rows["defaults"] > rows["obligors"]][:1]:
        named = ref.with_key("columns", {"obligors": "its heading"})
        remedy = "Correct the counts" if "obligors" in frame else f"Write 0 or 1, or name the obligors, as in {named}"
        raise table.error("there are more defaults than obligors", remedy, row=row, column="defaults")
    totals = rows.assign(expected=rows["pd"] * rows["obligors"]).groupby("grade")[["expected", "obligors"]].sum()
    for grade in totals.index[(totals["expected"] == 0) | (totals["expected"] == totals["obligors"])][:1]:
        raise table.error(
            f"grade {grade!r} has no obligors, or a PD of exactly 0 or 1, which no test can judge",
            "Give its PD between 0 and 1, or leave the grade out",
            row=rows.index[rows["grade"] == grade][0],
        )
    findings = Findings((*table.checks, *checks, *_vet_pd_unit(table, ref, rows)), tuple(notes))
    return Outcomes(rows[["grade", "period", "pd", "obligors", "defaults"]], table, findings)


def _read(content: bytes, ref: TableRef) -> tuple[Table, list[Check]]:
    """The table, once no column that is left over looks like the grades, obligors or periods that it lacks."""
    table = read_table(content, ref, _LAYOUT, _NO_MONEY)
    if not table.spare:
        return table, []
    bare = ref.model_copy(update={"columns": {"defaults": table.headings["defaults"]}, "unit": None})
    others = read_table(content, bare, Layout([_DEFAULTS_COLUMN], other_columns="text", lenient=True), _NO_MONEY).frame
    spare = others.reindex(table.frame.index)[[heading for heading in table.spare if heading in others]]
    if "obligors" not in table.frame and (counts := _unread_counts(table, spare)):
        if len(counts) > 1 or not _LIKE_COUNT.fullmatch(counts[0]):
            raise table.error(
                f"there is no column obligors, and the rows look like counts. Does {counts[0]!r} count the obligors?",
                f"If so, give the table as {ref.with_key('columns', {'obligors': counts[0]})}. If each row is one "
                f"obligor, give it as {ref.with_key('ignore', counts)}",
            )
        return _read(content, ref.changed("columns", {"obligors": counts[0]}))
    if "grade" in table.frame:
        return table, _vet_periods(table, ref, spare)
    candidates = [heading for heading in spare if _could_be_grades(table.frame, spare[heading], heading)]
    if not candidates:
        return table, []
    heading = next((each for each in candidates if _LIKE_GRADE.search(each)), candidates[0])
    as_grades, pooled = ref.with_key("columns", {"grade": heading}), ref.with_key("ignore", candidates)
    if "obligors" not in table.frame and not _LIKE_GRADE.search(heading):
        message = f"Column {heading!r} is not read, so all rows are pooled. Pooling can hide a grade that fails."
        advice = f"If it holds the grades, give the table as {as_grades}. If not, give it as {pooled}."
        return table, [Check("backtest.grades", "warn", message, advice=advice)]
    message = f"No heading is known to mean the grades, and column {heading!r} is taken for them."
    advice = f"Confirm it by giving the table as {as_grades}, or pool the rows with {pooled}."
    table, checks = _read(content, ref.changed("columns", {"grade": heading}))
    return table, [Check("backtest.grades", "warn", message, advice=advice), *checks]


def _could_be_grades(frame: pd.DataFrame, texts: pd.Series, heading: str) -> bool:
    """Few values, which are labels of rows of counts, or which sort single obligors by their PD."""
    if not 1 < texts.nunique() <= MOST_GRADES or (texts == "").any():
        return False
    if _LIKE_GRADE.search(heading):
        return True
    if "obligors" in frame and not texts.str.fullmatch(r"[-\d.,/% ]+").all():
        return True
    if "pd" not in frame or not texts.str.fullmatch(r"\d\d?|.*[^-\d.,/% ].*").all():
        return False
    spans = frame["pd"].groupby(texts).agg(["min", "max"]).sort_values("min")
    in_order = (spans["max"].to_numpy()[:-1] < spans["min"].to_numpy()[1:]).all()
    return bool(in_order and ("obligors" in frame or 2 * len(spans) <= len(frame)))


def _unread_counts(table: Table, spare: pd.DataFrame) -> list[str]:
    """The columns that could count the obligors, if defaults above 1 or a row for each grade show a table of counts."""
    frame, defaults = table.frame, _counts(table)
    keys = [name for name in ("grade" if "grade" in frame else "pd", "period", "date") if name in frame]
    one_each = bool(keys) and not frame.duplicated(keys).any() and ("grade" in frame or len(frame) <= MOST_GRADES)
    if defaults.max() <= 1 and not one_each:
        return []
    found = []
    for heading, texts in spare.items():
        counts = pd.to_numeric(texts.str.replace(",", ""), errors="coerce")
        is_id = re.search(r"(?i)(?:\b|_)(?:id|no|code)\b|番号|コード", heading) or (counts.diff().dropna() == 1).all()
        if ((counts % 1 == 0) & (counts >= defaults)).all() and counts.max() > 1 and not is_id:
            found.append(heading)
    return [heading for heading in found if _LIKE_COUNT.fullmatch(heading)] or found


def _vet_periods(table: Table, ref: TableRef, spare: pd.DataFrame) -> list[Check]:
    """Counts of one grade in several rows, with a column left over that tells those rows apart."""
    frame = table.frame
    if {"period", "date"} & set(frame) or "obligors" not in frame or not frame["grade"].duplicated().any():
        return []
    for heading, texts in spare.items():
        if texts.nunique() < len(texts) and not frame.assign(period=texts).duplicated(["grade", "period"]).any():
            message = f"Column {heading!r} is not read, so all the rows of a grade count as one period."
            advice = (
                f"If it holds the periods, give the table as {ref.with_key('columns', {'period': heading})}. "
                f"If not, give it as {ref.with_key('ignore', [heading])}."
            )
            return [Check("backtest.periods", "warn", message, advice=advice)]
    return []


def _vet_pd_unit(table: Table, ref: TableRef, rows: pd.DataFrame) -> list[Check]:
    """PDs in per cent that are all below 1 pass for fractions, and then every grade passes its test."""
    expected, observed = float((rows["pd"] * rows["obligors"]).sum()), int(rows["defaults"].sum())
    if "pd" not in table.frame or "pd" in table.with_units or expected < 20 * (observed + 1):
        return []
    message = f"The PDs predict {expected:,.0f} defaults, and there are {observed:,}. They may be in per cent."
    in_per_cent, as_fraction = (ref.with_key("unit", {"pd": unit}) for unit in ("%", "fraction"))
    return [Check("backtest.pd_unit", "warn", message, advice=f"Give the table as {in_per_cent} or {as_fraction}.")]


def _counts(table: Table) -> pd.Series:
    """Defaults as counts, or as flags in the usual words."""
    text = table.frame["defaults"].astype(str).str.normalize("NFKC").str.lower().replace(_FLAGS)
    whole = text.str.extract(r"^(\d{1,3}(?:,\d{3})+|\d{1,15})(?:[.,]0{1,2})?$")[0]
    for row in text.index[whole.isna()][:1]:
        cause = f"{table.frame['defaults'][row]!r} is not a count of defaults"
        raise table.error(cause, "Write a whole number, or 0 and 1 for one obligor", row=row, column="defaults")
    return whole.str.replace(",", "").astype("int64")


def _pds(table: Table, ref: TableRef, rows: pd.DataFrame, pds: Mapping[str, float]) -> pd.Series:
    if "pd" in rows:
        if pds:
            raise table.error("the table has PDs, and --pd gives others", "Leave out --pd", column="pd")
        return rows["pd"]
    if not pds:
        named = ref.with_key("columns", {"pd": "its heading"})
        raise table.error("there is no column pd", f"Name it, as in {named}, or give each PD, as in --pd BBB=0.002")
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
