"""The cases with known answers: small files in the layouts of real exports."""

import hashlib
import json
import shutil
import tomllib
from pathlib import Path

import pandas as pd
import pytest
from support.commands import command
from support.exports import following, refused, remedies, warnings

import firmrisk
from firmrisk.data.study.study import beside, build_study


@pytest.fixture
def case(cases, monkeypatch):
    def study(name):
        monkeypatch.chdir(cases / "files" / name)
        return {
            key: value
            for key, value in tomllib.loads((cases / "files" / name / "study.toml").read_text("utf-8")).items()
            if key != "format"
        }

    return study


@pytest.mark.parametrize(
    ("name", "values"),
    [
        ("shares-in-thousands", {"equity": 7500}),
        ("small-rate-in-per-cent", {"rate": 0.0007}),
        ("adjusted-close", {"equity_volatility": 0.22}),
        ("split-counted-twice", {"equity": 5000, "equity_volatility": 0.22}),
        ("fault-outside-the-window", {"equity": 5000}),
        ("price-options", {"equity": 5000, "debt": 4000}),
        ("stooq-bulk", {"equity": 5000}),
        ("two-level-columns", {"equity": 5000}),
        ("fils", {"equity": 900}),
        ("debt-by-year", {"debt": 4100}),
    ],
)
def test_prices(case, name, values):
    understood = firmrisk.check(case(name))
    for key, value in values.items():
        expected = pytest.approx(value, abs=0.005 if key == "equity_volatility" else None)
        assert understood["in_use"][f"market.{key}"] == expected
    assert not warnings(understood)


@pytest.mark.parametrize(
    ("name", "total"),
    [
        ("total-on-every-line", 45_551),
        ("income-and-expense", 4_501_041),
        ("quantity-times-price", 42_080),
        ("customers-as-headings", 46_588),
        ("aligned-with-spaces", 44_159),
        ("discount-per-unit", 1_005_229),
        ("status-on-first-line", 35_843),
    ],
)
def test_ledgers(case, name, total):
    understood = firmrisk.check(case(name))
    assert (understood["tables"]["ledger"]["total"], understood["tables"]["ledger"]["customers"]) == (total, 3)
    assert not [name for name in warnings(understood) if name.startswith("tables.")]


@pytest.mark.parametrize(
    ("name", "cause", "totals"),
    [
        ("many-voucher-types", "column 'Vch Type'", [4_059_045, 4_077_419, 6_179_361]),
        ("double-entry-journal", "column '貸方勘定科目'", [4_223_783, 8_846_113]),
        ("wrong-column-suggested", "no column 'amount'", [48_254]),
        ("data-row-as-header", "row 1: There is no column", [49_074]),
        ("no-header", "header = false", [46_715]),
    ],
)
def test_ledgers_that_are_asked_about(case, name, cause, totals):
    study = case(name)
    message = refused(study)
    assert cause in message
    for table, total in zip(remedies(message), totals, strict=True):
        assert firmrisk.check(following(study, table))["tables"]["ledger"]["total"] == total
        assert f"(total {total:,.2f})" in message


@pytest.mark.parametrize(("name", "rate"), [("rate-per-period", 0.048), ("negative-rate-dropped", -0.0045)])
def test_rates_that_are_asked_about(case, name, rate):
    study = case(name)
    message = refused(study)
    understood = firmrisk.check(following(study, remedies(message)[0]))
    assert (understood["in_use"]["market.rate"], understood["checks"]) == (pytest.approx(rate), [])
    assert "delete" not in message


@pytest.mark.parametrize(
    ("name", "key", "value"), [("iamc-wide", "carbon.price", 127.26), ("blank-oldest-year", "valuation.cash_flow", 663)]
)
def test_years_across(case, name, key, value):
    assert firmrisk.check(case(name))["in_use"][key] == pytest.approx(value)


def test_blank_customers_count_with_a_remark(case):
    understood = firmrisk.check(case("blank-customers"))
    assert understood["tables"]["ledger"]["total"] == 45_223
    assert any("name no customer" in note for note in understood["notes"])


def test_parquet_months(case):
    ledger = firmrisk.check(case("parquet-months"))["tables"]["ledger"]
    assert (ledger["first"][:7], ledger["last"][:7]) == ("2022-01", "2023-12")


def test_months_after_the_last_sale_have_no_orders(case):
    understood = firmrisk.check(case("no-sales-of-late"))
    lines = pd.read_csv("ledger.csv")
    assert understood["in_use"]["orders.last_year"] == lines["amount"][lines["date"] >= "2023-04"].sum()
    assert "3 in all" in warnings(understood)["orders.no_recent_sales"]


