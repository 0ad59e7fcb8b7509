"""Synthetic prices, rates and balance sheets in the manner of data vendors."""

import io
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from support.exports import closes, following, market, refused, remedies, warnings, write
from support.tables import read

import firmrisk
from firmrisk.data.study.study import open_study
from firmrisk.data.tables import Column, Layout

PLAIN = closes()
DATES, CLOSE = PLAIN["Date"], PLAIN["Close"]
VOLATILITY = np.log(CLOSE).diff().std() * np.sqrt(252)
BEFORE = np.where(PLAIN.index < 60, 2.0, 1.0)  # A split of two for one.
ON_THE_DAY = PLAIN.index == 60
TRADED, COUNT = CLOSE * BEFORE, 1e8 / BEFORE
LAGGING_COUNT = np.where(PLAIN.index < 85, 5e7, 1e8)


def table(**columns):
    return pd.DataFrame({"Date": DATES, **columns})


def levels(*tickers, swap=False):
    frame = pd.concat(
        {(field, ticker): CLOSE * (n + 1) for field in ("Close", "Open") for n, ticker in enumerate(tickers)}, axis=1
    )
    return (frame.swaplevel(axis=1) if swap else frame).set_axis(pd.DatetimeIndex(DATES))


def as_workbook(frame):
    buffer = io.BytesIO()
    frame.to_excel(buffer, engine="openpyxl")
    return buffer.getvalue()


def assert_share(found):
    assert found["in_use"]["market.equity"] == pytest.approx(5000)
    assert found["in_use"]["market.equity_volatility"] == pytest.approx(VOLATILITY, rel=1e-3)


_DAYS = (pd.to_datetime(DATES) - pd.Timestamp(DATES[0])).dt.days
WITH_A_NUMBER_OF_SHARES = {
    "J-Quants, short names": table(C=TRADED, AdjFactor=np.where(ON_THE_DAY, 0.5, 1), AdjC=CLOSE),
    "a factor alone": table(終値=TRADED, 調整係数=np.where(ON_THE_DAY, 0.5, 1)),
    "a ratio in words": table(Close=TRADED, Split=np.where(ON_THE_DAY, "2:1", "")),
    "a reverse split": table(close=CLOSE / BEFORE**3, splitFactor=np.where(ON_THE_DAY, 0.125, 1)),
    "adjusted already": table(**{"Close": CLOSE, "Stock Splits": np.where(ON_THE_DAY, 2, 0)}),
    "adjusted, in Japanese": table(**{"終値": TRADED, "終値（調整後）": CLOSE}),
    "Compustat": pd.DataFrame({"gvkey": 1, "datadate": DATES, "prccd": TRADED, "ajexdi": BEFORE, "curcdd": "USD"}),
    "Alpha Vantage": pd.DataFrame({"date": DATES, "4. close": TRADED, "5. adjusted close": CLOSE}),
    "cents in a column": table(Close=100 * CLOSE, Currency="USX"),
    "an empty optional column": table(Close=CLOSE, maturity=""),
    "a ticker that is a currency": table(Ticker="NOK", Close=CLOSE),
    "levels, saved as text": levels("AAA").to_csv(),
    "levels, ticker first": levels("7203.T", swap=True).to_csv(),
    "levels, with no index": levels("AAA").reset_index().to_csv(index=False),
    "levels, in a workbook": as_workbook(levels("AAA").rename_axis(columns=["Price", "Ticker"])),
    "levels, in Parquet": levels("K", swap=True).to_parquet(),
    "adjusted, in French": table(**{"Clôture": TRADED, "Cours ajusté": CLOSE}),
    "adjusted, in a heading of its own": table(**{"Close": TRADED, "Closing price (adj.)": CLOSE}),
    "the day of the last adjustment": table(**{"Close": CLOSE, "Last adjustment date": "2020-01-01"}),
    "a factor in Chinese": table(**{"收盘": TRADED, "复权因子": 2 / BEFORE}),
    "a ticker in the heading": table(**{"AAA.Close": CLOSE, "AAA.Open": 1}),
    "Unix times": pd.DataFrame({"timestamp": 1609770600 + 86400 * _DAYS, "close": CLOSE}),
    "dates across": PLAIN.set_index("Date").T.to_csv(),
    "aligned": PLAIN.to_string(index=False),
}
WITH_A_COLUMN_OF_SHARES = {
    "CRSP, with bid-ask means": pd.DataFrame(
        {
            "PERMNO": 1,
            "date": DATES,
            "PRC": TRADED * np.where(PLAIN.index % 9, 1, -1),
            "SHROUT": COUNT / 1000,
            "CFACSHR": BEFORE,
        }
    ),
    "CRSP, market value": pd.DataFrame({"PERMNO": 1, "DlyCalDt": DATES, "DlyCap": CLOSE * 1e5}),
    "Bloomberg": pd.DataFrame({"Dates": DATES, "PX_LAST": CLOSE, "EQY_SH_OUT": 100}),
    "Datastream": table(P=CLOSE, NOSH=1e5),
    "thousands in the heading": table(**{"終値": CLOSE, "発行済株式数（千株）": 1e5}),
    "a column of the shares' unit": table(Close=CLOSE, shares=1e5, shares_unit="thousands"),
    "millions in the heading": table(**{"Close": CLOSE, "Shares (m)": 100}),
    "thousands in the title": "Shares in thousands\n" + table(Close=CLOSE, Shares=1e5).to_csv(index=False),
    "Tushare": pd.DataFrame({"ts_code": "1.SZ", "trade_date": DATES, "close": CLOSE, "total_share": 1e4}),
    "both as traded": table(Close=TRADED, shares=COUNT, split_coefficient=np.where(ON_THE_DAY, 2, 1)),
    "a count that lags": table(Close=TRADED, shares=LAGGING_COUNT, split_coefficient=np.where(ON_THE_DAY, 2, 1)),
    "adjusted, with a count that lags": table(
        **{"Close": CLOSE, "shares": LAGGING_COUNT, "Stock Splits": 2 * ON_THE_DAY}
    ),
    "traded beside adjusted": table(**{"Close": TRADED, "Adj Close": 0.9 * CLOSE, "shares": COUNT}),
}


