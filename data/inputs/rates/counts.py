"""Counts of obligors and defaults by grade and period, or a row for each obligor."""

from __future__ import annotations

import re
from collections.abc import Iterator
from dataclasses import dataclass, replace
from itertools import islice

import numpy as np
import pandas as pd

from firmrisk.data.errors import InputError
from firmrisk.data.results import Check, Findings
from firmrisk.data.tables import (
    Column,
    Layout,
    MoneyUnit,
    Periods,
    Table,
    TableRef,
    choose_layout,
    read_periods,
    read_table,
)

ONE_GRADE = ONE_PERIOD = "all"
MOST_GRADES = 40
FEW_ROWS = 200
"""A table of single obligors that is worth testing has more rows than this."""
YEARLY_COHORTS = "For one-year PDs, give one cohort a year with its defaults within twelve months."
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
_FIRMS = (
    "firm id", "obligor id", "borrower id", "customer id", "counterparty id", "company", "customer", "counterparty",
    "id", "企業", "会社", "企業コード", "顧客番号", "取引先",
)  # fmt: skip
_PERIODS = ("year", "cohort", "年度", "年", "fiscal year", "vintage")
_LIKE_GRADE = re.compile(
    r"(?i)rating|grade|class|klasse|stufe|bonit|notation|bucket|band|rank|pool|格付|ランク|等級|评级"
)
_LIKE_COUNT = re.compile(
    r"(?i)(?:n|no|nb|num|number|total)?[\W_]*(?:of )?(?:obs|observations|obligors?|borrowers?|accounts|customers)?"
    r"|n_total|freq(?:uency)?|anzahl.*|nombre|effectif|.*[先者社件]数"
)
GRADE = Column("grade", "name", required=False, aliases=_GRADES, auxiliary=True)
OBLIGORS = Column("obligors", "integer", required=False, aliases=_OBLIGORS, at_least=0, auxiliary=True)
_COLUMNS = (
    GRADE,
    Column("pd", "fraction", required=False, aliases=_PDS, at_least=0, at_most=1, auxiliary=True),
    OBLIGORS,
    Column("defaults", "text", aliases=_DEFAULTS, repeats=True),
    Column("period", "text", required=False, aliases=_PERIODS, repeats=True),
    Column("date", "date", required=False),
    Column("firm", "text", required=False, blank=True, aliases=_FIRMS, auxiliary=True, repeats=True),
)
_RATES = (
    "observed default rate", "actual default rate", "realised default rate", "realized default rate", "odr", "dr",
    "デフォルト率", "実績デフォルト率", "倒産率", "ausfallrate", "ausfallquote",
)  # fmt: skip
_RATE = Column("default_rate", "fraction", aliases=_RATES, at_least=0, at_most=1)
_FLAGS = {"true": "1", "yes": "1", "y": "1", "false": "0", "no": "0", "n": "0"}


@dataclass(frozen=True)
class Counts:
    """``rows`` has the columns grade, period, obligors and defaults, and the table's pd and firm if it has them.

    ``periods`` gives their order in time, or the reason why it is not known.
    """

    rows: pd.DataFrame
    periods: Periods | InputError
    table: Table
    findings: Findings

    def in_order(self) -> pd.DataFrame:
        """The rows from the earliest period to the latest, or as they come where that is not known."""
        if isinstance(self.periods, InputError):
            return self.rows
        return self.rows.iloc[np.argsort(self.periods.of_row, kind="stable")]


