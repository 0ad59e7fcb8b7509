"""A ledger with a column for each month, turned into one with a row for each amount."""

from __future__ import annotations

import re

import numpy as np
import pandas as pd
import pyarrow as pa

from firmrisk.data.tables.formats.grid import Grid, holds
from firmrisk.data.tables.layout.header import Header, melted_columns
from firmrisk.data.tables.layout.month_headings import bare_month
from firmrisk.data.tables.layout.totals import is_total_label
from firmrisk.data.tables.spec import Layout, TableRef
from firmrisk.data.tables.values.cells import Cells
from firmrisk.data.tables.values.date_column import read_dates, stray_date
from firmrisk.data.tables.values.stated_units import split_heading

_LONGER_PERIOD = re.compile(r"(?i)\b(?:q[1-4]|h[12]|fy|ytd)|[1-4]q|\dq[1-4]|期|年度|^\d{4}年?$")


def melt(grid: Grid, header: Header, ref: TableRef, layout: Layout, wide: pd.DataFrame) -> pd.DataFrame:
    """`wide` ends with the months' columns. An empty cell gives no row."""
    date, amount = melted_columns(layout)
    first, last = header.months[0], header.months[-1]
    for index, heading in enumerate(header.headings):
        in_one_level = header.body == header.position + 1
        between = in_one_level and first < index < last and not holds(grid.columns[index][header.body :], "").all()
        beside = index in (first - 1, last + 1) and re.search(r"\d.*\d", heading)
        known = index in header.months or [index] in header.found.values()
        if (between or beside or bare_month(heading)) and not (
            known or is_total_label(heading) or _LONGER_PERIOD.search(heading)
        ):
            cause = f"The heading {heading!r} stands among the months but does not name a year and month"
            raise grid.error(cause, "Write it like 2014-12, or delete the column", header.position)
    names = [split_heading(header.headings[index])[0] for index in header.months]
    positions = np.full(len(names), header.position)
    parsed = read_dates(Cells(grid, date, "", first, positions, pa.array(names)), ref.date_order, False)
    for fault in parsed.faults:
        raise grid.error(fault.cause, fault.remedy, header.position)
    if (stray := stray_date(parsed.values)) and stray[2]:
        raise grid.error(f"The heading {stray[1]}", "Correct its year", header.position, names[stray[0]])
    if (twice := pd.Index(parsed.values).duplicated()).any():
        cause = f"There are two columns for {names[twice.argmax()]!r}"
        raise grid.error(cause, "Correct the heading, or delete one column", header.position)
    amounts = wide.iloc[:, -len(names) :].to_numpy(float)
    rows, months = np.nonzero(~np.isnan(amounts))
    long = wide.iloc[rows, : -len(names)].assign(
        **{date.name: parsed.values[months], amount.name: amounts[rows, months]}
    )
    return long[[column.name for column in layout.columns if column.name in long]]