@pytest.mark.parametrize("name", [*WITH_A_NUMBER_OF_SHARES, *WITH_A_COLUMN_OF_SHARES])
def test_every_vendor_gives_the_same_share(tmp_path, name):
    file = write(tmp_path, (WITH_A_NUMBER_OF_SHARES | WITH_A_COLUMN_OF_SHARES)[name])
    found = firmrisk.check(market(file, shares=1e8 if name in WITH_A_NUMBER_OF_SHARES else None))
    assert_share(found)
    assert not found["checks"]


def test_a_split_after_as_of_still_bears_on_adjusted_prices(tmp_path):
    file = write(tmp_path, table(**{"Close": CLOSE, "shares": COUNT, "Stock Splits": 2 * ON_THE_DAY}))
    found = firmrisk.check(market(file, shares=None, as_of=DATES[40]))
    assert found["in_use"]["market.equity"] == pytest.approx(100 * CLOSE[40])


def test_a_count_that_doubles_with_no_word_of_a_split(tmp_path):
    found = firmrisk.check(market(write(tmp_path, table(**{"Adj Close": CLOSE, "shares": COUNT})), shares=None))
    assert_share(found)
    assert "taken for a split" in warnings(found)["market.share_count"]
    found = firmrisk.check(market(write(tmp_path, table(Close=CLOSE, shares=COUNT)), shares=None))
    assert found["in_use"]["market.equity_volatility"] > 0.9
    assert "`split`" in warnings(found)["market.share_count"]


@pytest.mark.parametrize(
    "content",
    [
        table(Close=100 * CLOSE, Currency="GBp"),
        table(**{"Close (p)": 100 * CLOSE}),
        table(Close=[f"{100 * price:.2f}p" for price in CLOSE]),
        "Currency in GBp\n" + table(Close=100 * CLOSE).to_csv(index=False),
        table(Close=CLOSE, Currency="GBP"),
    ],
    ids=["column", "heading", "cells", "title", "pounds"],
)
def test_a_file_that_states_pence_or_pounds_draws_no_warning(tmp_path, content):
    found = firmrisk.check(market(write(tmp_path, content), "GBP million"))
    assert (found["in_use"]["market.equity"], found["checks"]) == (pytest.approx(5000), [])