def read_counts(content: bytes, ref: TableRef, section: str, *, blank_pds: bool = False) -> Counts:
    """Read either layout. The checks' names begin with ``section``."""
    layout = Layout([replace(column, blank=blank_pds) if column.name == "pd" else column for column in _COLUMNS])
    table, doubts = _read(content, ref, layout)
    frame, notes = table.frame, []
    if "grade" not in frame:
        notes.append(f"The table has no grades, so all its rows form one, named {ONE_GRADE!r}.")
    if "obligors" not in frame:
        notes.append("The table has no column of obligors, so each row is one obligor.")
    if "date" in frame and "period" not in frame:
        notes.append("Each calendar year of the dates is one period.")
        frame = frame.assign(period=frame["date"].dt.year)
        doubts += _vet_dates(frame)
    rows = frame.assign(
        grade=frame.get("grade", ONE_GRADE),
        period=frame.get("period", ONE_PERIOD),
        obligors=frame.get("obligors", 1),
        defaults=_counts(table),
    ).drop(columns="date", errors="ignore")
    remedy = "Correct the counts" if "obligors" in frame else "Write 0 or 1, or add a column obligors"
    table.refuse_rows(rows["defaults"] > rows["obligors"], "there are more defaults than obligors", remedy, "defaults")
    periods: Periods | InputError
    try:
        periods = read_periods(replace(table, frame=rows))
    except InputError as doubt:
        periods = doubt
    else:
        rows["period"] = pd.Index(periods.labels)[periods.of_row]
        notes += periods.notes
    rows = rows.astype({"grade": str, "period": str})
    if "obligors" in frame and len(again := rows.index[rows.duplicated(["grade", "period"])]):
        notes.append(f"Rows of one grade and period are summed. {len(again):,} repeat one, first in row {again[0]}.")
    doubts += _vet_rows(rows)
    checks = [replace(each, name=f"{section}.{each.name}") for each in doubts]
    return Counts(rows, periods, table, Findings((*table.checks, *checks), tuple(notes)))


def repeated_firms(rows: pd.DataFrame) -> pd.Index:
    """The rows that repeat a firm within a period."""
    return rows.index[(rows["firm"] != "") & rows.duplicated(["firm", "period"])]


def vet_firms(rows: pd.DataFrame, prefix: str) -> Iterator[Check]:
    """Warnings of such rows, and of a firm that cannot be followed through the periods since its spelling changes."""
    if len(twice := repeated_firms(rows)):
        message = f"{len(twice):,} rows repeat a firm and period, the first in row {twice[0]}. Each counts as evidence."
        yield Check(f"{prefix}repeated_rows", "warn", message, len(twice), advice="Keep one row of each.")
    yield from _vet_spelling(rows["firm"], f"{prefix}firm_names")


def vet_defaulted_already(pds: pd.Series, section: str) -> Iterator[Check]:
    """A bank gives a PD of 1 to obligors in default, which are no forecast."""
    if len(certain := pds.index[pds == 1]):
        message = (
            f"{len(certain):,} rows have a PD of 1, the first in row {certain[0]}. Obligors that were in default "
            "already distort the default rate and the AUC."
        )
        advice = "Keep only the obligors that were sound at the period's start."
        yield Check(f"{section}.defaulted_already", "warn", message, len(certain), advice=advice)


