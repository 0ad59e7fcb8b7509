"""What is refused, what draws a warning, and how a price history is understood."""

import numpy as np
import pandas as pd
import pytest
from support.market import PAPER, by_name, figures, history, prices, read, study

import firmrisk

CARBON = {"emissions": 2e6, "price": 10_000}
YIELD = PAPER | {"drift": "earnings-yield", "net_income": 1000}


def warnings(document):
    return by_name(read(document).findings.checks)


def changed(rows, value, table=None):
    table = prices() if table is None else table
    table.loc[rows, "equity"] = value(table.loc[rows, "equity"]) if callable(value) else value
    return table


@pytest.mark.parametrize("key", ["equity", "debt", "equity_volatility"])
@pytest.mark.parametrize("value", [np.nan, np.inf, -1, 0, "nan"])
def test_an_impossible_number_is_refused_by_name(key, value):
    with pytest.raises(firmrisk.InputError, match=rf"market\.{key}:"):
        firmrisk.check(study(PAPER | {key: value}))


@pytest.mark.parametrize(
    ("market", "carbon", "words"),
    [
        (PAPER | {"equity_volatility": 30}, None, "equity_volatility.*Was per cent meant"),
        (PAPER | {"rate": 5}, None, r"market\.rate.*Was per cent meant"),
        (PAPER | {"rate": None}, None, r"market\.rate.*missing"),
        (PAPER | {"drift": "fitted"}, None, "nothing is fitted"),
        (PAPER | {"drift": "riskfree"}, None, "risk-free"),
        (PAPER | {"noise": True}, None, "only to a price history"),
        (PAPER | {"asset_volatility": 0.1}, None, "together with equity_volatility"),
        (PAPER | {"debt": "debts.csv"}, None, "no such file"),
        (YIELD | {"net_income": None}, None, "net_income.*missing"),
        (YIELD | {"rate": -0.001}, None, r"market\.rate.*above 0.*risk-free"),
        (YIELD | {"net_income": -1}, None, r"market\.net_income.*above 0.*risk-free"),
        (YIELD, CARBON | {"price": 50_000}, r"carbon\.price.*above 0.*risk-free"),
        (YIELD, CARBON | {"exact": True}, "no haircut"),
        (PAPER, CARBON | {"method": "ebitda", "ebitda": 0}, r"carbon\.ebitda"),
        (PAPER, CARBON | {"method": "ebitda"}, r"carbon\.ebitda.*missing"),
        (PAPER, CARBON | {"price": -1}, r"carbon\.price"),
        (PAPER, CARBON | {"scope_1": 5}, "together with emissions"),
        (PAPER, {"price": 1, "scope_1": 5, "scopes": [1, 2]}, "scope_2.*missing"),
        (PAPER, CARBON | {"weights": {"a": 0.5}}, "sum to 0.5"),
        (PAPER, {"method": "fixed", "haircut": 10}, "Was per cent meant"),
        (PAPER, CARBON | {"price": pd.DataFrame({"year": [2030, 2030], "price": [1, 2]})}, "2030 appears twice"),
        (PAPER | {"as_of": "2008-09"}, CARBON | {"price": pd.DataFrame({"year": [2030], "price": [1]})}, "start_year"),
    ],
)
def test_bad_keys(market, carbon, words):
    with pytest.raises(firmrisk.InputError, match=words):
        firmrisk.check(study(market, carbon))


def test_a_belief_that_leaves_no_earnings_yield_is_refused():
    with pytest.raises(firmrisk.InputError, match=r"net_income.* of 4,000 draws"):
        figures(study(YIELD | {"net_income": {"dist": "normal", "mean": 1000, "sd": 600}}))


def test_numbers_as_people_write_them():
    written = PAPER | {"equity": "1兆円", "debt": "1兆5,000億円", "equity_volatility": "30%", "rate": "0.01%"}
    assert figures(study(written))["market.survival"].mean == pytest.approx(0.955994, abs=1e-6)


def test_a_short_or_undated_price_path_draws_a_warning():
    path = pd.DataFrame({"year": range(2025, 2040), "price": 1000})
    assert set(warnings(study(PAPER, CARBON | {"price": path}))) == {"carbon.start_year"}
    assert set(warnings(study(PAPER, CARBON | {"price": path.head(3)}))) == {"carbon.path_length"}
    assert not warnings(study(PAPER, CARBON | {"price": path.head(5)}))


