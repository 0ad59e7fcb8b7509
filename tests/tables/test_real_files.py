"""Files as their sources saved them. The expected figures are those of each folder's SOURCES.md."""

import pytest
from support.tables import PRICES, read

from firmrisk.data.tables import Column, Layout


def test_the_raw_ledger(reference_data):
    table = read((reference_data / "orders/ledger_raw.csv").read_bytes(), money="GBP")
    summary = table.summary()
    assert (summary["rows"], summary["customers"], summary["total"]) == (6381, 11, 40_506_167.60)
    assert ["July 2010-September 2010" in reason for _, reason in table.set_aside] == [True]
    leeds = table.frame[table.frame["customer"] == "LDS"]
    assert (len(leeds), round(leeds["amount"].sum(), 2)) == (1662, 3_471_792.63)
    assert leeds["date"].agg(["min", "max"]).dt.strftime("%Y-%m").tolist() == ["2010-12", "2022-08"]


def test_one_supplier_of_many(reference_data):
    content = (reference_data / "orders/suppliers_monthly.csv").read_bytes()
    summary = read(content, money="GBP", where={"supplier": "S07"}).summary()
    assert (summary["rows"], summary["customers"], summary["total"]) == (261, 8, 101_451_459.55)


@pytest.mark.parametrize(
    ("name", "rows", "heading", "day", "price"),
    [
        ("japan_broker_utf8_bom", 29, "終値", "2024-12-27", 3188),
        ("japan_prices_cp932", 28, "終値調整値", "2019-01-04", 6346),
        ("stooq_daily", 29, "Close", "1984-09-07", 0.41583),
        ("stooq_daily_polish", 29, "Zamkniecie", "1984-09-07", 0.0992653),
        ("yfinance_3row_header", 27, "Close", "2020-01-02", 72.7960205078125),
        ("yfinance_tz_dates", 29, "Adj Close", "2022-02-22", 37.37387466430664),
    ],
)
def test_price_layouts(reference_data, name, rows, heading, day, price):
    table = read((reference_data / f"credit/layouts/{name}.csv").read_bytes(), PRICES)
    first = table.frame.iloc[0]
    assert (len(table.frame), table.headings["price"], table.set_aside) == (rows, heading, ())
    assert (str(first["date"].date()), first["price"]) == (day, price)


def test_earthquakes_since_684(reference_data):
    content = (reference_data / "seismic/bpt/nankai_events.csv").read_bytes()
    assert read(content, Layout([Column("date", "date")], historical=True)).summary()["first"] == "0684-11-29"