def _read(content: bytes, ref: TableRef, layout: Layout) -> tuple[Table, list[Check]]:
    """The table, once no column that is left over looks like the obligors or the grades that it lacks."""
    try:
        table, checks = read_table(content, ref, layout, MoneyUnit("")), list[Check]()
    except InputError:
        others = [column for column in layout.columns if column.name not in ("obligors", "defaults")]
        by_rate = Layout([*others, replace(OBLIGORS, required=True), _RATE])
        if "default_rate" not in ref.columns and choose_layout(content, ref, layout, by_rate) is layout:
            raise
        table, checks = _from_rates(read_table(content, ref, by_rate, MoneyUnit("")), ref)
    frame, heading = table.frame, table.headings.get("defaults", "")
    if re.search("[%％]", heading) and "defaults" not in ref.columns:
        return _read(content, ref.changed("columns", {"default_rate": heading}), layout)
    if "obligors" not in frame and (counts := _could_be_counts(table)):
        if _LIKE_COUNT.fullmatch(counts[0]) and len(counts) == 1:
            return _read(content, ref.changed("columns", {"obligors": counts[0]}), layout)
        doubt = f"Does {counts[0]!r} count the obligors?"
        remedy = (
            f"If so, give the table as {ref.with_key('columns', {'obligors': counts[0]})}. If each row is one "
            f"obligor, give it as {ref.with_key('ignore', counts)}"
        )
        if _counts(table).max() > 1 or ("grade" in frame and not frame["grade"].duplicated().any()):
            raise table.error(f"there is no column obligors, and the rows look like counts. {doubt}", remedy)
        message = f"The table has no column of obligors, so each row is one obligor. {doubt}"
        checks.append(Check("obligors", "warn", message, advice=f"{remedy}."))
    candidates = [] if "grade" in frame else _could_be_grades(table)
    if not candidates:
        return table, checks
    heading = candidates[0]
    as_grades, pooled = ref.with_key("columns", {"grade": heading}), ref.with_key("ignore", candidates)
    if ("obligors" not in frame and not _LIKE_GRADE.search(heading)) or table.spare[heading].nunique() > MOST_GRADES:
        message = f"Column {heading!r} is not read, so all rows are pooled. Pooling can hide a grade that fails."
        advice = f"If it holds the grades, give the table as {as_grades}. If not, give it as {pooled}."
    else:
        message = f"No heading is known to mean the grades, and column {heading!r} is taken for them."
        advice = f"Confirm it by giving the table as {as_grades}, or pool the rows with {pooled}."
        table, checks = _read(content, ref.changed("columns", {"grade": heading}), layout)
    return table, [Check("grades", "warn", message, advice=advice), *checks]


def _from_rates(table: Table, ref: TableRef) -> tuple[Table, list[Check]]:
    """The table with the defaults that its rates and obligors give. They must be whole, within the rates' rounding."""
    rates, obligors = table.frame["default_rate"], table.frame["obligors"]
    decimals = next((count for count in range(2, 12) if np.allclose(rates, rates.round(count), 0, 1e-14)), 12)
    defaults, slack = rates * obligors, 0.5 * 10.0**-decimals * obligors + 1e-9
    whole, in_per_cent = ((defaults / unit - (defaults / unit).round()).abs() <= slack / unit for unit in (1, 100))
    if "default_rate" not in table.with_units and defaults.any() and in_per_cent.all():
        remedy = " or ".join(ref.with_key("unit", {"default_rate": unit}) for unit in ("%", "fraction"))
        raise table.error("the rates may be in per cent", f"Give the table as {remedy}", column="default_rate")
    for row in rates.index[~whole][:1]:
        cause = f"this rate gives {defaults[row]:.4g} defaults, which is no whole number"
        raise table.error(cause, "Correct it, or add a column defaults with the counts", row, "default_rate")
    note = "The defaults are the default rates times the obligors."
    table = replace(table, frame=table.frame.assign(defaults=defaults.round().astype(int)), notes=(*table.notes, note))
    if slack.max() <= 0.5:
        return table, []
    message = f"The default rates are rounded, so a count of defaults may be off by {round(slack.max()):,}."
    return table, [Check("rounded_rates", "warn", message, advice="Add a column defaults with the counts.")]


def _could_be_grades(table: Table) -> list[str]:
    """The columns with few values that are named like grades, label rows of counts, or sort the PDs."""
    frame, scores = table.frame, {}
    for heading, texts in table.spare.items():
        is_label = texts.str.fullmatch(r"\d\d?|.*[^-\d.,/% ].*").all()
        if texts.nunique() < 2 or not (_LIKE_GRADE.search(heading) or (is_label and texts.nunique() <= MOST_GRADES)):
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


def _vet_dates(frame: pd.DataFrame) -> Iterator[Check]:
    """Quarterly counts of one book, summed over a year, hold each obligor four times."""
    if "obligors" in frame and (frame["obligors"] > 1).any() and frame["date"].nunique() > frame["period"].nunique():
        message = "Counts of several dates in one year are summed, so an obligor may count more than once."
        yield Check("dates", "warn", message, advice=YEARLY_COHORTS)


