"""The one reader of users' tables: CSV, TSV, xlsx and Parquet, as people save them. It knows files and no model.

Start at `read.py`. `spec.py` has a study's options and a model's layout, and `table.py` the result. `formats/` turns
bytes into cells, `layout/` finds the header and the rows of data, and `values/` parses the cells. These steps share the
state in `reading.py`, which a ledger extends. `advice.py` tries the options that a message offers.
"""

from firmrisk.data.tables.formats.encoding import decode_text
from firmrisk.data.tables.layout.aliases import split_heading
from firmrisk.data.tables.read import choose_layout, read_grid, read_table
from firmrisk.data.tables.spec import Column, Layout, TableRef
from firmrisk.data.tables.table import Table
from firmrisk.data.tables.values.dates import parse_day, parse_month
from firmrisk.data.tables.values.names import name_key
from firmrisk.data.tables.values.periods import Periods, read_periods
from firmrisk.data.tables.write import write_csv
from firmrisk.data.units import MoneyUnit, parse_money, parse_money_unit, parse_number, parse_tonnes

__all__ = [
    "Column",
    "Layout",
    "MoneyUnit",
    "Periods",
    "Table",
    "TableRef",
    "choose_layout",
    "decode_text",
    "name_key",
    "parse_day",
    "parse_money",
    "parse_money_unit",
    "parse_month",
    "parse_number",
    "parse_tonnes",
    "read_grid",
    "read_periods",
    "read_table",
    "split_heading",
    "write_csv",
]
