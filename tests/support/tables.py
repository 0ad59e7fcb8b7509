"""Small tables for the reader's tests, written in a line or two."""

import io

import openpyxl
import pytest

from firmrisk.data.errors import InputError
from firmrisk.data.inputs.orders.lines.sales import ledger_layout
from firmrisk.data.tables import Column, Layout, TableRef, parse_money_unit, read_table

LEDGER = ledger_layout(Column("date", "date"), Column("customer", "name"), defers_faults=False)
PRICES = Layout([Column("date", "date"), Column("price", "number", above=0)])


def read(content, layout=LEDGER, money="JPY", **options):
    content = content.encode() if isinstance(content, str) else content
    return read_table(content, TableRef(file="t.csv", **options), layout, parse_money_unit(money))


def refusal(content, layout=LEDGER, money="JPY", **options):
    """The message with which the table is refused. It must give the file and a remedy."""
    with pytest.raises(InputError) as caught:
        read(content, layout, money, **options)
    assert caught.value.file == "t.csv"
    assert caught.value.remedy
    return str(caught.value)


def lines(table):
    """A ledger's rows as (ISO day, customer, amount)."""
    frame = table.frame
    days = frame["date"].dt.strftime("%Y-%m-%d")
    return list(zip(days, frame["customer"], frame["amount"], strict=True))


def ledger(dates=None, amounts=None, heading="amount", delimiter=","):
    """A ledger with these dates or these amounts, each quoted."""
    dates = dates or ["2014-12-01"] * len(amounts)
    rows = [("date", "customer", heading), *zip(dates, "A" * len(dates), amounts or "1" * len(dates), strict=True)]
    return "".join(delimiter.join(f'"{cell}"' for cell in row) + "\n" for row in rows)


def workbook(edit=None, **sheets):
    book = openpyxl.Workbook()
    book.remove(book.active)
    for name, rows in sheets.items():
        sheet = book.create_sheet(name)
        for row in rows:
            sheet.append(row)
    if edit:
        edit(book.worksheets[0])
    buffer = io.BytesIO()
    book.save(buffer)
    return buffer.getvalue()