def _vet_rows(rows: pd.DataFrame) -> Iterator[Check]:
    """Signs that obligors are counted twice, or that one grade or firm is split in two."""
    yield from _vet_spelling(rows["grade"], "grade_names")
    if (rows["obligors"] != 1).any():
        yield from _vet_totals(rows)
    elif "firm" in rows:
        yield from vet_firms(rows, "")


def _vet_totals(rows: pd.DataFrame) -> Iterator[Check]:
    """Rows that sum the table, a period's grades, or a grade's segments. Together they hold half of the defaults."""
    for keys in ([np.zeros(len(rows))], ["period"], ["grade", "period"]):
        groups = rows.groupby(keys)[["obligors", "defaults"]]
        is_half = (2 * rows[["obligors", "defaults"]] == groups.transform("sum")).all(axis=1)
        totals = rows[is_half & (groups.transform("size") >= 3) & (rows["defaults"] > 0)]
        if len(totals) and 2 * totals["defaults"].sum() >= rows["defaults"].sum():
            message = f"Row {totals.index[0]} is the sum of other rows, whose obligors then count twice."
            yield Check("total", "warn", message, advice="If such rows are totals, delete them.")
            return
    for grade, first, last in islice(_subtotals(rows), 1):
        message = f"Grade {grade!r} is the sum of the grades {first!r} to {last!r}, whose obligors then count twice."
        yield Check("total", "warn", message, advice="If such rows are totals, delete them.")


def _subtotals(rows: pd.DataFrame) -> Iterator[tuple[str, str, str]]:
    """Each grade, such as "Investment grade", that sums a run of others in every period; and the ends of that run."""
    grades = rows["grade"].unique()
    if len(grades) > MOST_GRADES:
        return
    counts = rows.pivot_table(["obligors", "defaults"], "grade", "period", "sum", fill_value=0).loc[grades]
    filled = counts[counts["obligors"].any(axis=1)]
    # Round numbers of obligors add up by chance, so without a default it takes several sizes of the grade.
    telling = filled[filled["defaults"].any(axis=1) | (filled["obligors"].nunique(axis=1) > 2)]
    for start in range(len(filled)):
        for end, total in islice(filled.iloc[start:].cumsum().iterrows(), 1, None):
            for grade in telling.index[(telling.to_numpy() == total.to_numpy()).all(axis=1)]:
                yield grade, filled.index[start], str(end)


def _vet_spelling(names: pd.Series, check: str) -> Iterator[Check]:
    """Names that differ only in width, case, spaces, the kind of dash, leading zeros or closing punctuation."""
    distinct = pd.Series(names.unique()).astype(str)
    keys = distinct.str.normalize("NFKC").str.upper().str.replace("[−–—‐]", "-", regex=True)
    keys = keys.str.replace(r"\s|\.0$|[.,;:']+$", "", regex=True).str.replace(r"^0+(.)", r"\1", regex=True)
    for key in keys[keys.duplicated()][:1]:
        first, second, *_ = distinct[keys == key]
        message = f"The names {first!r} and {second!r} differ only in how they are typed, and are kept apart."
        yield Check(check, "warn", message, advice="Spell each name in one way.")


def _counts(table: Table) -> pd.Series:
    """Defaults as counts, or as flags in the usual words."""
    column = table.frame["defaults"]
    codes, distinct = column.factorize()
    text = pd.Series(distinct.astype(str)).str.normalize("NFKC").str.lower().replace(_FLAGS)
    whole = text.str.extract(r"^(\d{1,3}(?:,\d{3})+|\d{1,15})(?:[.,]0{1,2})?$")[0]
    for row in column.index[whole.isna().to_numpy()[codes]][:1]:
        cause = f"{column[row]!r} is not a count of defaults"
        raise table.error(cause, "Write a whole number, or 0 and 1 for one obligor", row=row, column="defaults")
    return pd.Series(whole.str.replace(",", "").astype("int64").to_numpy()[codes], column.index)
