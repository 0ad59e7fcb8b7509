import datetime as dt

import pandas as pd
import pytest
from support.tables import ledger, lines, read, refusal

from firmrisk.data.tables import Column, Layout, parse_day, parse_month


def days(texts, **options):
    return [day for day, _, _ in lines(read(ledger(dates=texts), **options))]


@pytest.mark.parametrize(
    "text",
    ["2014-12-01", "2014/12/1", "2014.12.1", "2014年12月1日", "2014年12月1日(月)", "2014年12月", "平成26年12月",
     "H26.12.1", "h26/12/01", "㍻26年12月1日", "２０１４／１２／１", "201412", "20141201", "2014-12", "12/2014",
     "1-Dec-2014", "01-DEC-14", "01Dec2014", "Dec 1, 2014", "Monday, December 1st, 2014", "Dec-14", "1. Dezember 2014",
     "41974", "41974.75", "2014-12-01T00:30:00+09:00", "2014-12-01 23:30:00-05:00", "2014-12-01T23:59:59.999Z",
     "2014/12/1 9:00 PM", "2014年12月期", "2014M12"],
)  # fmt: skip
def test_spellings_of_one_day(text):
    assert days([text]) == ["2014-12-01"]
    assert (parse_day(text), parse_month(text)) == (dt.date(2014, 12, 1), "2014-12")


def test_eras_begin_in_their_first_year():
    assert [parse_month(text) for text in ("令和元年5月", "R2.1.6", "昭和64年1月")] == ["2019-05", "2020-01", "1989-01"]


@pytest.mark.parametrize("value", [dt.date(2014, 12, 1), dt.datetime(2014, 12, 1, 9), pd.Period("2014-12"), 201412])
def test_a_study_may_give_a_date_as_an_object(value):
    assert parse_month(value) == "2014-12"


@pytest.mark.parametrize("value", ["01/02/2014", "2014", 2014.1, "2014-13", "soon", True, None])
def test_what_is_no_date_in_a_study(value):
    with pytest.raises(ValueError, match="2014-12"):
        parse_day(value)


@pytest.mark.parametrize(
    "text", ["2014-02-30", "2014-13", "12", "2014", "14-Dec", "平成0年1月", "2014Q1", "2014.1", "x"]
)
def test_a_cell_that_is_no_date_is_named(text):
    assert f"row 3, column 'date': '{text}'" in refusal(ledger(dates=["2014-12-01", text]))


@pytest.mark.parametrize(
    ("texts", "first"),
    [
        (["01/02/2014", "13/02/2014"], "2014-02-01"),
        (["01/02/2014", "02/13/2014"], "2014-01-02"),
        (["01/02/14", "31/03/14", "15/02/14"], "2014-02-01"),
        (["14/02/01", "14/03/31"], "2014-02-01"),
        (["01/01/2014", "02/02/2014"], "2014-01-01"),
    ],
)
def test_the_column_settles_the_order(texts, first):
    assert days(texts)[0] == first


@pytest.mark.parametrize("texts", [["01/02/2014", "01/03/2014"], ["14/01/01", "15/01/01"], ["1.2.2014"]])
def test_an_open_order_asks_for_the_key(texts):
    assert "date_order" in refusal(ledger(dates=texts))


def test_the_key_settles_the_order_and_a_misfit_is_named():
    assert days(["01/02/2014"], date_order="mdy") == ["2014-01-02"]
    assert "row 2" in refusal(ledger(dates=["13/02/2014"]), date_order="mdy")
    assert "row 4" in refusal(ledger(dates=["13/02/2014", "14/02/2014", "02/15/2014"]))


def test_a_range_of_dates_is_set_aside():
    table = read(ledger(dates=["2014-12-01", "2014/10/1～2014/12/31", "Jul 2014 - Sep 2014"]))
    assert [(row, "range" in reason) for row, reason in table.set_aside] == [(3, True), (4, True)]
    assert list(table.frame.index) == [2]


@pytest.mark.parametrize("slip", ["2104-06-01", "2041-06-01", "2024-06-01", "2004-06-01", "0214-06-01", "9999-12-31"])
def test_a_mistyped_year_is_named(slip):
    texts = [f"2014-{month:02}-01" for month in range(1, 13)]
    texts[5] = slip
    message = refusal(ledger(dates=texts))
    assert "row 7, column 'date'" in message
    assert slip in message


def test_a_gap_that_may_be_real_is_only_remarked_on():
    texts = [f"{year}-{month:02}-01" for year in (2005, 2014) for month in range(1, 13)]
    assert "Is the year right?" in " ".join(read(ledger(dates=texts)).notes)


def test_catalogues_and_price_paths_may_span_centuries():
    events = read("date\n684-11-29\n1361\n1946-12-21\n", Layout([Column("date", "date")], historical=True))
    assert events.frame["date"].dtype == "datetime64[s]"
    assert (events.summary()["first"], events.summary()["last"]) == ("0684-11-29", "1946-12-21")
    years = Layout([Column("year", "year")])
    assert list(read("year\nFY2025\n2030年度\n令和17年\n2050\n2100\n", years).frame["year"]) == [
        2025, 2030, 2035, 2050, 2100
    ]  # fmt: skip
    assert "row 4" in refusal("year\n2012\n2013\n2104\n2015\n", years)


def test_a_date_spread_over_columns():
    assert lines(read("年,月,得意先,金額\n2014,12,A,5\n")) == [("2014-12-01", "A", 5)]
    assert lines(read("Year,Month,Day,Client,Amount\n2014,Dec,9,A,5\n")) == [("2014-12-09", "A", 5)]
