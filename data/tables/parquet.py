"""Parquet files, which is also how DataFrames reach the reader."""

from __future__ import annotations

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.parquet

from firmrisk.data import limits
from firmrisk.data.errors import InputError
from firmrisk.data.tables.grid import Grid, check_shape, trimmed


def read_parquet(content: bytes, file: str) -> Grid:
    """The column names become row 0, so that the data's rows count from 1."""
    try:
        table = _unpack(content, file)
        is_data = [not name.startswith("__index_level_") for name in table.column_names]
        table = table.select(np.argsort(is_data, kind="stable").tolist())  # pandas stores its index last.
        columns, numbers = [], {}
        for index, (name, stored) in enumerate(zip(table.column_names, table.columns, strict=True)):
            cells = _plain(stored.combine_chunks())
            if pa.types.is_integer(cells.type) or pa.types.is_floating(cells.type):
                values = cells.cast(pa.float64(), safe=False).to_numpy(zero_copy_only=False)
                numbers[index] = np.concatenate([[np.nan], values])
            heading = "" if name.startswith("__index_level_") else name
            columns.append(trimmed(pa.concat_arrays([pa.array([heading]), cells.cast(pa.string())])))
    except (pa.ArrowException, OSError, UnicodeError):
        raise InputError("The Parquet file is damaged", file, remedy="Export it again") from None
    return Grid(file, columns, "Parquet", first_row=0, numbers=numbers)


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
    raise InputError(cause, file, remedy="Leave out the rows and columns that the study does not use")


def _text_bytes(cells: pa.Array) -> int:
    if not pa.types.is_dictionary(cells.type):
        return 0
    lengths = pc.binary_length(cells.dictionary.cast(pa.large_string()))
    return int(pc.sum(lengths.take(cells.indices)).as_py() or 0)


def _plain(cells: pa.Array) -> pa.Array:
    """The values in a type whose text is what a person would write."""
    if pa.types.is_dictionary(cells.type):
        return cells.dictionary_decode()
    if getattr(cells.type, "extension_name", "") == "pandas.period":
        return pa.array(cells.to_pandas().astype(str), pa.string())
    if isinstance(cells, pa.ExtensionArray):
        return cells.storage
    if pa.types.is_timestamp(cells.type):
        return pc.local_timestamp(cells).cast(pa.date32(), safe=False)
    if pa.types.is_decimal(cells.type) or pa.types.is_float32(cells.type):
        return cells.cast(pa.string()).cast(pa.float64())
    return cells