@pytest.mark.parametrize(
    ("table", "name", "words"),
    [
        (changed(slice(300, None), lambda old: old / 2), "market.split", "2021-02-24"),
        (changed(slice(499, None), lambda old: old * 10), "market.split", "2021-11-30"),
        (changed([300], lambda old: old * 10), "market.stray_price", "2021-02-24"),
        (changed(slice(300, 320), lambda old: old.iloc[0]), "market.stale_prices", "2021-02-24 to 2021-03-24"),
        (changed([300], np.nan), "market.missing_prices", "equity is missing on 2021-02-24"),
        (changed(slice(300, None), np.nan), "market.missing_prices", "195 more days"),
        (prices(50).drop(columns="date").assign(time=range(50)), "market.time_unit", "in years"),
        (prices().drop(range(301, 360)), "market.gap", "2021-02-24"),
        (changed(slice(None), lambda old: old * 1e6), "market.units", "times the debt"),
    ],
)
def test_a_doubtful_history_draws_one_warning(table, name, words):
    found = warnings(history(table))
    assert list(found) == [name]
    assert words in found[name].message


@pytest.mark.parametrize(
    ("document", "words"),
    [
        (history(changed([300], -4.0)), 'on 2021-02-24 is -4.*as_of = "2021-02-23".*window = 199'),
        (history(changed(slice(300, None), 0.0)), 'delisting. End the data with as_of = "2021-02-23"'),
        (history(pd.concat([prices(), prices(seed=1).tail(1)])), "2021-11-30 appears twice"),
        (history(prices(8)), "a fit needs 10"),
        (history(changed(slice(None), 5.0)), "0 changes of price"),
        (history(as_of="2019-12"), "begins later"),
        (history(rate=None), r"market\.rate.*has no rate"),
        (history(prices().assign(rate=4.5), rate=None), "per cent"),
        (history(prices().rename(columns={"equity": "close"})), r"market\.shares"),
        (history(debt=pd.DataFrame({"date": ["2030-01-01"], "debt": [1]})), "later than the last price"),
        (history(debt=pd.DataFrame({"date": ["2019-01-01", "2021-03-31"], "debt": [1, 0]})), "debt on 2021-03-31 is 0"),
        (history(prices().drop(columns="date").assign(time=range(500))), "more than a century"),
    ],
)
def test_a_bad_history_is_refused(document, words):
    with pytest.raises(firmrisk.InputError, match=words):
        firmrisk.check(document)


def test_time_steps_follow_the_dates_in_any_order_of_rows():
    table = changed([5], lambda _: prices()["equity"][4]).drop([10, 11])
    found = read(history(table[::-1])).history
    assert list(found.equity) == list(table["equity"])
    assert list(found.step[1:13] * 252) == pytest.approx([1] * 9 + [3, 1, 1])
    every_day = table.set_index("date").asfreq("D").loc["2020-02-01":].ffill()
    assert read(history(every_day)).history.step.sum() * 252 == pytest.approx(477, abs=1)


def test_a_column_headed_time_may_hold_dates_or_years():
    dated = read(history(prices().rename(columns={"date": "time"}))).history
    in_years = read(history(prices().drop(columns="date").assign(time=2020 + np.arange(500) / 252))).history
    assert (dated.dated, in_years.dated) == (True, False)
    assert in_years.step == pytest.approx(dated.step)


def test_price_times_shares_is_in_the_unit_of_the_study():
    table = prices().assign(close=lambda rows: rows["equity"] * 50)
    for document in (
        history(table[["date", "close"]], shares="2 million"),
        history(table[["date", "close"]].assign(shares=2e6)),
    ):
        assert read(document).history.equity == pytest.approx(table["equity"].to_numpy())


def test_each_day_has_the_debt_and_the_rate_that_were_known_by_then():
    debt = pd.DataFrame({"date": ["2020-05-31", "2020-01-03", "2020-09-30"], "debt": [120, 100, 90]})
    rate = pd.DataFrame({"date": ["2019-12-01", "2020-06-30"], "rate": ["1%", "2%"]})
    inputs = read(history(debt=debt, rate=rate, as_of="2020-08"))
    found = inputs.history
    assert (found.label(0), found.label(-1)) == ("2020-01-03", "2020-08-31")
    assert [found.label(day) for day in np.flatnonzero(found.restart)] == ["2020-01-03", "2020-06-01"]
    assert (inputs.today["debt"], inputs.today["rate"], found.rate[0]) == (120, 0.02, 0.01)
    assert "Prices before 2020-01-03 have no debt yet, and are left out: 2." in inputs.findings.notes
    assert read(study(PAPER | {"debt": debt, "as_of": "2020-08"})).today["debt"] == 120
    assert "market.old_debt" in warnings(history(debt=debt.iloc[[1]]))


def test_a_window_ends_at_as_of_and_hides_bad_rows_outside_it():
    found = read(history(changed([0, 499], 0.0), as_of="2021-02-24", window=100)).history
    assert list(found.equity) == list(prices()["equity"][201:301])


