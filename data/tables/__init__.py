"""The one reader of users' tables: CSV, TSV, xlsx and Parquet, as people save them."""

from firmrisk.data.tables.formats.encoding import decode_text
from firmrisk.data.tables.read import choose_layout, header_names, read_grid, read_table
from firmrisk.data.tables.spec import Column, Layout, TableRef
from firmrisk.data.tables.table import SetAside, Table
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
    "SetAside",
    "Table",
    "TableRef",
    "choose_layout",
    "decode_text",
    "header_names",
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
    "write_csv",
]