def test_pence_apply_to_the_price_and_not_to_the_debt_beside_it(tmp_path):
    prices = {"file": write(tmp_path, table(Close=100 * CLOSE, debt=4000)), "unit": "GBX"}
    in_use = firmrisk.check(market(prices, "GBP million", debt=None))["in_use"]
    assert (in_use["market.equity"], in_use["market.debt"]) == pytest.approx((5000, 4000))


def test_equity_a_thousandth_of_what_it_should_be(tmp_path):
    assert "market.units" in warnings(firmrisk.check(market(write(tmp_path, PLAIN), shares=1.5e5)))


SMALL = np.resize([0.10, 0.08, 0.06, 0.04, 0.07], len(PLAIN))


def with_rates(tmp_path, content, **options):
    return market(write(tmp_path, PLAIN), rate={"file": write(tmp_path, content, "rates.csv"), **options})


@pytest.mark.parametrize(
    ("content", "heading"),
    [
        (table(DTB3=SMALL), "DTB3"),
        (table(IUDSOIA=SMALL), "IUDSOIA"),
        (table(**{"1 Yr": SMALL, "10 Yr": 1.5}), "1 Yr"),
        (table(**dict.fromkeys(["1年", "9年", "40年"], SMALL)), "1年"),
        (pd.DataFrame({"TIME_PERIOD": DATES, "OBS_VALUE": SMALL, "UNIT": "PCPA"}), "OBS_VALUE"),
        (table(value=SMALL, units="Percent"), "value"),
        (table(DGS1=(SMALL / 100).round(6)), "DGS1"),
    ],
    ids=["FRED", "Bank of England", "Treasury", "Ministry of Finance", "SDMX", "column of units", "converted already"],
)
def test_small_rates_in_per_cent(tmp_path, content, heading):
    found = firmrisk.check(with_rates(tmp_path, content, columns={"rate": heading}))
    assert (found["in_use"]["market.rate"], found["checks"]) == (pytest.approx(0.0007), [])


@pytest.mark.parametrize("heading", ["rate", "yield"])
def test_small_rates_of_an_unknown_vendor_are_asked_about(tmp_path, heading):
    study = with_rates(
        tmp_path, table(**{heading: SMALL}), **({} if heading == "rate" else {"columns": {"rate": heading}})
    )
    if heading == "rate":
        found = firmrisk.check(study)
        assert found["in_use"]["market.rate"] == 0.07
    message = warnings(found)["market.rate_unit"] if heading == "rate" else refused(study)
    settled = [firmrisk.check(following(study, each)) for each in remedies(message)]
    assert [(each["in_use"]["market.rate"], each["checks"]) for each in settled] == [(0.0007, []), (0.07, [])]


def test_a_vendors_only_series_is_the_rate(tmp_path):
    assert firmrisk.check(with_rates(tmp_path, table(DGS1=SMALL)))["in_use"]["market.rate"] == pytest.approx(0.0007)


def test_a_forecast_among_the_debts(tmp_path):
    debt = write(tmp_path, "date,debt,type\n2020-12-31,4100,Actual\n2021-03-31,9999,Forecast\n", "debt.csv")
    study = market(write(tmp_path, PLAIN), debt=debt)
    found = [
        firmrisk.check(following(study, each))
        for each in remedies(warnings(firmrisk.check(study))["tables.mixed_rows"])
    ]
    assert [(each["in_use"]["market.debt"], each["checks"]) for each in found] == [(4100, []), (9999, [])]


@pytest.mark.parametrize("heading", ["debt (Md€)", "debtEUR", "debt (lots of millions)"])
def test_a_unit_that_is_now_in_doubt_does_not_refuse_a_stored_study(tmp_path, heading):
    debt = {"file": write(tmp_path, f"date,{heading}\n2020-12-31,4100\n", "debt.csv"), "columns": {"debt": heading}}
    study = market(write(tmp_path, PLAIN), debt=debt)
    assert heading in refused(study)
    found = firmrisk.check(replace(open_study(study), in_run=True))
    assert (found["in_use"]["market.debt"], list(warnings(found))) == (4100, ["tables.stored_study"])


