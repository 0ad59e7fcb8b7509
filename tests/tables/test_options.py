"""The general keys, and the advice that leads to them, on synthetic files."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from pydantic import ValidationError
from support.exports import closes, following, market, orders, refused, remedies, sales, warnings, write
from support.tables import LEDGER, lines, read, refusal, workbook

import firmrisk
from firmrisk.data.study.study import open_study
from firmrisk.data.tables import Column, Layout, TableRef, parse_money, parse_money_unit

SALES = sales()
TOTAL = SALES["amount"].sum()
DEBT = Layout([Column("date", "date", fiscal=True), Column("debt", "money", ask_across=True)])
RATE = Layout([Column("date", "date"), Column("rate", "fraction", above=-0.2, below=0.5)])
PRICE = Layout([Column("date", "date"), Column("price", "price"), Column("debt", "money", required=False)])
PATHS = Layout(
    [Column("year", "year"), Column("price", "number"), Column("scenario", "text", required=False)], historical=True
)


def csv(frame, **options):
    return frame.to_csv(index=False, **options)


def total(content, **options):
    return read(content, money="USD", **options).summary()["total"]


def offered(content, layout=LEDGER, money="USD", **options):
    """The table as each option that its refusal offers reads it."""
    tables = remedies(refusal(content, layout, money, **options))
    return [read(content, layout, money, **{key: table[key] for key in table if key != "file"}) for table in tables]


def totals(content, **options):
    return [table.summary()["total"] for table in offered(content, **options)]


def invoices(**columns):
    """Each sale as an invoice of two equal lines, of which only the first has the ``columns``."""
    first = SALES.assign(amount=SALES["amount"] / 2 - 1, **columns)
    return pd.concat([first, SALES.assign(amount=SALES["amount"] / 2 + 1)]).sort_index(kind="stable")


@pytest.mark.parametrize(
    ("control", "agrees"),
    [(1234.56, True), (1234.6, True), (1235, True), ("1.2k", True), (1234, False), (1234.5, False), (1200, False)],
)
def test_a_control_total_holds_to_its_last_digit(control, agrees):
    text = "date,customer,amount\n2014-01-05,A,1000\n2014-01-06,B,234.56\n"
    if agrees:
        assert read(text, total=control).summary()["control_total"] == (1200 if control == "1.2k" else control)
    else:
        assert f"sum to 1,234.56, and the control total is {control:,}" in refusal(text, total=control)


def test_a_control_total_is_in_the_studys_money_and_is_invited(tmp_path):
    file = write(tmp_path, SALES.rename(columns={"amount": "Amount (USD thousand)"}))
    for control in (round(TOTAL / 1000, 1), f"USD {TOTAL * 1000}"):
        assert firmrisk.check(orders({"file": file, "total": control}, "USD million"))["tables"]["ledger"][
            "control_total"
        ]
    ledger = firmrisk.check(orders(file, "USD million"))["tables"]["ledger"]
    assert ledger["control_total"] is None
    assert any("`total = ...`" in note for note in ledger["notes"])


@pytest.mark.parametrize(
    "frame",
    [
        SALES.assign(amount=SALES["amount"] * 1000),
        SALES.assign(amount=-SALES["amount"]),
        SALES.assign(amount=SALES["amount"] + 7, Goods=SALES["amount"]),
        pd.concat([SALES.assign(Book="X1"), SALES[:9].assign(Book="X2")]),
        pd.concat([SALES.assign(Book=["a", "b"] * 36), SALES[:9].assign(Book="c")]),
        pd.concat([SALES.assign(Book="a", amount=SALES["amount"] + 5), SALES.assign(Book="r", amount=5)]),
    ],
    ids=["scale", "sign", "column", "one kind", "all but one kind", "credit notes"],
)
def test_a_ledger_that_misses_its_total_is_offered_the_reading_that_meets_it(frame):
    assert set(totals(csv(frame), total=int(TOTAL))) == {TOTAL}


def test_a_bad_line_is_named_before_the_total_that_it_spoils(tmp_path):
    file = write(tmp_path, csv(SALES) + "2024-01-05,Alder,5 or so\n")
    assert "row 74" in refused(orders({"file": file, "total": int(TOTAL) + 5}, as_of="2023-12"))


def test_a_control_total_settles_doubts_and_chooses_among_candidates():
    doubtful = csv(SALES.assign(Type=["I", "J"] * 36))
    assert read(doubtful).checks
    assert not read(doubtful, total=int(TOTAL)).checks
    assert totals(
        csv(SALES.assign(Billed=SALES["amount"] + 9).rename(columns={"amount": "Worth"})), total=int(TOTAL)
    ) == [TOTAL]
    assert not totals(csv(SALES), total=5)


@pytest.mark.parametrize(
    "options", [{"total": "much"}, {"total": np.nan}, {"scale": 0}, {"per": "week"}, {"year_end": 13}]
)
def test_options_that_mean_nothing(options):
    with pytest.raises(ValidationError):
        TableRef(file="t.csv", **options)


@pytest.mark.parametrize("options", [{"total": 5}, {"per": "month"}, {"fill_down": ["x"]}, {"scale": {"x": 2}}])
def test_an_option_that_would_do_nothing_is_refused(options):
    assert f"key `{next(iter(options))}`" in refusal("date,debt\n2014-12-31,5\n", DEBT, **options)


@pytest.mark.parametrize(
    "content",
    [
        csv(SALES, header=False),
        csv(SALES[["customer", "amount", "date"]], header=False, sep=";"),
        csv(SALES.assign(tax=SALES["amount"] / 5, kind="x"), header=False, sep="\t"),
        "".join(f"{day}  {name:<14}{amount:>6}\n" for day, name, amount in SALES.itertuples(index=False)),
        workbook(s=SALES.to_numpy().tolist()),
        SALES.set_axis(["0", "1", "2"], axis=1).to_parquet(),
    ],
    ids=["plain", "another order", "with tax", "aligned", "workbook", "Parquet"],
)
def test_a_file_with_no_header(content):
    table = offered(content)[0]
    assert (lines(table), table.frame.index[0]) == (list(SALES.itertuples(index=False, name=None)), 1)


def test_columns_of_figures_are_offered_in_the_order_that_reads():
    layout = Layout([Column("state", "integer"), Column("intensity", "number", above=0)])
    (table,) = offered("0.3,0\n0.5,2\n0.4,1\n", layout)
    assert table.frame["state"].tolist() == [0, 2, 1]


def test_a_bad_cell_is_named_by_its_position():
    text = "2014-01-05,A,1\n2014-01-06,B,x\n"
    assert "row 2, column '3'" in refusal(text, header=False, columns={"date": 1, "customer": 2, "amount": 3})


def test_prices_with_no_header(tmp_path):
    study = market(write(tmp_path, csv(closes(), header=False)))
    assert firmrisk.check(following(study, remedies(refused(study))[0]))["in_use"]["market.equity"] == 5000


def test_fill_down_comes_before_where_and_passes_over_totals():
    text = (
        "Region,date,customer,amount\nEast,2014-01-05,A,1\n,2014-01-06,,2\n,Subtotal,,3\nWest,,,\n,2014-01-07,B,4\n"
        ",2014-01-08,,8\nSource: synthetic,,,\n"
    )
    filling = {"fill_down": ["Region", "customer"]}
    assert [line[1:] for line in lines(read(text, **filling))] == [("A", 1), ("A", 2), ("B", 4), ("B", 8)]
    assert [total(text, where={"Region": side}, **filling) for side in ("East", "West")] == [3, 12]


@pytest.mark.parametrize("where", [{}, {"Status": "Paid"}])
@pytest.mark.parametrize("number", ["Order Number", "Ref", None])
def test_a_status_on_the_first_line_holds_for_the_order(number, where):
    frame = invoices(Status=["Paid", "Paid", "Paid", "Cancelled"] * 18)
    frame = frame.assign(**{number: "N" + frame.index.astype(str)}) if number else frame
    assert total(csv(frame), where=where) == SALES["amount"][SALES.index % 4 != 3].sum()


def test_a_discount_on_the_first_line_counts_once():
    frame = invoices(**{"Discount amount": 3}).rename(columns={"amount": "Price"})
    assert total(csv(frame.assign(Qty=1, Invoice=frame.index))) == TOTAL - 3 * 72


def test_many_blank_dates_are_offered_fill_down():
    frame = invoices().assign(date=lambda frame: frame["date"].str[:8].add("15").mask(frame.index.duplicated(), ""))
    assert totals(csv(frame)) == [TOTAL]


def test_a_type_that_may_head_its_group_is_warned_of():
    table = read(csv(SALES.assign(Status=["Paid", *[""] * 59, "Void", *[""] * 11])))
    filled, kept = ({key: each[key] for key in each if key != "file"} for each in remedies(table.checks[0].advice))
    content = csv(SALES.assign(Status=["Paid", *[""] * 59, "Void", *[""] * 11]))
    assert (total(content, **filled), total(content, **kept)) == (
        SALES["amount"][:60].sum(),
        TOTAL - SALES["amount"][60],
    )


PRICED = SALES.drop(columns="amount").assign(Qty=[2, 3, 5] * 24, Price=SALES["amount"], Discount=[10, 0, 25, 5] * 18)
_Q, _P, _D = PRICED["Qty"], PRICED["Price"], PRICED["Discount"]


@pytest.mark.parametrize("named", [{}, {"discount_amount": "Discount"}])
@pytest.mark.parametrize(
    ("witness", "amounts"),
    [
        (_P - _D, _Q * (_P - _D)),
        (_Q * (_P - _D), _Q * (_P - _D)),
        (_Q * _P - _D, _Q * _P - _D),
        ((_P * (1 - _D / 100)).round(2), _Q * _P * (1 - _D / 100)),
        (_P + _D, _Q * _P),
    ],
    ids=["net price", "net of each unit", "net of the line", "per cent", "list price"],
)
def test_the_rows_prove_what_a_discount_means(witness, amounts, named):
    assert total(csv(PRICED.assign(Other=witness)), columns=named) == pytest.approx(amounts.sum())


def test_a_net_price_that_passes_for_the_amount_is_warned_of():
    content = csv(PRICED.assign(Net=_P - _D))
    as_price = remedies(read(content).checks[0].advice)[1]["columns"]
    assert (total(content, columns=as_price), read(content, columns=as_price).checks) == ((_Q * (_P - _D)).sum(), ())


@pytest.mark.parametrize(
    ("heading", "sale", "others"),
    [
        ("Type", "Invoice", [f"Kind {a}{b}" for a in "abcdefg" for b in "abcdefg"]),
        ("Voucher Type", "Sales", ["Receipt North", "Contra North", "Purchase South"]),
        ("Credit Account", "Sales", ["Bank", "Accounts Receivable"]),
        ("Account", "Service Income", ["Accounts Receivable"]),
        ("Voucher Type", "B1 Sales", [f"B{n} Receipt" for n in range(144)]),
        ("Doc Type", "A1", [f"Z{n}" for n in range(60)]),
        ("Nominal", "Revenue", ["Trade debtors", "Bank current"]),
        ("貸方科目", "売上高", ["当座預金", "売掛金"]),
    ],
)
def test_a_whole_day_book_is_asked_about(heading, sale, others):
    rest = pd.concat([SALES, SALES]).assign(**{heading: np.resize(others, 144)})
    assert totals(csv(pd.concat([SALES.assign(**{heading: sale}), rest]))) == [TOTAL, 3 * TOTAL]


def test_a_stored_day_book_with_no_amounts_is_still_read(tmp_path):
    frame = SALES.rename(columns={"amount": "Price"}).assign(Qty=2, Type=["Sales", "Receipt North"] * 36)
    study = orders(write(tmp_path, frame))
    assert "column 'Type'" in refused(study)
    found = firmrisk.check(replace(open_study(study), in_run=True))
    assert (found["tables"]["ledger"]["total"], "tables.line_types" in warnings(found)) == (2 * TOTAL, True)


def test_a_journal_is_known_by_its_accounts_on_both_sides():
    frame = pd.concat([SALES.assign(Konto=10001, Gegenkonto=8400), SALES[:9].assign(Konto=1200, Gegenkonto=10001)])
    assert totals(csv(frame))[0] == TOTAL


def test_sales_written_as_credits(tmp_path):
    study = orders(write(tmp_path, SALES.assign(amount=-SALES["amount"])))
    assert firmrisk.check(following(study, remedies(refused(study))[0]))["tables"]["ledger"]["total"] == TOTAL


def test_a_row_of_data_below_a_title_is_not_offered_as_headings():
    assert totals("Sales report,,\n" + csv(SALES, header=False)) == [TOTAL]


def test_many_kinds_of_goods_are_all_sales_and_hide_no_quote():
    frame = sales(48).assign(Type=[f"Goods {'x' * (n % 50)}" for n in range(144)])
    assert (total(csv(frame)), read(csv(frame)).checks) == (frame["amount"].sum(), ())
    assert total(csv(pd.concat([frame, SALES.assign(Type="Quote")]))) == frame["amount"].sum()


def test_a_currency_that_is_first_named_far_down_is_seen():
    frame = pd.concat([SALES] * 4).assign(Ccy2=[""] * 287 + ["EUR"])
    assert "The row is in EUR" in refusal(csv(frame), money="USD")


def test_candidates_are_listed_with_their_totals_and_a_tax_is_not():
    net = SALES["amount"]
    frame = SALES.drop(columns="amount").assign(
        **{"GST Amount": net * ([0.05, 0.18] * 36), "Base": net, "Due": net * 1.25}
    )
    assert totals(csv(frame)) == [TOTAL, 1.25 * TOTAL]
    assert f"(total {1.25 * TOTAL:,.2f})" in refusal(csv(frame))


def test_advice_answers_the_next_question_too():
    frame = SALES.assign(date=pd.to_datetime(SALES["date"]).dt.strftime("01/%m/%Y")).rename(columns={"amount": "Worth"})
    assert [table.ref.date_order for table in offered(csv(frame))] == ["dmy", "mdy"]


def test_advice_survives_a_stray_bad_cell_and_keeps_the_unit():
    text = csv(SALES.rename(columns={"amount": "Worth"})) + "2024-01-05,Alder,tbc\n"
    assert remedies(refusal(text)) == [{"file": "t.csv", "columns": {"amount": "Worth"}}]
    layout = Layout([*RATE.columns, Column("debt", "money")])
    (table,) = offered("date,rate,debt\n2014-01-05,2,5\n", layout, unit="USD thousand")
    assert table.frame[["rate", "debt"]].to_numpy().tolist() == [[0.02, 5000]]


def test_deleting_is_advised_only_for_a_few_rows():
    assert "delete" in refusal(csv(SALES) + "2024-01-05,Alder,tbc\n")
    assert "delete" not in refusal(csv(SALES.assign(amount=["tbc", "tbc", 5] * 24)))


@pytest.mark.parametrize(
    ("heading", "money", "options", "price"),
    [
        ("Close (fils)", "KWD", {}, 0.45),
        ("Close (fils)", "AED", {}, 4.5),
        ("Close (KWd)", "KWD", {}, 0.45),
        ("Close (baisa)", "OMR", {}, 0.45),
        ("Close (ZAr)", "ZAR", {}, 4.5),
        ("Close in minor units", "JPY", {}, 450),
        ("Close", "BHD", {"unit": "fils"}, 0.45),
        ("Close", "KWD", {"unit": "KWF"}, 0.45),
        ("Close", "KWD", {"scale": 0.001}, 0.45),
        ("Close (KWF)", "KWD", {"scale": {"price": 0.001}}, 0.45),
    ],
)
def test_minor_units_and_scales(heading, money, options, price):
    options |= {"columns": {"price": heading}}
    assert read(f"date,{heading}\n2014-01-05,450\n", PRICE, money, **options).frame["price"].item() == price
    assert parse_money("450 fils", parse_money_unit("JOD")) == 0.45


def test_one_scale_does_not_choose_between_a_price_and_a_debt():
    tables = offered("date,price,debt\n2014-01-05,450,7\n", PRICE, scale=0.1)
    assert [table.frame[["price", "debt"]].to_numpy().tolist() for table in tables] == [[[45, 7]], [[450, 0.7]]]


def test_credit_notes_keep_their_sense_under_a_negative_scale():
    text = "date,customer,Type,amount\n2014-01-05,A,Invoice,-10\n2014-01-06,A,Credit note,3\n"
    assert total(text, scale=-1) == 7


@pytest.mark.parametrize(
    ("heading", "frequency", "beside", "rate"),
    [
        ("RF", "B", "Mkt-RF", 0.252),
        ("RF", "QE", "MKT", 0.004),
        ("rate (% per month)", "ME", None, 0.012),
        ("金利（月利）", "ME", None, 0.012),
        ("rate (% per day)", "D", None, 0.365),
    ],
)
def test_a_rate_for_a_shorter_period_is_asked_about(heading, frequency, beside, rate):
    frame = pd.DataFrame({"date": pd.date_range("2022-01-03", periods=21, freq=frequency), heading: 0.1})
    frame = frame.assign(**{beside: np.resize([1.2, -0.7, 0.3], 21)}) if beside else frame
    tables = offered(csv(frame), RATE, unit={"rate": "%"})
    assert [table.frame["rate"].iloc[-1] for table in tables] == [rate, 0.001]


def test_a_yearly_rate_beside_a_shares_returns_is_left_alone(tmp_path):
    prices = closes().assign(Return=lambda frame: frame["Close"].pct_change(), rate=0.02)
    found = firmrisk.check(market(write(tmp_path, prices), rate=None))
    assert (found["in_use"]["market.rate"], warnings(found)) == (0.02, {})


@pytest.mark.parametrize(
    ("heading", "periods", "options", "last"),
    [
        ("Year", "2020 2021", {}, "2021-12-31"),
        ("FY", "FY20 FY21", {"year_end": 6}, "2021-06-30"),
        ("date", "令和2年度 令和3年度", {}, "2022-03-31"),
        ("年度", "2020 2021", {"year_end": 12}, "2021-12-31"),
        ("Financial year", "2010-11 2011-12", {}, "2012-03-31"),
        ("date", "2011-11 2011-12", {}, "2011-12-01"),
        ("period", "2020Q4 2021Q1", {}, "2021-03-31"),
        ("period", "4Q20 1Q21", {"year_end": 9}, "2020-12-31"),
    ],
)
def test_fiscal_periods_are_dates_down_or_across(heading, periods, options, last):
    old, new = periods.split()
    for text in (f"{heading},debt\n{old},4\n{new},5\n", f"{heading},{old},{new}\ndebt,4,5\n"):
        table = read(text, DEBT, **options)
        assert (table.summary()["last"], table.frame["debt"].tolist()) == (last, [4, 5])
        assert last.endswith("01") or f"to end on {last}" in " ".join(table.notes)


@pytest.mark.parametrize("blank", ["", "NaN", "-"])
def test_only_the_oldest_years_may_be_blank(blank):
    table = read(f"year,debt\n2019,{blank}\n2020,{blank}\n2021,4\n2022,5\n", DEBT)
    assert (table.frame["debt"].tolist(), [row for row, _ in table.set_aside]) == ([4, 5], [2, 3])
    assert "row 3" in refusal(f"year,debt\n2020,4\n2021,{blank}\n2022,5\n", DEBT)


WIDE = (
    "Scenario,Region,Variable,2025,2030\nEarly,World,Price|Carbon,10,20\n,,Emissions,900,800\n,North,Price|Carbon,11,\n"
    "Late,World,Price|Carbon,1,2\n"
)


@pytest.mark.parametrize(
    "content", [WIDE, workbook(s=[line.split(",") for line in WIDE.splitlines()])], ids=["CSV", "xlsx"]
)
def test_where_comes_before_the_years_are_turned_down(content):
    def paths(table):
        return table.frame[["scenario", "year", "price"]].to_numpy().tolist()

    filling = {"fill_down": ["Scenario", "Region"]}
    both = read(content, PATHS, where={"Region": "World", "Variable": "Price|Carbon"}, **filling)
    assert paths(both) == [["Early", 2025, 10], ["Early", 2030, 20], ["Late", 2025, 1], ["Late", 2030, 2]]
    assert "row 5, column '2030'" in both.error("", "", both.frame.index[-1]).place
    assert [paths(table)[-1] for table in offered(content, PATHS, **filling)] == [
        ["Early", 2030, 20],
        ["Early", 2025, 11],
        ["Late", 2030, 2],
    ]


def test_one_firms_statement_among_several():
    text = "Firm,Item,2021,2022\nA,Assets,9,9\nA,Total Debt (USD thousand),4,5\nB,Assets,8,8\nB,Total Debt,1,2\n"
    assert offered(text, DEBT, where={"Firm": "B"})[0].frame["debt"].tolist() == [1, 2]
    assert [table.frame["debt"].tolist() for table in offered(text, DEBT)] == [[4000, 5000], [1, 2]]
