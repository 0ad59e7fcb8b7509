"""A table that is given to a command directly, with no study to hold its options."""

from __future__ import annotations

import os
import tomllib
from collections.abc import Mapping
from pathlib import Path
from typing import Any, TypeAlias

import pandas as pd
from pydantic import ValidationError

from firmrisk.data.errors import InputError, suggest
from firmrisk.data.study.study import frame_bytes, read_file
from firmrisk.data.tables.spec import TableRef

TableLike: TypeAlias = str | os.PathLike[str] | pd.DataFrame | Mapping[str, Any]


def has_options(argument: object) -> bool:
    """Whether an argument is a table with its options, as a dict or as a study would write it."""
    if isinstance(argument, str | os.PathLike):
        return str(argument).lstrip().startswith("{") and not Path(str(argument)[:200]).exists()
    return isinstance(argument, Mapping)


def open_table(table: TableLike, frame_name: str = "table.parquet", **options: Any) -> tuple[bytes, TableRef]:
    """The bytes of a table and how to read them.

    ``table`` is a path, a DataFrame, or either with options, as in ``{ file = "a.csv", sheet = "B" }``. That may be a
    dict or text, so that the remedy of any message can be pasted into a command. ``options`` that are set are added.
    """
    keys: dict[str, Any] = {"file": table}
    if isinstance(table, Mapping):
        keys = dict(table)
    elif has_options(table):
        try:
            keys = tomllib.loads(f"table = {table}")["table"]
        except tomllib.TOMLDecodeError as error:
            remedy = 'Write it like \'{ file = "a.csv", sheet = "B" }\', with the single quotation marks'
            raise InputError(f"these options are not valid TOML: {error}", str(table), remedy=remedy) from None
    keys |= {key: value for key, value in options.items() if value is not None}
    for key in keys.keys() - TableRef.model_fields:
        raise InputError("this key is unknown", place=f"key {key}", remedy=suggest(key, TableRef.model_fields))
    source = keys.get("file", "")
    try:
        ref = TableRef(**{**keys, "file": frame_name if isinstance(source, pd.DataFrame) else str(source)})
    except ValidationError as error:
        detail = error.errors()[0]
        cause = detail["msg"].removeprefix("Value error, ")
        raise InputError(cause, place=f"key {detail['loc'][0]}", remedy="Correct it") from None
    return frame_bytes(source) if isinstance(source, pd.DataFrame) else read_file(Path(ref.file)), ref