def test_a_fault_outside_the_window_is_remarked_on_and_refused_inside_it(case):
    study = case("fault-outside-the-window")
    assert any("2021-01-07 appears twice" in note for note in firmrisk.check(study)["notes"])
    del study["market"]["window"]
    assert "2021-01-07 appears twice" in refused(study)


@pytest.mark.parametrize("unit", ["GBp", "GBX"])
def test_pence(case, unit):
    study = case("pence")
    understood = firmrisk.check(study)
    assert understood["in_use"]["market.equity"] == 270_000
    in_pence, in_pounds = remedies(warnings(understood)["market.price_unit"])
    for table, equity in ((in_pence, 2700), (in_pounds, 270_000), ({"file": "prices.csv", "unit": unit}, 2700)):
        settled = firmrisk.check(following(study, table))
        assert (settled["in_use"]["market.equity"], settled["checks"]) == (pytest.approx(equity), [])


def test_a_balance_sheet_with_dates_across_asks_for_the_row(case):
    study = case("balance-sheet-across")
    message = refused(study)
    assert all(row in message for row in ("Total Assets", "Current Liabilities", "Total Debt"))
    assert remedies(message) == [{"file": "balance.csv", "columns": {"debt": "Total Debt"}}]
    assert firmrisk.check(following(study, remedies(message)[0]))["in_use"]["market.debt"] == 4100


def test_two_level_columns_as_a_data_frame(case):
    study = case("two-level-columns")
    study["market"]["prices"] = pd.read_parquet("prices.parquet")
    assert firmrisk.check(study)["in_use"]["market.equity"] == pytest.approx(5000)


REFUSED = {"currency-column": "column 'Currency'", "formulas-never-calculated": "never calculated"}


@pytest.mark.parametrize("name", REFUSED)
def test_refused_with_the_cause(case, name):
    assert REFUSED[name] in refused(case(name))


@pytest.mark.parametrize("name", REFUSED)
def test_the_study_of_a_stored_run_is_warned_of_and_not_refused(cases, tmp_path, name):
    folder = shutil.copytree(cases / "files" / name, tmp_path / "run", copy_function=shutil.copyfile)
    folder.chmod(0o700)
    hashes = {path.name: hashlib.sha256(path.read_bytes()).hexdigest() for path in folder.iterdir()}
    (folder / "results.json").write_text(json.dumps({"files": hashes}))
    assert REFUSED[name] in warnings(firmrisk.check(folder))["tables.stored_study"]
    (folder / "results.json").write_text(json.dumps({"files": dict.fromkeys(hashes, "of other tables")}))
    assert REFUSED[name] in refused(folder)


def test_a_stored_study_that_is_now_refused_can_be_run_and_recalibrated(case, tmp_path):
    study = case("currency-column")
    study["market"]["asset_volatility"] = 0.15
    old = firmrisk.run(build_study(study, "study.toml", beside(Path()), in_run=True), tmp_path / "old")
    assert old.results["in_use"]["market.equity"] == 3000
    new = firmrisk.recalibrate(tmp_path / "old", tmp_path / "old" / "study.toml")
    assert new.figures["market.pd"] == old.figures["market.pd"]
    assert "tables.stored_study" in [check.name for check in new.checks]


def test_backtest_grades(cases):
    run = firmrisk.backtest(cases / "files" / "backtest-grades" / "grades.csv")
    assert run.figures["backtest.A.jeffreys_p"].mean == pytest.approx(0.0001, abs=0.00005)
    assert run.verdict == "fail"


def test_backtest_counts(cases):
    table = firmrisk.backtest(cases / "files" / "backtest-counts" / "grades.csv").results["tables"]["backtest"]
    assert (table["rows"], table["totals"]["obligors"]) == (3, 1700)


def test_a_remedy_is_printed_on_one_line_so_that_it_can_be_pasted(cases):
    printed = command("check", cases / "files" / "pence" / "study.toml").output
    assert [each["unit"] for each in remedies(printed)] == [{"price": "GBp"}, {"price": "GBP"}]


def test_plain_check_leads_with_the_values_in_use(cases):
    first_lines = command("check", cases / "files" / "shares-in-thousands").output.split("\n\n")[1]
    assert all(text in first_lines for text in ("In use", "7,500 USD million", "4,000 USD million", "2%"))
