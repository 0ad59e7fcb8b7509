"""Parquet files, which is also how DataFrames reach the reader."""

from __future__ import annotations

import ast
import json
import re
from contextlib import suppress
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.parquet

from firmrisk.data import limits
from firmrisk.data.errors import InputError
from firmrisk.data.tables.formats.grid import TOO_LARGE, Grid, check_shape, trimmed
from firmrisk.data.tables.layout.levels import join_levels
from firmrisk.data.tables.spec import TableRef

_UTC = ("UTC", "Etc/UTC", "+00:00", "Z")


def read_parquet(content: bytes, ref: TableRef) -> Grid:
    """The column names become row 0, so that the data's rows count from 1."""
    try:
        table = _unpack(content, ref.file)
        is_data = [not name.startswith("__index_level_") for name in table.column_names]
        table = table.select(np.argsort(is_data, kind="stable").tolist())  # pandas stores its index last.
        described = {each.get("field_name"): each for each in (table.schema.pandas_metadata or {}).get("columns", ())}
        columns, numbers, instants = [], {}, {}
        for index, (field, heading) in enumerate(zip(table.schema, _headings(table.column_names), strict=True)):
            cells, in_pandas = table.column(index).combine_chunks(), described.get(field.name, {})
            if frequency := _frequency(field, in_pandas):
                cells = _periods(cells, frequency)
            elif pa.types.is_timestamp(cells.type):
                times, in_utc = _local_times(cells, (in_pandas.get("metadata") or {}).get("timezone"))
                if in_utc:
                    instants[index] = np.insert(times, 0, np.datetime64("NaT", "D"))
                cells = pa.array(times.astype("datetime64[D]"))
            cells = _plain(cells)
            if pa.types.is_integer(cells.type) or pa.types.is_floating(cells.type):
                values = cells.cast(pa.float64(), safe=False).to_numpy(zero_copy_only=False)
                numbers[index] = np.concatenate([[np.nan], values])
            columns.append(trimmed(pa.concat_arrays([pa.array([heading]), cells.cast(pa.string())])))
    except InputError:
        raise
    except (pa.ArrowException, OSError, ValueError, KeyError):
        raise InputError("The Parquet file is damaged", ref.file, remedy="Export it again") from None
    return Grid(ref, columns, "Parquet", first_row=0, numbers=numbers, instants=instants)


def _headings(names: list[str]) -> list[str]:
    """pandas writes a column of several levels as the text of a tuple, and gives an unnamed index a name of its own."""
    headings = ["" if name.startswith("__index_level_") else name for name in names]
    tuples: dict[int, list[str]] = {}
    for index, name in enumerate(names):
        with suppress(ValueError, SyntaxError):
            if len(name) < 500 and name.startswith("(") and isinstance(parts := ast.literal_eval(name), tuple):
                tuples[index] = [str(part) for part in parts]
    if len({len(parts) for parts in tuples.values()}) == 1 and all(tuples.values()):
        for index, heading in zip(tuples, join_levels(list(zip(*tuples.values(), strict=True))), strict=True):
            headings[index] = heading
    return headings


def _frequency(field: pa.Field, in_pandas: dict[str, Any]) -> str:
    """The frequency of a column of pandas periods, which are stored as counts; empty for any other column."""
    if match := re.fullmatch(r"period\[(.+)\]", str(in_pandas.get("numpy_type"))):
        return match[1]
    if (field.metadata or {}).get(b"ARROW:extension:name") == b"pandas.period":
        return str(json.loads(field.metadata[b"ARROW:extension:metadata"])["freq"])
    return str(getattr(field.type, "freq", ""))


def _periods(cells: pa.Array, frequency: str) -> pa.Array:
    """Each period's last day, or its last month if it is a month or longer."""
    counts = cells.storage if isinstance(cells, pa.ExtensionArray) else cells
    ordinals = counts.cast(pa.int64()).fill_null(pd.NaT.value).to_numpy()
    periods = pd.PeriodIndex.from_ordinals(ordinals, freq=re.sub("^A", "Y", frequency))
    ends = periods.asfreq("M" if frequency[0] in "MQYA" else "D", how="end")
    return pa.array(ends.astype(str).to_numpy(object), pa.string(), mask=ends.isna())


def _local_times(cells: pa.Array, noted_zone: str | None) -> tuple[np.ndarray[Any, Any], bool]:
    """The times on the clock of their own zone, and whether that is UTC for want of a better one."""
    times = cells.cast(pa.timestamp(cells.type.unit)).to_numpy(zero_copy_only=False)
    zone = (noted_zone or cells.type.tz) if cells.type.tz else None
    if zone is None or zone in _UTC:
        return times, zone is not None
    return pd.DatetimeIndex(times, tz="UTC").tz_convert(zone).tz_localize(None).to_numpy(), False


def _unpack(content: bytes, file: str) -> pa.Table:
    metadata = pyarrow.parquet.read_metadata(pa.BufferReader(content))
    check_shape(file, metadata.num_rows, metadata.num_columns)
    size = sum(metadata.row_group(group).total_byte_size for group in range(metadata.num_row_groups))
    if size <= limits.MAX_FILE_BYTES:
        # Text stays in its dictionary until its full size is known. Lists and structs are not cells.
        flat = [field.name for field in metadata.schema.to_arrow_schema() if not pa.types.is_nested(field.type)]
        table = pyarrow.parquet.ParquetFile(pa.BufferReader(content), read_dictionary=flat).read(flat)
        size = sum(_text_bytes(chunk) for cells in table.columns for chunk in cells.chunks)
        if size <= limits.MAX_FILE_BYTES:
            return table
    cause = f"The file unpacks to {size:,} bytes, and the limit is {limits.MAX_FILE_BYTES:,}"
    raise InputError(cause, file, remedy=TOO_LARGE)


def _text_bytes(cells: pa.Array) -> int:
    if not pa.types.is_dictionary(cells.type):
        return 0
    lengths = pc.binary_length(cells.dictionary.cast(pa.large_string()))
    return int(pc.sum(lengths.take(cells.indices)).as_py() or 0)


def _plain(cells: pa.Array) -> pa.Array:
    """The values in a type whose text is what a person would write."""
    if pa.types.is_dictionary(cells.type):
        return cells.dictionary_decode()
    if isinstance(cells, pa.ExtensionArray):
        return cells.storage
    if pa.types.is_decimal(cells.type) or pa.types.is_float32(cells.type):
        return cells.cast(pa.string()).cast(pa.float64())
    return cells
