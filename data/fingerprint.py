"""A hash of a value's content, to tell whether two sets of vetted inputs are the same."""

from __future__ import annotations

import dataclasses
import hashlib
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd


def fingerprint(item: Any) -> str:
    """Equal for dataclasses, arrays, tables and containers of equal content."""
    return hashlib.sha256(repr(_content(item)).encode()).hexdigest()


def _content(item: Any) -> Any:
    if dataclasses.is_dataclass(item) and not isinstance(item, type):
        fields = [_content(getattr(item, each.name)) for each in dataclasses.fields(item) if each.compare]
        return type(item).__module__, type(item).__qualname__, fields
    if isinstance(item, pd.DataFrame):
        return _content([item.index, *item.items()])
    if isinstance(item, pd.Series):
        return _content([item.index, item.to_numpy()])
    if isinstance(item, np.ndarray | pd.Index):
        array = np.asarray(item)
        values = repr(array.tolist()).encode() if array.dtype == object else array.tobytes()
        return array.dtype.str, array.shape, hashlib.sha256(values).hexdigest()
    if isinstance(item, Mapping):
        return [(key, _content(value)) for key, value in item.items()]
    if isinstance(item, list | tuple):
        return [_content(each) for each in item]
    return item
