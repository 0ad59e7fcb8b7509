"""The numbers that a study states about its firm, each with the overrides that move it down and up."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Any

from firmrisk.data.study.beliefs import Belief
from firmrisk.data.study.documents import Document, nest
from firmrisk.data.study.meaning import HORIZON_KEYS, MODEL_KEYS
from firmrisk.data.study.schema import Section, expected
from firmrisk.data.study.study import SHARED_BY_SCENARIOS, Study
from firmrisk.data.tables import Table, TableRef
from firmrisk.data.tables.spec import ALL_COLUMNS

STEP = 0.1
"""A number moves by this share of itself. A lag moves by a month."""
LAGS = ("orders.sales_lag", "orders.cost_lag")
_NOT_ABOUT_THE_FIRM = (
    *HORIZON_KEYS,
    *MODEL_KEYS,
    *("orders.benchmark_pd", "orders.min_share", "market.days_per_year", "carbon.pd_threshold", "carbon.weights"),
    *("seismic.hazard_site", "seismic.hazard_years", "seismic.repair_stages"),
)
Path = tuple[str, ...]


@dataclass(frozen=True)
class StatedNumber:
    """One number, or one list or column of numbers that move together."""

    key: str
    text: str
    """Its value as stated, for a reader."""
    step: str
    down: Document
    up: Document


def stated_numbers(study: Study) -> list[StatedNumber]:
    """Every number that a study's models are told, in a key or in a table's column that stands in for a key.

    Defaults count where they are beliefs or lags. The same key of all the entries of an array, such as each asset's
    ``value``, is one number. The study's tables must have been read.
    """
    groups: dict[str, dict[Path, Any]] = {}
    for name, section in study.sections:
        if isinstance(section, Section) and name not in (*SHARED_BY_SCENARIOS, "portfolio"):
            for key, path, value in _walk(section, name, (name,)):
                groups.setdefault(key, {})[path] = value
    found = []
    for key, values in groups.items():
        (path, first), *others = values.items()
        if key == "orders.sales_lag" and study.document["orders"].get("receivables") is not None:
            continue  # The receivables give the lag, and are moved in its place.
        if key in LAGS:
            found.append(StatedNumber(key, str(first), "1 month", nest({path: first - 1}), nest({path: first + 1})))
        elif isinstance(first, TableRef):
            found += [] if others else _columns(study, path, first)
        else:
            down, up = (nest({at: _scaled(each, by) for at, each in values.items()}) for by in (1 - STEP, 1 + STEP))
            if down != up:  # A share of zero is no move.
                text = "several" if others or isinstance(first, tuple) else f"{expected(first):,.6g}"
                found.append(StatedNumber(key, text, f"{STEP:.0%}", down, up))
    return found


def _walk(value: Any, key: str, path: Path) -> Iterator[tuple[str, Path, Any]]:
    """Each number or table within ``value``, with its key for a reader and its path in an override."""
    if key in _NOT_ABOUT_THE_FIRM:
        return
    if isinstance(value, Section):
        for name, item in value:
            if name in value.model_fields_set or isinstance(item, Belief) or f"{key}.{name}" in LAGS:
                yield from _walk(item, f"{key}.{name}", (*path, name))
    elif isinstance(value, Mapping):
        for name, item in value.items():
            yield from _walk(item, f"{key}.{name}", (*path, name))
    elif isinstance(value, tuple) and value and all(hasattr(item, "name") for item in value):
        for item in value:
            yield from _walk(item, key, (*path, item.name))
    elif key in LAGS or isinstance(value, TableRef) or _is_numeric(value):
        yield key, path, value


def _is_numeric(value: Any) -> bool:
    """Whole numbers are counts, years and the like, which a share of themselves cannot move."""
    return all(isinstance(item, float | Belief) for item in (value if isinstance(value, tuple) else [value]))


def _scaled(value: Any, factor: float) -> Any:
    """A number, a list or a belief times ``factor``, as a study writes it."""
    if isinstance(value, tuple):
        return [_scaled(item, factor) for item in value]
    if isinstance(value, Belief):
        numbers = {name: each if name == "logit_sd" else each * factor for name, each in value.keywords.items()}
        return {"dist": value.dist, **numbers}
    return value * factor


def _columns(study: Study, path: Path, ref: TableRef) -> Iterator[StatedNumber]:
    """The columns that have the name of one of the section's keys, such as ``liabilities`` in ``balance_sheets``."""
    keys = type(getattr(study.sections, path[0])).model_fields
    for table in [table for table in study.tables.values() if table.ref == ref][:1]:
        for column in table.frame.select_dtypes(float).columns.intersection(list(keys)):
            down, up = (nest({path: _rescaled(table, ref, column, by)}) for by in (1 - STEP, 1 + STEP))
            key = ".".join(path if path[-1] == column else (*path, column))
            yield StatedNumber(key, "in a table", f"{STEP:.0%}", down, up)


def _rescaled(table: Table, ref: TableRef, column: str, factor: float) -> Document:
    """The option ``scale`` that multiplies one column by ``factor``, on top of the scale that the table has."""
    scales = dict(ref.scale) if isinstance(ref.scale, Mapping) else {ALL_COLUMNS: ref.scale or 1.0}
    amounts = [name for name, kind in table.kinds.items() if kind in ("money", "price", "tonnes")]
    if (common := scales.pop(ALL_COLUMNS, 1.0)) != 1:
        scales = dict.fromkeys(amounts or [column], common) | scales
    return {"scale": scales | {column: scales.get(column, 1.0) * factor}}
