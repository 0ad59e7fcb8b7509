"""How a table differs from its earlier version: rows added, rows restated, customers gained and lost."""

from __future__ import annotations

from collections.abc import Mapping

import pandas as pd

from firmrisk.data.results import Check, Findings, grade, stack
from firmrisk.data.tables import Table, name_key

SILENT_MONTHS = 6
LISTED_ROWS = 200
_TIME_COLUMNS = ("date", "year", "time")


def revisions(old: Mapping[str, Table], new: Mapping[str, Table]) -> Findings:
    """Compare the tables that two studies both have."""
    shared = [name for name in new if name in old and name != "calibration"]
    found = stack(_rows(name, old[name], new[name]) + _customers(old[name], new[name]) for name in shared)
    counts = found.exhibits.get("table_changes")
    if counts is None:
        return found
    changed = counts[(counts["restated"] > 0) | (counts["backdated"] > 0)]
    told = "; ".join(
        f"{row.table} has {row.restated:,} old rows changed or removed, and {row.backdated:,} new rows in their time"
        for row in changed.itertuples()
    )
    check = Check(
        "recalibration.restated",
        grade(warn=not changed.empty),
        f"Old data were restated: {told}." if told else "No row of the old data was restated.",
        int(changed["restated"].sum() + changed["backdated"].sum()),
        0,
        "Find out why. Part of the move comes from corrected history, not from new events.",
        "calibration",
    )
    return found + Findings((check,))


def _unmatched(rows: pd.DataFrame, others: pd.DataFrame) -> pd.Series:
    """Which rows have no twin in ``others``. Identical lines are matched one for one."""

    def keys(frame: pd.DataFrame) -> pd.MultiIndex:
        hashes = pd.util.hash_pandas_object(frame, index=False)
        return pd.MultiIndex.from_arrays([hashes, hashes.groupby(hashes.to_numpy()).cumcount()])

    return pd.Series(~keys(rows).isin(keys(others)), index=rows.index)


def _comparable(table: Table, columns: list[str]) -> pd.DataFrame:
    """The columns with names in one spelling, and numbers to the digits that a spreadsheet keeps."""
    frame = table.frame[columns].copy()
    for column in columns:
        if table.kinds.get(column) == "name":
            frame[column] = frame[column].map({name: name_key(name) for name in frame[column].unique()}).astype(str)
        elif pd.api.types.is_float_dtype(frame[column]):
            frame[column] = frame[column].map("{:.13g}".format)
    return frame


def _rows(name: str, old: Table, new: Table) -> Findings:
    columns = [column for column in new.frame if column in old.frame]
    if not columns:
        return Findings()
    before, after = _comparable(old, columns), _comparable(new, columns)
    gone, added = _unmatched(before, after), _unmatched(after, before)
    time = next((column for column in _TIME_COLUMNS if column in columns), None)
    expired, backdated = gone & False, added & False
    if time is not None:
        expired = gone & (old.frame[time] < new.frame[time].min())
        backdated = added & (new.frame[time] <= old.frame[time].max())
    counts = {
        "table": name,
        "old_rows": len(before),
        "new_rows": len(after),
        "added": int((added & ~backdated).sum()),
        "backdated": int(backdated.sum()),
        "restated": int((gone & ~expired).sum()),
        "expired": int(expired.sum()),
    }
    listed = [
        (name, version, row, ", ".join(str(value).removesuffix(" 00:00:00") for value in values))
        for version, table, chosen in (("old", old, gone & ~expired), ("new", new, backdated))
        for row, *values in table.frame.loc[chosen.to_numpy(), columns].head(LISTED_ROWS).itertuples()
    ]
    restated = {"restated_rows": pd.DataFrame(listed, columns=["table", "version", "row", "values"])} if listed else {}
    return Findings(exhibits={"table_changes": pd.DataFrame([counts]), **restated})


def _customers(old: Table, new: Table) -> Findings:
    if any(column not in table.frame for table in (old, new) for column in ("date", "customer")):
        return Findings()
    before, after = (table.frame.groupby("customer", observed=True)["date"].max() for table in (old, new))
    known, kept = set(map(name_key, before.index)), set(map(name_key, after.index))
    end, active_since = before.max(), before.max() - pd.DateOffset(months=SILENT_MONTHS)
    silent_since = after.max() - pd.DateOffset(months=SILENT_MONTHS)
    rows = [(name, "new", last) for name, last in after.items() if name_key(name) not in known]
    rows += [(name, "lost: not in the new ledger", last) for name, last in before.items() if name_key(name) not in kept]
    rows += [
        (name, f"lost: no order for {SILENT_MONTHS} months", last)
        for name, last in after.items()
        if name_key(name) in known and after.max() > end and active_since < last <= silent_since
    ]
    table = pd.DataFrame(rows, columns=["customer", "change", "last_order"])
    return Findings(exhibits={"customer_changes": table} if rows else {})