@pytest.mark.parametrize(
    ("file", "money"),
    [
        ("yfinance_3row_header.csv", "USD"),
        ("yfinance_tz_dates.csv", "USD"),
        ("stooq_daily.csv", "USD"),
        ("stooq_daily_polish.csv", "USD"),
        ("japan_prices_cp932.csv", "JPY"),
        ("japan_broker_utf8_bom.csv", "JPY"),
    ],
)
def test_brokers_files(reference_data, file, money):
    keys = {"prices": str(reference_data / "credit" / "layouts" / file), "shares": 1e6, "debt": 50, "rate": 0.01}
    found = read(study(keys, money=f"{money} million")).history
    assert len(found.when) >= 27
    assert 0.05 < found.equity_volatility < 1


def test_lehman_after_its_delisting(reference_data):
    keys = {
        "prices": {
            "file": str(reference_data / "credit/us_financials_marketcap_daily.csv"),
            "columns": {"equity": "LEH"},
        },
        "debt": {
            "file": str(reference_data / "credit/us_financials_balance_quarterly.csv"),
            "where": {"ticker": "LEH"},
        },
    }
    with pytest.raises(firmrisk.InputError, match=r'2008-09-16.*as_of = "2008-09-15"'):
        read(study(keys, money="USD million"))
    today = read(study(keys | {"as_of": "2008-09-12"}, money="USD million")).today
    assert (today["equity"], today["debt"]) == pytest.approx((2514.85, 613_156))


def test_returns_come_from_the_adjusted_close_and_the_level_from_the_traded_one():
    rows = prices(60)
    dividend = np.where(np.arange(len(rows)) < 30, 1.0, 0.95)
    table = pd.DataFrame({"Date": rows["date"], "Close": rows["equity"] * dividend, "Adj Close": rows["equity"] * 0.8})
    assert read(history(table, shares=1e8)).history.equity == pytest.approx(0.95 * rows["equity"])
    assert read(history(table.assign(shares=1e8))).history.equity == pytest.approx(table["Close"])


def test_a_debt_dated_by_month_counts_from_that_months_end():
    debt = pd.DataFrame({"date": ["2019-12", "2020年3月"], "debt": [100, 150]})
    debts = [read(history(debt=debt, as_of=day)).history.debt[-1] for day in ("2020-03-30", "2020-03-31")]
    assert debts == [100, 150]


def test_a_missing_debt_is_refused_by_its_date():
    with pytest.raises(firmrisk.InputError, match="debt of 2020-03-31 is missing"):
        read(history(debt=pd.DataFrame({"date": ["2019-12-31", "2020-03-31"], "debt": [100, np.nan]})))


def test_carbon_prices_in_thousands_are_not_taken_for_whole_units():
    path = pd.DataFrame({"year": [2020, 2030], "price": 10, "unit": "千円/t"})
    with pytest.raises(firmrisk.InputError, match="not in whole JPY a tonne"):
        read(study(PAPER, CARBON | {"price": path}))


def test_a_haircut_beyond_the_assets_is_a_sure_default_and_excess_abatement_warns():
    assert figures(study(PAPER, {"method": "fixed", "haircut": 1.2}))["carbon.pd"].mean == 1
    assert "carbon.abatement" in {
        check.name for check in read(study(PAPER, CARBON | {"abatement": 2e7})).carbon.findings.checks
    }


@pytest.mark.parametrize("columns", [{"maturity_years": 5}, {"emissions": 1, "price": 1}])
def test_a_column_that_looks_like_an_input_is_not_ignored(columns):
    with pytest.raises(firmrisk.InputError, match="this column is not read"):
        firmrisk.merton(pd.DataFrame([{"equity": 3, "debt": 10, "equity_volatility": 0.8, "rate": 0.05, **columns}]))


@pytest.mark.parametrize(
    ("keys", "priors", "words"),
    [
        ({"noise": True}, None, "only at a constant volatility"),
        ({"asset_volatility": 0.2}, None, "nothing is fitted"),
        ({}, {"market.asset_volatility": {"dist": "lognormal", "mean": 0.2, "sd": 0.05}}, "market.long_run_volatility"),
    ],
)
def test_what_a_changing_volatility_rules_out_is_refused(keys, priors, words):
    with pytest.raises(firmrisk.InputError, match=words):
        read(history(volatility_model="changing", **keys) | {"priors": priors})


def test_a_suspension_is_refused_by_a_changing_volatility_until_its_rows_are_removed():
    table = prices()
    table.loc[300:330, "equity"] = table["equity"][300]
    with pytest.raises(firmrisk.InputError, match="does not move on 21 of the 21 rows up to 2021-03-25"):
        read(history(table, volatility_model="changing"))
    assert len(read(history(table.drop_duplicates("equity"), volatility_model="changing")).history.when) == 470