STATEMENTS = {
    "as of": "Item,As of 31 December 2020,As of 30 June 2021\nTotal Assets,1,2\nTotal Debt,3900,4100\n",
    "one date": "Item,Note,2020-12-31\nTotal Assets,1,9000\nTotal Debt,2,4100\n",
    "Yahoo": "All numbers in thousands\nBreakdown,TTM,6/30/2021,12/31/2020,12/31/2019\n"
    'Total Assets,,"9,100,000","8,800,000",\nTotal Debt,,"4,100,000","3,900,000",\n',
    "Japanese": "貸借対照表\n科目,単位,2020年12月期,2021年6月期\n"
    "流動資産,,,\n資産合計,百万,8800,9100\n負債合計,百万,3900,4100\n",
    "aligned": "            2021-06-30  2020-12-31\n"
    "Total Assets      9100        8800\nTotal Debt        4100        3900\n",
    "two scopes": "date,scope,debt\n2020-12-31,group,3900\n2020-12-31,parent,1\n"
    "2021-06-30,group,4100\n2021-06-30,parent,2\n",
}


@pytest.mark.parametrize("name", STATEMENTS)
def test_the_remedy_finds_the_debt_in_a_statement(tmp_path, name):
    study = market(write(tmp_path, PLAIN), debt=write(tmp_path, STATEMENTS[name], "debt.csv"))
    found = firmrisk.check(following(study, remedies(refused(study))[0]))
    assert (found["in_use"]["market.debt"], found["checks"]) == (4100, [])


def test_a_statement_and_a_series_from_pandas():
    sheet = pd.DataFrame(
        [[9000, 8000], [4100, 4000]], ["Total Assets", "Total Debt"], pd.to_datetime(["2021-03-31", "2020-12-31"])
    )
    study = market(PLAIN.set_index("Date")["Close"], debt={"file": sheet, "columns": {"debt": "Total Debt"}})
    in_use = firmrisk.check(study)["in_use"]
    assert (in_use["market.equity"], in_use["market.debt"]) == pytest.approx((5000, 4100))


def test_a_bad_cell_in_a_statement_is_placed_as_the_file_has_it(tmp_path):
    debt = write(tmp_path, ",2020-12-31,2021-06-30\ndebt,3900,lots\n", "debt.csv")
    assert "column 3, row 'debt'" in refused(market(write(tmp_path, PLAIN), debt=debt))


@pytest.mark.parametrize(
    "content",
    [
        levels("K", "BBB").to_parquet(),
        levels("K", "BBB").to_csv(),
        pd.concat([table(Code="A", Close=CLOSE), table(Code="B", Close=1)]),
    ],
    ids=["levels in Parquet", "levels in text", "one below the other"],
)
def test_the_remedy_chooses_one_of_several_firms(tmp_path, content):
    study = market(write(tmp_path, content))
    assert_share(firmrisk.check(following(study, remedies(refused(study))[0])))


@pytest.mark.parametrize(("column", "text"), [("Close", "oops"), ("Date", "2021-02-30")])
def test_a_bad_cell_refuses_only_the_rows_in_use(tmp_path, column, text):
    faulty = PLAIN.astype(str)
    faulty.loc[[5, 125], column] = text
    file = write(tmp_path, faulty)
    found = firmrisk.check(market(file, window=100, as_of=DATES[120]))
    assert found["in_use"]["market.equity"] == pytest.approx(100 * CLOSE[120])
    assert [each["row"] for each in found["tables"]["prices"]["set_aside"]] == [7, 127]
    assert "row 7," in refused(market(file, as_of=DATES[120]))
    assert "row 127," in refused(market(file, window=100))


def test_a_bad_debt_counts_only_while_it_would_hold(tmp_path):
    debt = write(tmp_path, "date,debt\n2019-12-31,oops\n2020-12-31,3900\n2021-06-30,4100\n", "debt.csv")
    assert firmrisk.check(market(write(tmp_path, PLAIN), debt=debt))["in_use"]["market.debt"] == 4100
    debt = write(tmp_path, "date,debt\n2019-12-31,3900\n2020-12-31,oops\n2021-06-30,4100\n", "debt.csv")
    assert "row 3" in refused(market(write(tmp_path, PLAIN), debt=debt))


def test_a_wholly_empty_optional_column_is_no_column():
    layout = Layout([Column("intensity", "number"), Column("intensity_sd", "number", required=False)])
    assert list(read("intensity,intensity_sd\n0.1,\n0.2,NA\n", layout).frame) == ["intensity"]
