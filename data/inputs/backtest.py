"""The table of a backtest: PDs beside observed defaults, by grade or by obligor."""

from __future__ import annotations

import re
from collections.abc import Mapping
from dataclasses import dataclass

import pandas as pd

from firmrisk.data.errors import InputError, suggest
from firmrisk.data.results import Check, Findings
from firmrisk.data.study.schema import Range
from firmrisk.data.tables import Column, Layout, Table, TableRef, name_key, parse_money_unit, read_table

ONE_GRADE = "all"
PD_RANGE = Range(above=0, below=1, unit="fraction")
MOST_GRADES = 40
FEW_ROWS = 200
"""A table of single obligors that is worth testing has more rows than this."""
_NO_MONEY = parse_money_unit("USD")  # No column holds money.
_DEFAULTS = (
    "default", "defaulted", "default_flag", "デフォルト数", "デフォルト件数", "デフォルト", "倒産件数", "n defaults",
    "number of defaults", "default count", "observed defaults", "デフォルト先数", "n default", "n def",
    "bads", "ausfälle",
)  # fmt: skip
_GRADES = (
    "rating", "pool", "格付", "格付け", "ratings", "grades", "rating grade", "rating class", "risk grade", "risk class",
    "risk rating", "internal rating", "credit rating", "内部格付", "信用格付", "格付区分", "債務者格付",
)  # fmt: skip
_OBLIGORS = (
    "count", "先数", "債務者数", "n obligors", "number of obligors", "borrowers", "number of borrowers",
    "counterparties", "issuers", "firms", "件数", "社数", "企業数",
)  # fmt: skip
_PDS = ("デフォルト確率", "avg pd", "average pd", "mean pd", "predicted pd", "estimated pd", "forecast pd")
_LIKE_GRADE = re.compile(
    r"(?i)rating|grade|class|klasse|stufe|bonit|notation|bucket|band|rank|pool|格付|ランク|等級|评级"
)
_LIKE_COUNT = re.compile(
    r"(?i)(?:n|no|nb|num|number|total)?[\W_]*(?:of )?(?:obs|observations|obligors?|borrowers?|accounts|customers)?"
    r"|n_total|freq(?:uency)?|anzahl.*|nombre|effectif|.*[先者社件]数"
)
_LAYOUT = Layout(
    (
        Column("grade", "name", required=False, aliases=_GRADES, auxiliary=True),
        Column("pd", "fraction", required=False, aliases=_PDS, at_least=0, at_most=1, auxiliary=True),
        Column("obligors", "integer", required=False, aliases=_OBLIGORS, at_least=0, auxiliary=True),
        Column("defaults", "text", aliases=_DEFAULTS),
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
    findings = Findings((*table.checks, *checks, *_vet_pd_unit(table, ref, rows), *_vet_total(rows)), tuple(notes))
    return Outcomes(rows[["grade", "period", "pd", "obligors", "defaults"]], table, findings)


def _read(content: bytes, ref: TableRef) -> tuple[Table, list[Check]]:
    """The table, once no column that is left over looks like the obligors or the grades that it lacks."""
    table, checks = read_table(content, ref, _LAYOUT, _NO_MONEY), []
    frame = table.frame
    if "obligors" not in frame and (counts := _could_be_counts(table)):
        if _LIKE_COUNT.fullmatch(counts[0]) and len(counts) == 1:
            return _read(content, ref.changed("columns", {"obligors": counts[0]}))
        doubt = f"Does {counts[0]!r} count the obligors?"
        remedy = (
            f"If so, give the table as {ref.with_key('columns', {'obligors': counts[0]})}. If each row is one "
            f"obligor, give it as {ref.with_key('ignore', counts)}"
        )
        if _counts(table).max() > 1 or ("grade" in frame and not frame["grade"].duplicated().any()):
            raise table.error(f"there is no column obligors, and the rows look like counts. {doubt}", remedy)
        message = f"The table has no column of obligors, so each row is one obligor. {doubt}"
        checks.append(Check("backtest.obligors", "warn", message, advice=f"{remedy}."))
    candidates = [] if "grade" in frame else _could_be_grades(table)
    if not candidates:
        return table, checks
    heading = candidates[0]
    as_grades, pooled = ref.with_key("columns", {"grade": heading}), ref.with_key("ignore", candidates)
    if "obligors" not in frame and not _LIKE_GRADE.search(heading):
        message = f"Column {heading!r} is not read, so all rows are pooled. Pooling can hide a grade that fails."
        advice = f"If it holds the grades, give the table as {as_grades}. If not, give it as {pooled}."
    else:
        message = f"No heading is known to mean the grades, and column {heading!r} is taken for them."
        advice = f"Confirm it by giving the table as {as_grades}, or pool the rows with {pooled}."
        table, checks = _read(content, ref.changed("columns", {"grade": heading}))
    return table, [Check("backtest.grades", "warn", message, advice=advice), *checks]


def _could_be_grades(table: Table) -> list[str]:
    """The columns with few values that are named like grades, label rows of counts, or sort the PDs."""
    frame, scores = table.frame, {}
    for heading, texts in table.spare.items():
        is_label = texts.str.fullmatch(r"\d\d?|.*[^-\d.,/% ].*").all()
        if not 1 < texts.nunique() <= MOST_GRADES or not (is_label or _LIKE_GRADE.search(heading)):
            continue
        explained = 0.0
        if "pd" in frame and frame["pd"].nunique() > 1 and ("obligors" in frame or 5 * texts.nunique() <= len(frame)):
            ranks = frame["pd"].rank()
            explained = ranks.groupby(texts).transform("mean").var() / ranks.var()
        if _LIKE_GRADE.search(heading) or "obligors" in frame or explained > 0.4:
            scores[heading] = explained + bool(_LIKE_GRADE.search(heading))
    return sorted(scores, key=lambda heading: -scores[heading])


def _could_be_counts(table: Table) -> list[str]:
    """The columns of whole numbers, none below the defaults, that are no identifiers and no years."""
    defaults, found = _counts(table), []
    for heading, texts in table.spare.items():
        counts = pd.to_numeric(
            texts.str.normalize("NFKC").str.replace(r"[,.' ](?=\d{3}\b)", "", regex=True), errors="coerce"
        )
        is_id = re.search(r"(?i)(?:\b|_)(?:id|no|code)\b(?!\W*of)|番号|コード", heading)
        is_serial = counts.between(1950, 2050).all() or (len(counts) > 2 and (counts.diff().dropna() == 1).all())
        if ((counts % 1 == 0) & (counts >= defaults)).all() and counts.max() > 1 and not (is_id or is_serial):
            found.append(heading)
    named = [heading for heading in found if _LIKE_COUNT.fullmatch(heading)]
    if len(defaults) > FEW_ROWS and defaults.max() <= 1:
        return []
    return named or found


def _vet_total(rows: pd.DataFrame) -> list[Check]:
    """A row for the whole book, under a name that does not say so, would count every obligor twice."""
    counts = rows[["obligors", "defaults"]]
    whole = rows.index[(2 * counts == counts.sum()).all(axis=1) & (rows["defaults"] > 0)]
    if len(rows) < 3 or whole.empty:
        return []
    message = f"Row {whole[0]} is the sum of all the others, and is tested as a grade."
    return [Check("backtest.total", "warn", message, advice="If it is their total, delete it.")]


def _vet_pd_unit(table: Table, ref: TableRef, rows: pd.DataFrame) -> list[Check]:
    """PDs in per cent that are all below 1 pass for fractions, and then every grade passes its test."""
    expected, observed = float((rows["pd"] * rows["obligors"]).sum()), int(rows["defaults"].sum())
    excess = 10 if rows["pd"].max() >= 0.1 else 20  # Few books in per cent have no PD of 0.1 or more.
    if "pd" not in table.frame or "pd" in table.with_units or expected < excess * (observed + 1):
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
