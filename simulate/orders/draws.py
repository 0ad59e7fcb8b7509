"""Counting and slicing the draws of an order model."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import is_dataclass, replace
from typing import Any

import numpy as np

from firmrisk.data.parameters import Indices
from firmrisk.data.study.orders import ARRIVAL_FEATURES
from firmrisk.simulate.orders.arrays import LAGS, History, OrderModel, Stress


def _parameters(part: Any) -> Iterator[tuple[str, Any]]:
    """The fields of `part` that have draws, or that hold fields which do."""
    for name, value in (part if isinstance(part, dict) else vars(part)).items():
        if isinstance(value, np.ndarray | dict) or (is_dataclass(value) and not isinstance(value, History | Stress)):
            yield name, value


def count_draws(part: Any) -> int:
    return max(len(value) if isinstance(value, np.ndarray) else count_draws(value) for _, value in _parameters(part))


def alike(left: Any, right: Any) -> bool:
    """Whether two models, or parts of them, hold the same numbers."""
    if is_dataclass(left) and is_dataclass(right):
        return alike(vars(left), vars(right))
    if isinstance(left, dict) and isinstance(right, dict):
        return left.keys() == right.keys() and all(alike(left[name], right[name]) for name in left)
    if isinstance(left, np.ndarray) and isinstance(right, np.ndarray):
        return np.array_equal(left, right, equal_nan=True)
    return type(left) is type(right) and bool(left == right)


def take_draws(model: OrderModel, chosen: slice | Indices = slice(None), draws: int | None = None) -> OrderModel:
    """The model for some of its `draws`, with every array at its full shape."""
    total = draws or count_draws(model)
    series, customers = len(model.history.customer), model.customers.pd.shape[1]
    if model.history.customer.max() >= customers:
        raise ValueError("A series belongs to a customer that has no PD.")
    last_axis = {"lags": (LAGS,), "season": (12,), "slopes": (len(ARRIVAL_FEATURES),)}
    second_axis = {"amounts": (series,), "jumps": (series,), "arrivals": (series,), "customers": (customers,)}

    def take(part: Any, owner: str) -> Any:
        changes = {}
        for name, value in _parameters(part):
            if not isinstance(value, np.ndarray):
                changes[name] = take(value, name)
                continue
            by_firm = value.ndim == 1
            shape = () if by_firm else (*second_axis.get(owner, value.shape[1:]), *last_axis.get(name, ()))
            changes[name] = np.broadcast_to(value, (total, *shape))[chosen].astype(float)
            if name != "start" and np.isnan(changes[name]).any():
                raise ValueError(f"A draw of {owner}.{name} is not a number.")
        return changes if isinstance(part, dict) else replace(part, **changes)

    taken: OrderModel = take(model, "model")
    return taken
