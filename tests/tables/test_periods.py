"""Periods in order of time, and blanks that take a default."""

import pandas as pd
import pytest
from support.tables import read

from firmrisk.data.errors import InputError
from firmrisk.data.tables import Column, Layout, read_periods, write_csv

PERIODS = Layout([Column("period", "text", repeats=True), Column("n", "number")])


def periods(labels, **options):
    return read_periods(read("period,n\n" + "".join(f"{label},1\n" for label in labels), PERIODS, **options))


@pytest.mark.parametrize(
    ("labels", "positions", "step"),
    [
        ("平成30年度,令和元年度,令和3年度", (0, 1, 3), 12),
        ("H29,H30,R1,R2", (0, 1, 2, 3), 12),
        ("H9,H10", (0, 1), 12),
        ("FY99,FY00,FY01", (0, 1, 2), 12),
        ("98,99,00,01", (0, 1, 2, 3), 12),
        ("1999/00,2000/01,2011/12", (0, 1, 12), 12),
        ("1.999,2 000", (0, 1), 12),
        ("2016,2017,2020", (0, 1, 4), 12),
        ("Q4 16,Q1 17,Q3 17", (0, 1, 3), 3),
        ("4Q99,1Q00", (0, 1), 3),
        ("16Q4,2017-Q1,Q2 FY17,2017年度第3四半期", (0, 1, 2, 3), 3),
        ("H2 2016,1H17,2017年度下期", (0, 1, 2), 6),
        ("Dec-99,Jan-00,Mar-00", (0, 1, 3), 1),
        ("2011-11,2011-12,2012-01", (0, 1, 2), 1),
        ("2016年3月期,2017年3月期", (0, 1), 12),
        ("2016-12-31,2018-01-02,2018-12-29", (0, 1, 2), 12),
        ("01/10/2016,01/01/2017,01/04/2017", (0, 1, 2), 3),
        ("2016-12-30,2016-12-31,2017-01-04", (0, 1, 2), None),
        ("1,2,10", (0, 1, 9), None),
        ("第9期,第10期", (0, 1), None),
        ("all", (0,), None),
    ],
)
def test_periods_are_put_in_order_of_time(labels, positions, step):
    labels = labels.split(",")
    found = periods([*labels[::-1], labels[0]])
    assert (list(found.labels), found.positions, found.step_months) == (labels, positions, step)
    assert found.of_row.tolist() == [*range(len(labels))[::-1], 0]


@pytest.mark.parametrize("form", ["2,0{}", "2.0{}", "2 0{}", "2,0{}.00", "2.0{},00"])
@pytest.mark.parametrize("kind", ["text", "year"])
def test_years_in_a_spreadsheets_number_format(form, kind):
    content = "period;count\n" + "".join(f"{form.format(year)};1\n" for year in (17, 16, 19))
    table = read(content, Layout([Column("period", kind), Column("count", "number")]))
    assert read_periods(table).times == (2016, 2017, 2019)


def test_gaps_times_and_two_spellings_of_a_year():
    found = periods(["H31", "R1", "R4"])
    assert (found.times, found.gaps, found.of_row.tolist()) == ((2019, 2022), [("H31", "R4")], [0, 0, 1])
    assert "'R1' and 'H31'" in found.notes[0]


@pytest.mark.parametrize(
    "labels",
    ["29,30,1,2", "0,1,98,99", "Q3,Q4,Q1", "11月,12月,1月", "Dec,Jan", "2016,2017Q1", "2016,2017-03", "old,new"],
)
def test_an_order_in_doubt_is_a_question(labels):
    with pytest.raises(InputError, match="in doubt"):
        periods(labels.split(","))


def test_the_order_of_day_and_month_is_asked_for_where_it_matters():
    labels = ["01/06/2016", "05/03/2016", "01/01/2017"]
    with pytest.raises(InputError, match="date_order"):
        periods(labels)
    assert periods(labels, date_order="dmy").labels[0] == "05/03/2016"


@pytest.mark.parametrize("kind", ["money", "text"])
@pytest.mark.parametrize("mark", ["#N/A", "n/a", "NaN", "-", "#REF!"])
def test_only_an_empty_cell_takes_a_default(kind, mark):
    debt = Column("debt", kind, required=False, blank=True, only_empty=True)
    table = read(f"firm,debt\nA,{mark}\nB,\n", Layout([Column("firm", "text"), debt], lenient=True))
    assert table.frame["firm"].tolist() == ["B"]
    assert mark in table.set_aside[0].reason


def test_a_mark_that_takes_a_default_is_warned_of():
    layout = Layout([Column("firm", "text"), Column("lgd", "fraction", required=False, blank=True, has_default=True)])
    assert "'#N/A' and no value, first in row 3" in read("firm,lgd\nA,\nB,#N/A\n", layout).checks[0].message
    assert not read("firm,lgd\nA,\nB,0.4\n", layout).checks


def test_control_characters_are_spelt_out_in_csv():
    assert write_csv(pd.DataFrame({"firm\x07": ["A\x1b[2J\x00"]})) == b"firm\\x07\nA\\x1b[2J\\x00\n"
