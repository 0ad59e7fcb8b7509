"""Reading many firms' snapshots at once. A bad cell marks its row, and the other rows go on."""

from __future__ import annotations

import numbers
from collections.abc import Mapping
from dataclasses import dataclass
from difflib import get_close_matches
from functools import cache
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from firmrisk.data.errors import InputError, suggest
from firmrisk.data.parameters import Array
from firmrisk.data.study.market import RANGES
from firmrisk.data.tables.layout.aliases import heading_key
from firmrisk.data.units import MoneyUnit, parse_money, parse_number, parse_tonnes

REQUIRED = ("equity", "debt", "equity_volatility", "rate")
_SYNONYMS = dict.fromkeys(("maturity", "maturityyears", "horizon", "years", "tenor", "term", "t"), "horizon_years")
_DRIFT_WORDS = ("risk-free", "earnings-yield")


@dataclass(frozen=True)
class Snapshots:
    """One value of each input for each firm."""

    index: pd.Index
    values: dict[str, Array]
    at_yield: NDArray[np.bool_]
    """The firms whose drift is to follow from their earnings yield."""
    messages: NDArray[np.object_]
    """Why each row is refused; empty for a good one."""

    def refuse(self, rows: NDArray[np.bool_], message: str) -> None:
        """Mark the rows that have no fault so far."""
        self.messages[rows & (self.messages == "")] = message


def gather(table: pd.DataFrame | None, columns: Mapping[str, Any]) -> pd.DataFrame:
    """The inputs in one frame, from the table's columns and the keywords, which outrank them."""
    for name in columns:
        if name not in RANGES:
            raise InputError("there is no such input", place=name, remedy=suggest(name, RANGES))
    if table is not None and not isinstance(table, pd.DataFrame):
        raise InputError("this is not a DataFrame", place="table", remedy="Pass one, or pass the inputs as keywords")
    given = {name: value for name, value in columns.items() if value is not None}
    if table is not None:
        given = _table_columns(table, set(given)) | given
    for name in REQUIRED:
        if name not in given:
            raise InputError("this input is missing", place=name, remedy=f"Add a column, or the keyword {name}=")
    labelled = [each.index for each in (table, *given.values()) if isinstance(each, pd.DataFrame | pd.Series)]
    lengths = [len(value) for value in given.values() if np.ndim(value)]
    index = labelled[0] if labelled else pd.RangeIndex(max(lengths, default=1))
    for name, value in given.items():
        if np.shape(value) not in ((), (len(index),)):
            cause = f"it has the shape {np.shape(value)}, and there are {len(index):,} firms"
            raise InputError(cause, place=name, remedy="Give one value, or one for each firm")
        if isinstance(value, pd.Series) and not value.index.equals(index):
            raise InputError("its index differs from that of the other inputs", place=name, remedy="Align them first")
    plain = {name: value.array if isinstance(value, pd.Series) else value for name, value in given.items()}
    return pd.DataFrame(plain, index=index)


def _table_columns(table: pd.DataFrame, overridden: set[str]) -> dict[str, pd.Series]:
    """A misspelt optional column would give a plausible wrong PD, so a near miss is refused."""
    names = {heading_key(name): name for name in RANGES}
    found: dict[str, pd.Series] = {}
    for heading, column in table.items():
        if name := names.get(heading_key(str(heading))):
            if name in found:
                raise InputError("two columns have this name", "table", f"column {heading}", "Remove one of them")
            found[name] = column
    for heading in map(str, table.columns):
        key = heading_key(heading)
        near = _SYNONYMS.get(key) or next((names[each] for each in get_close_matches(key, names, 1, 0.8)), None)
        near = "carbon_price" if key == "price" and "emissions" in found else near
        if near and near not in found and near not in overridden:
            cause = f"this column is not read. Is it {near}?"
            raise InputError(cause, "table", f"column {heading}", "Rename or drop it")
    return found


def read_snapshots(frame: pd.DataFrame, money: MoneyUnit | None) -> Snapshots:
    """Parse and vet each column of ``frame``."""
    messages = np.full(len(frame), "", dtype=object)
    words = {word: np.zeros(len(frame), dtype=bool) for word in _DRIFT_WORDS}
    if "drift" in frame and not pd.api.types.is_numeric_dtype(frame["drift"]):
        words = {word: frame["drift"].isin([word]).to_numpy() for word in _DRIFT_WORDS}
    values = {}
    for name, column in frame.items():
        values[name], faults = _numbers(name, column, money)
        bad = ~RANGES[name].holds(values[name])
        if name == "drift":
            bad &= ~(words["risk-free"] | words["earnings-yield"])
        elif name == "net_income":
            bad &= words["earnings-yield"]
        elif name == "rate" and column.dtype.kind == "f" and _mostly_in_per_cent(values[name]):
            cause = "most of this column is in per cent, so this figure may be too. Divide the column by 100"
            faults |= dict.fromkeys(np.flatnonzero(~bad).tolist(), cause)
            bad[:] = True
        for row in np.flatnonzero(bad).tolist():
            value = values[name][row]
            fault = faults.get(row) or ("it is missing" if np.isnan(value) else RANGES[name].fault(value))
            messages[row] = f"{messages[row]} {name}: {fault.rstrip('.')}.".lstrip()
    values.setdefault("horizon_years", np.ones(len(frame)))
    values["drift"] = np.where(words["risk-free"], values["rate"], values.get("drift", values["rate"]))
    return Snapshots(frame.index, values, words["earnings-yield"], messages)


def _mostly_in_per_cent(rates: Array) -> bool:
    """Rates of 1.5, 0.9 and 0.07 are all in per cent, though the last would pass for a fraction."""
    large = np.count_nonzero(np.isfinite(rates) & (rates > 0) & ~RANGES["rate"].holds(rates))
    return bool(large > max(1, np.isfinite(rates).sum() / 2))


def _numbers(name: str, column: pd.Series, money: MoneyUnit | None) -> tuple[Array, dict[int, str]]:
    """The column as numbers, and why each cell that is not one is not."""
    if column.dtype.kind in "fiu":
        return column.to_numpy(np.float64, na_value=np.nan), {}
    values, faults, unit = np.full(len(column), np.nan), {}, RANGES[name].unit
    parse = parse_tonnes if unit == "tonnes" else parse_number
    read = cache(lambda text: parse_money(text, money) if unit == "money" and money else parse(text))
    for row, (cell, blank) in enumerate(zip(column.tolist(), column.isna().tolist(), strict=True)):
        if blank or (isinstance(cell, str) and (not cell.strip() or (name == "drift" and cell in _DRIFT_WORDS))):
            continue
        try:
            values[row] = cell if isinstance(cell, numbers.Real) and not isinstance(cell, bool) else read(str(cell))
        except ValueError as error:
            faults[row] = str(error)
    return values, faults
