"""Operations on a study as plain nested tables, before it is validated."""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping
from typing import Any

from firmrisk.data.tables import TableRef
from firmrisk.data.units import parse_number

Document = Mapping[str, Any]


def is_value(item: Any) -> bool:
    """Whether ``item`` is one value. A distribution or a table's options count as one, though in braces."""
    return not isinstance(item, Mapping) or "dist" in item or "file" in item


def overlay(base: Document, changes: Document, section: str = "") -> dict[str, Any]:
    """``base`` with ``changes`` laid over it. ``None`` removes a key.

    An array of named tables, such as ``seismic.assets``, is changed by name. A set whose members only have a meaning
    together is replaced whole. ``section`` is the key under which ``base`` stands.
    """
    merged = dict(base)
    for key, change in changes.items():
        old = merged.get(key)
        if change is None:
            merged.pop(key, None)
        elif is_value(change) or _replaces_whole(f"{section}.{key}", old, change):
            merged[key] = change
        elif isinstance(old, list) and all(isinstance(item, Mapping) and "name" in item for item in old):
            by_name = overlay({item["name"]: item for item in old}, change)
            merged[key] = [{"name": name, **item} if not is_value(item) else item for name, item in by_name.items()]
        elif isinstance(old, str) and set(change) <= set(TableRef.model_fields):
            merged[key] = {"file": old, **change}
        else:
            merged[key] = overlay(old if isinstance(old, Mapping) and "dist" not in old else {}, change, key)
    return merged


def _replaces_whole(key: str, old: Any, change: Document) -> bool:
    """Weights, and the quantiles of one hazard. A change that needs the old members to make a set keeps them."""
    if not isinstance(old, Mapping) or any(each is None for each in change.values()):
        return False
    if key == "carbon.weights":
        return _sum_to_one(change) or not _sum_to_one({**old, **change})
    return key == "seismic.hazard_quantiles" and len(change) > 1


def _sum_to_one(weights: Document) -> bool:
    try:
        return math.isclose(sum(parse_number(str(each)) for each in weights.values()), 1, abs_tol=1e-3)
    except ValueError:  # The schema names the fault.
        return False


def flatten(document: Document) -> dict[tuple[str, ...], Any]:
    """Each value by its path of keys."""
    flat: dict[tuple[str, ...], Any] = {}
    for key, item in document.items():
        if is_value(item):
            flat[(key,)] = item
        else:
            flat |= {(key, *path): value for path, value in flatten(item).items()}
    return flat


def dotted(document: Document) -> dict[str, Any]:
    """Each value by its whole key, such as ``market.debt``."""
    return {".".join(path): value for path, value in flatten(document).items()}


def nest(flat: Mapping[tuple[str, ...], Any]) -> dict[str, Any]:
    """The inverse of `flatten`."""
    document: dict[str, Any] = {}
    for path, value in flat.items():
        table = document
        for key in path[:-1]:
            table = table.setdefault(key, {})
        table[path[-1]] = value
    return document


def map_values(item: Any, change: Callable[[str, Any], Any], key: str = "") -> Any:
    """A copy of ``item`` with ``change(key, value)`` in place of each innermost value."""
    if isinstance(item, Mapping):
        return {
            name: map_values(value, change, key if name == "file" else str(name))
            for name, value in item.items()
            if value is not None
        }
    if isinstance(item, list | tuple):
        return [map_values(value, change, key) for value in item]
    return change(key, item)
