"""Synthetic ledgers in the manner of accounting packages. Each must give the same sales as the plain one."""

import datetime as dt
import io
import re
import zipfile

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.parquet
import pytest
from openpyxl.utils.datetime import MAC_EPOCH, to_excel
from support.exports import following, orders, refused, remedies, sales, warnings, write
from support.tables import lines, read, refusal, workbook

import firmrisk

SALES = sales()
TOTAL = SALES["amount"].sum()
WIDE = SALES.assign(month=SALES["date"].str[:7]).pivot(index="customer", columns="month", values="amount")
EXTRA = SALES.iloc[::9].assign(amount=40)


def mixed(heading, sale, other, amount=40):
    """The sales, and eight further lines that ``heading`` marks as ``other``."""
    both = [SALES.assign(**{heading: sale}), EXTRA.assign(amount=amount, **{heading: other})]
    return pd.concat(both).sort_values("date", kind="stable")


def two_lines():
    """Each sale as an invoice of two lines, of a quarter and of three quarters."""
    invoices = SALES.assign(number=[f"N{n}" for n in range(len(SALES))]).rename(columns={"amount": "whole"})
    parts = [
        invoices.assign(item=item, count=count, each=invoices["whole"] // 4) for item, count in (("a", 1), ("b", 3))
    ]
    return pd.concat(parts).sort_index(kind="stable").assign(part=lambda f: f["count"] * f["each"])


def pick(frame, **headings):
    return frame[["date", "customer", *headings]].rename(columns=headings)


def understood(tmp_path, content, **keys):
    return firmrisk.check(orders(write(tmp_path, content), **keys))


def assert_sales(found, total=TOTAL, customers=3):
    assert (found["tables"]["ledger"]["total"], found["tables"]["ledger"]["customers"]) == (
        pytest.approx(total),
        customers,
    )
    assert not [name for name in warnings(found) if name.startswith("tables.")]


@pytest.mark.parametrize(
    ("heading", "sale", "other"),
    [
        ("Transaction Type", "Invoice", "Estimate"),
        ("Type", "Invoice", "Payment"),
        ("Type", "Retail", "Quote"),
        ("Type", "ACCREC", "ACCPAY"),
        ("Type", "SI", "SR"),
        ("Category", "Income", "Expense"),
        ("Status", "Paid", "VOIDED"),
        ("Invoice Status", "Sent", "Draft"),
        ("state", "posted", "cancel"),
        ("Voided", "FALSE", "TRUE"),
        ("Cancelled at", "", "2023-01-01"),
        ("伝票区分", "1:売上", "5:入金"),
        ("区分", "売上", "見積"),
        ("ステータス", "入金済", "キャンセル"),
        ("Status", "Payment complete", "Cancelled by customer"),
        ("Type", "Website Payment", "General Withdrawal"),
        ("内訳", "通常", "消費税"),
        ("削除フラグ", "0", "1"),
        ("勘定科目", "売上高", "仕入高"),
        ("Belegart", "Rechnung", "Angebot"),
        ("Statut", "Payée", "Annulée"),
        ("Tipo documento", "Factura", "Presupuesto"),
        ("状态", "已完成", "已取消"),
        ("Storniert", "nein", "ja"),
        ("Void reason", "", "duplicate"),
        ("Row type", "Detail", "Subtotal"),
    ],
)
def test_lines_that_are_no_sales_are_set_aside(tmp_path, heading, sale, other):
    found = understood(tmp_path, mixed(heading, sale, other))
    assert_sales(found)
    assert [heading in each["reason"] for each in found["tables"]["ledger"]["set_aside"]] == [True] * 8


@pytest.mark.parametrize("amount", [40, -40])
@pytest.mark.parametrize(
    ("heading", "sale", "other"),
    [
        ("Type", "Invoice", "Credit Note"),
        ("Doc Type", "RV", "DG"),
        ("move_type", "out_invoice", "out_refund"),
        ("Type", "Payment", "Refund"),
        ("取引区分", "売上", "返品"),
        ("Type", "Purchase", "Refund"),
        ("Sign", "+", "-"),
        ("赤黒区分", "黒", "赤"),
        ("Dr/Cr", "Cr", "Dr"),
        ("D/C", "D", "C"),
        ("S/H", "H", "S"),
        ("貸借区分", "貸方", "借方"),
        ("Tipo", "Fattura", "Nota di credito"),
        ("Flag", "C", "D"),
        ("Return", "N", "Y"),
        ("Factor", "1", "-1"),
        ("InvoiceTypeCode", "380", "381"),
    ],
)
def test_credit_notes_lower_the_sales_with_or_without_their_sign(tmp_path, heading, sale, other, amount):
    assert_sales(understood(tmp_path, mixed(heading, sale, other, amount)), TOTAL - 320)


@pytest.mark.parametrize(
    ("heading", "one", "other"),
    [
        ("Payment Type", "Credit", "Debit"),
        ("Type", "Cash", "Credit"),
        ("Type", "Goods", "Services"),
        ("Product", "Lager", "Draft"),
        ("Description", "Widgets", "Deposit"),
        ("Status", "Shipped", "Open"),
        ("Status", "受注", "売上"),
        ("State", "SC", "SD"),
        ("Type", "New", "Returning"),
        ("Size", "S", "H"),
        ("税区分", "課税売上10%", "非課税"),
        ("単位", "個", "m"),
        ("Card", "Debit", "Credit"),
        ("Department", "Sales", "Purchase"),
        ("Discount", "N", "Y"),
        ("Rep", "Bill", "Anna"),
        ("Grade", "C", "D"),
    ],
)
def test_ordinary_columns_change_nothing(tmp_path, heading, one, other):
    assert_sales(understood(tmp_path, mixed(heading, one, other)), TOTAL + 320)


def test_a_cancellation_with_a_minus_sign_offsets_its_sale(tmp_path):
    assert_sales(understood(tmp_path, mixed("区分", "売上", "取消", -40)), TOTAL - 320)


@pytest.mark.parametrize("amount", [40, -40])
def test_a_sale_marked_as_refunded_beside_its_refund_is_taken_off_once(tmp_path, amount):
    refunds = EXTRA[:5].assign(Type="Refund", Status="Completed", amount=amount)
    assert_sales(
        understood(tmp_path, pd.concat([mixed("Status", "Completed", "Refunded").assign(Type="Payment"), refunds]))
    )


@pytest.mark.parametrize("frame", [WIDE.rename_axis(index=None), pd.concat({"amount": WIDE}, axis=1)])
def test_a_pivot_table_as_a_data_frame(frame):
    assert_sales(firmrisk.check(orders(frame)))


def test_accounts_with_their_dates_across(tmp_path):
    text = ",2021-12-31,2022-12-31,2023-12-31\nRevenue,12000,13000,12500\nOperating costs,11000,11700,11400\n"
    study = orders(SALES, accounts=write(tmp_path, text), variable_cost=None, fixed_cost=None)
    assert firmrisk.check(study)["in_use"]["orders.costs"] == pytest.approx(11400)


def test_a_sale_that_is_reversed_in_a_later_month_gets_a_warning():
    def found(reversed_on):
        slip = pd.DataFrame({"date": ["2023-09-30", reversed_on], "customer": "Alder", "amount": [9000, -9000]})
        return warnings(firmrisk.check(orders(pd.concat([SALES, slip]))))

    assert "are not subtracted" in found("2023-10-01")["orders.credit_notes"]
    assert not found("2023-09-30")


def test_a_small_customers_credit_note_is_netted_with_the_other_small_ones():
    small = pd.DataFrame({"date": ["2023-08-01", "2023-09-01", "2023-09-01"], "customer": [None, None, "Dale"]})
    ledger = pd.concat([SALES, small.assign(amount=[900, 900, -900])])
    found = firmrisk.check(orders(ledger, min_customers=3))
    assert found["in_use"]["orders.last_year"] == SALES["amount"][-36:].sum() + 900
    assert not warnings(found)


def test_a_void_line_may_have_bad_cells(tmp_path):
    assert_sales(understood(tmp_path, mixed("Status", "Paid", "Void", "VOID")))


def test_where_outranks_the_types_but_credit_notes_keep_their_sign(tmp_path):
    file = write(tmp_path, mixed("Type", "Invoice", "Quote"))
    assert_sales(firmrisk.check(orders({"file": file, "where": {"Type": ["Invoice", "Quote"]}})), TOTAL + 320)
    file = write(tmp_path, mixed("Type", "Invoice", "Refund"))
    assert_sales(firmrisk.check(orders({"file": file, "where": {"Type": ["Invoice", "Refund"]}})), TOTAL - 320)


def _blank_after_first(frame, *columns):
    later = frame.index.duplicated()
    return frame.assign(**{name: frame[name].astype(str).mask(later, "") for name in columns})


def _grouped(heading, total, header="date,amount"):
    rows = [header]
    for name, group in SALES.groupby("customer"):
        pad = "," * (header.count(",") - 1)
        rows += [
            heading.format(name, group["amount"].sum()),
            *(f"{pad}{d},{a}" for d, a in zip(group["date"], group["amount"], strict=True)),
        ]
        rows += [total.format(name, group["amount"].sum())] if total else []
    return "\n".join(rows)


def _by_customer():
    ordered = SALES.sort_values(["customer", "date"])
    return ordered.assign(customer=ordered["customer"].mask(ordered["customer"].duplicated(), ""))


def _aligned(template, header, rows=SALES):
    return "\n".join([*header, *(template.format(*row) for row in rows.itertuples(index=False))])


LAYOUTS = {
    "total beside line amounts": pick(two_lines(), number="Invoice No", whole="Total", part="Line Total"),
    "total with no invoice number": pick(two_lines(), whole="合計金額", part="明細金額"),
    "total beside quantity and price": pick(
        two_lines(), number="伝票番号", whole="請求金額", count="数量", each="単価"
    ),
    "total proved by an unknown column": pick(two_lines(), number="Beleg", whole="Betrag", part="Positionswert"),
    "total under an unknown number": pick(two_lines(), number="Ref", whole="Total", item="Item"),
    "no amounts filled in": pick(two_lines(), count="Quantité", each="Prix unitaire").assign(amount=""),
    "cents in the heading": pick(SALES.eval("amount = 100 * amount"), amount="AmountInCents"),
    "amounts that look like units": SALES.assign(Tip="$0.00", Limit="$1,000"),
    "payments in a column of their own": pd.concat([SALES, SALES.rename(columns={"amount": "入金額"})]),
    "PayPal": pick(SALES, amount="Gross").assign(Fee=-3, Net=SALES["amount"] - 3),
    "SAP, with payments": pd.concat([SALES.assign(SHKZG="S", BLART="RV"), SALES.assign(SHKZG="H", BLART="DZ")]).rename(
        columns={"date": "BUDAT", "customer": "KUNNR", "amount": "DMBTR"}
    ),
    "total alone": pick(two_lines(), number="Order ID", whole="Total", item="Item"),
    "total on the first line": _blank_after_first(
        pick(two_lines(), number="Invoice Number", whole="Total", item="Item"), "Total", "customer"
    ),
    "name on the first line": _blank_after_first(pick(two_lines(), number="伝票No", part="金額"), "date", "customer"),
    "freee's further lines": _blank_after_first(
        pick(two_lines(), part="金額").assign(収支区分="収入"), "date", "customer", "収支区分"
    ).rename(columns={"date": "発生日"}),
    "lines with their own amounts": pick(two_lines(), number="Invoice No", part="Amount", count="Qty", each="Price"),
    "quantity and price": pick(two_lines(), count="数量", each="単価"),
    "discount as a share": pick(two_lines().eval("each = 2 * each"), count="Qty", each="Unit Price").assign(
        Discount=0.5
    ),
    "discount in money": pick(
        two_lines().assign(off=two_lines()["count"]).eval("each = each + 1"), count="数量", each="単価", off="値引額"
    ),
    "debit and credit": pd.concat([SALES.eval("Credit = amount + 10"), SALES.assign(Debit=10)]).drop(columns="amount"),
    "debits with minus signs": pd.concat([SALES.eval("Credit = amount + 10"), SALES.assign(Debit=-10)]).drop(
        columns="amount"
    ),
    "a negative credit": pd.concat([SALES.eval("Credit = amount + 10"), SALES.assign(Credit=-10)])
    .assign(Debit=0)
    .drop(columns="amount"),
    "tax on top": SALES.assign(VAT=SALES["amount"] * 0.2),
    "an odd rate of tax on top": SALES.assign(Tax=(SALES["amount"] * 0.0825).round(2)),
    "a unit in each row": SALES.assign(amount=SALES["amount"] / ([1000, 1] * 36), scale=[1000, 1] * 36),
    "a scale in words": SALES.assign(amount=SALES["amount"] / 1000, Unit="thousands"),
    "amounts converted already": SALES.rename(columns={"amount": "Amount (USD)"}).assign(Currency="EUR"),
    "headings in a column of their own": _grouped("{},,", "Total for {},,{}", ",date,amount"),
    "headings in the column of customers": _grouped("{},,", "", "customer,date,amount"),
    "headings among the dates": _grouped("得意先：{},", "小計,{1}", "日付,金額"),
    "headings in brackets": _grouped("【{}】", "{} 計,{}"),
    "a header for each group": _grouped("Customer: {}\ndate,amount", "", "").lstrip(),
    "a pivot table with totals on top": _grouped("{},,9999", "", "customer,date,amount"),
    "headings with their totals": _grouped("{},{}", ""),
    "totals with no label": _grouped("{},", ",{1}"),
    "a plain name above each header": _grouped("{}\ndate,amount", "", "").lstrip(),
    "a heading for each month": "date,customer,amount\n"
    + "".join(
        f"{pd.Period(month).strftime('%B %Y')},,\n{rows.to_csv(index=False, header=False)}"
        f"{month}-28,,{rows['amount'].sum()}\n"
        for month, rows in SALES.groupby(SALES["date"].str[:7])
    ),
    "a dated total with no label": SALES.to_csv(index=False) + f"2023-12-31,,{TOTAL}",
    "each date once": SALES.assign(date=SALES["date"].where(SALES.index % 3 == 0, "")),
    "amounts and quantities below each month": pd.concat({"Amount": WIDE, "Qty": WIDE // 50}, axis=1)
    .swaplevel(axis=1)
    .sort_index(axis=1)
    .to_csv(),
    "months below their years": WIDE.set_axis(
        pd.MultiIndex.from_tuples([(month[:4], int(month[5:])) for month in WIDE]), axis=1
    ).to_csv(),
    "printed on two pages": "\f".join(
        _aligned("{}  {:<14}{:>6}", [f"SALES      Page {page}", "Date        Customer      Amount"], rows) + "\n"
        for page, rows in ((1, SALES[:40]), (2, SALES[40:]))
    ),
    "printed with times": SALES.assign(date=SALES["date"] + " 10:00:00").to_string(index=False),
    "single spaces in names too": _aligned("{} {} {}", ["date customer amount"]),
    "Markdown": _aligned("| {} | {} | {} |", ["| date | customer | amount |", "|---|---|--:|"]),
    "a pivot table": _by_customer(),
    "printed by pandas": SALES.to_string(),
    "printed without an index": SALES.to_string(index=False),
    "printed by a database": _aligned(
        "{:<11}{:<12}{:>9,.2f}", ["Order date Customer       Amount", "-" * 10 + " " + "-" * 11 + " " + "-" * 9]
    )
    + "\n\n(72 rows affected)",
    "printed in Japanese": _aligned("{}  {:<14}{:>6}", ["売上一覧", "", "売上日      得意先名        金額"]),
    "single spaces": _aligned('{} "{}" {}', ["date customer amount"]),
}


@pytest.mark.parametrize("name", LAYOUTS)
def test_layouts(tmp_path, name):
    found = understood(tmp_path, LAYOUTS[name])
    assert_sales(found)
    assert found["in_use"]["orders.last_year"] == pytest.approx(SALES["amount"][36:].sum())


def test_rows_take_the_name_of_the_innermost_open_group():
    text = (
        ",date,amount\nA,,\n,2014-01-05,1\nA1,,\n,2014-01-06,2\nTotal for A1,,2\n,2014-01-07,4\n"
        "Total for A with sub-customers,,7\nB,,\n,2014-01-08,8\nTotal for B,,8\nTOTAL,,15\n"
    )
    assert [line[1:] for line in lines(read(text))] == [("A", 1), ("A1", 2), ("A", 4), ("B", 8)]


def test_blank_cells_in_aligned_text_are_counter_sales(tmp_path):
    rows = SALES.assign(customer=SALES["customer"].mask(SALES.index % 7 == 3, ""))
    assert_sales(
        understood(tmp_path, _aligned("{}  {:<14}{:>6}", ["date        customer      amount"], rows)), customers=4
    )


def test_identical_lines_of_an_invoice_are_all_kept(tmp_path):
    twice = pd.concat([SALES.assign(invoice=SALES.index)] * 2)
    assert_sales(understood(tmp_path, twice), 2 * TOTAL)


@pytest.mark.parametrize("row", ["2024-02-01,Alder,USD,1,200", "2024-02-01,Alder,EUR,5", "2094-02-01,Alder,USD,5"])
def test_a_faulty_row_after_as_of_does_no_harm(tmp_path, row):
    text = SALES.assign(currency="USD")[["date", "customer", "currency", "amount"]].to_csv(index=False)
    text += f"2024-01-05,Alder,USD,0\n{row}\n"
    assert_sales(understood(tmp_path, text, as_of="2023-12"))
    assert "row 75" in refused(orders(write(tmp_path, text)))


def test_bad_cells_after_as_of_do_no_harm(tmp_path):
    text = SALES.to_csv(index=False) + "2024-01-05,Alder,tbc\nsoon,Alder,5\n"
    assert_sales(understood(tmp_path, text, as_of="2023-12"))
    assert "row 74" in refused(orders(write(tmp_path, text)))
    assert "row 74" in refused(orders(write(tmp_path, text), as_of="2024-01"))


# Each file, with the total that each remedy of its message leads to.
QUESTIONS = {
    "orders beside invoices": (mixed("Type", "Invoice", "Sales Order"), [TOTAL]),
    "payments as credits": (mixed("Dr/Cr", "Dr", "Cr", 2000), [TOTAL, TOTAL - 16_000, TOTAL + 16_000]),
    "payments in a column": (
        pd.concat([SALES.eval("Debit = amount"), SALES.eval("Credit = amount - 1")]).drop(columns="amount"),
        [TOTAL],
    ),
    "some rows in euros": (mixed("Curr", "USD", "EUR"), [TOTAL, TOTAL + 320]),
    "currencies under any heading": (mixed("X", "USD", "JPY"), [TOTAL, TOTAL + 320]),
    "an amount on every line": (
        pick(two_lines(), number="Invoice No", whole="Amount", item="Item"),
        [TOTAL, 2 * TOTAL],
    ),
    "a discount of 50": (
        pick(two_lines(), count="Qty", each="Price").assign(Discount=50),
        [TOTAL - 144 * 50, TOTAL / 2, TOTAL - 288 * 50],
    ),
    "unknown headings": (SALES.set_axis(["Booked", "Who", "Worth"], axis=1), [TOTAL]),
    "two dates": (
        SALES.rename(columns={"date": "Invoice date"}).assign(**{"Payment date": SALES["date"].str[:8] + "28"}),
        [TOTAL, TOTAL],
    ),
    "day or month first": (SALES.assign(date=pd.to_datetime(SALES["date"]).dt.strftime("01/%m/%Y")), [TOTAL, TOTAL]),
    "a scale that is no power of ten": (SALES.assign(Scale=250), [TOTAL]),
    "amounts beside their conversion": (
        SALES.assign(amount=1, Currency="EUR", **{"Base amount": SALES["amount"]}),
        [TOTAL, 72],
    ),
    "an unknown price": (pick(SALES.eval("each = amount / 2"), each="Tariff").assign(Qty=2), [TOTAL, TOTAL / 2]),
}
EITHER_WAY = [TOTAL, TOTAL - 320, TOTAL + 320]
DOUBTS = {
    "an unknown status": (mixed("Status", "Paid", "X9"), EITHER_WAY),
    "codes for types": (mixed("Type", "I", "C"), EITHER_WAY),
    "an expense among categories": (mixed("Category", "Consulting", "Expense"), EITHER_WAY),
    "two directions": (mixed("Flow", "In", "Out"), EITHER_WAY),
    "lines not posted": (mixed("Posted", "Yes", "No"), EITHER_WAY),
    "credit notes by their number": (mixed("Invoice No", "INV-1", "CN-1"), [TOTAL - 320, TOTAL + 320]),
    "an unknown scale": (SALES.assign(Scale="large"), [TOTAL]),
    "an unknown currency": (SALES.assign(Currency=978), [TOTAL]),
    "tax in the total": (
        pick(SALES.eval("gross = 1.25 * amount"), amount="Subtotal", gross="Total"),
        [TOTAL, 1.25 * TOTAL],
    ),
    "tax on quantity times price": (
        pick(SALES.eval("gross = 1.25 * amount"), amount="Price", gross="Total").assign(Qty=1),
        [TOTAL, 1.25 * TOTAL],
    ),
    "tax inside the amounts": (SALES.eval("VAT = 0.28 * amount").eval("amount = amount + VAT"), [TOTAL, 1.28 * TOTAL]),
    "a heading that includes tax": (pick(SALES, amount="金額（税込）"), [TOTAL]),
    "a payment date beside the invoice's": (
        SALES.rename(columns={"date": "Issue date"}).assign(**{"Payment date": SALES["date"].str[:8] + "28"}),
        [TOTAL, TOTAL],
    ),
    "what is still owed": (pick(SALES, amount="Amount (due)"), [TOTAL]),
    "returns by their quantity, above a total": (
        mixed("Qty", 1, -1).to_csv(index=False) + f"Total,,{TOTAL + 320},",
        EITHER_WAY,
    ),
    "sums for the year to date": (pick(SALES, amount="Sales (YTD)"), [TOTAL]),
    "a price for each hundred": (pick(two_lines(), count="Qty", each="Price").assign(Per=100), [TOTAL]),
    "our own heading, repeated": (pick(two_lines(), number="Ref", whole="amount", item="Item"), [TOTAL, 2 * TOTAL]),
    "an unknown account": (mixed("勘定科目", "売上高", "地代家賃"), EITHER_WAY),
    "refunds beside the amounts": (SALES.assign(**{"Amount Refunded": 5}), [TOTAL]),
    "exchange rates": (mixed("為替レート", 1, 150.2), [TOTAL + 320]),
    "nothing but quotes": (SALES.assign(Type="Quote"), [TOTAL]),
}


@pytest.mark.parametrize("name", [*QUESTIONS, *DOUBTS])
def test_each_remedy_leads_to_a_reading_without_doubt(tmp_path, name):
    content, totals = (QUESTIONS | DOUBTS)[name]
    study = orders(write(tmp_path, content))
    message = refused(study) if name in QUESTIONS else "".join(warnings(firmrisk.check(study)).values())
    for table, total in zip(remedies(message), totals, strict=True):
        assert_sales(firmrisk.check(following(study, table)), total)


def test_a_remedy_keeps_the_options_already_given(tmp_path):
    ledger = {"file": write(tmp_path, mixed("Type", "Invoice", "Order").rename(columns={"customer": "Who"}))}
    study = orders(ledger | {"columns": {"customer": "Who"}})
    assert_sales(firmrisk.check(following(study, remedies(refused(study))[0])))


def test_a_total_that_the_study_names_keeps_its_reading_with_a_warning(tmp_path):
    file = write(tmp_path, LAYOUTS["total beside line amounts"])
    study = orders({"file": file, "columns": {"amount": "Total"}})
    found = firmrisk.check(study)
    assert found["tables"]["ledger"]["total"] == 2 * TOTAL
    assert_sales(firmrisk.check(following(study, remedies(warnings(found)["tables.invoice_totals"])[0])))


def _parquet(dates):
    buffer = io.BytesIO()
    table = pa.table({"date": dates, "customer": ["A"] * len(dates), "amount": [1] * len(dates)})
    pyarrow.parquet.write_table(table, buffer, store_schema=False)
    return buffer.getvalue()


@pytest.mark.parametrize(
    ("zone", "money"), [("Asia/Tokyo", "JPY"), ("Europe/Berlin", "EUR"), ("Asia/Tokyo", "USD"), ("UTC", "USD")]
)
def test_local_midnights_stored_in_utc_keep_their_day(zone, money):
    firsts = pd.date_range("2022-01-01", periods=12, freq="MS", tz=zone)
    table = read(_parquet(pa.array(firsts)), money=money)
    assert [day for day, _, _ in lines(table)] == list(firsts.strftime("%Y-%m-%d"))
    assert not table.checks


def test_other_times_in_utc_keep_their_day_until_a_zone_is_named():
    text = "date,customer,amount\n2022-01-31T20:12:00Z,A,1\n2022-02-10T03:00:00Z,A,1\n"
    for content in (text, _parquet(pa.array(pd.to_datetime(["2022-01-31T20:12Z", "2022-02-10T03:00Z"])))):
        table = read(content)
        assert (lines(table)[0][0], remedies(table.checks[0].advice)) == (
            "2022-01-31",
            [{"file": "t.csv", "timezone": "Asia/Tokyo"}],
        )
        assert [day for day, _, _ in lines(read(content, timezone="Asia/Tokyo"))] == ["2022-02-01", "2022-02-10"]


@pytest.mark.parametrize(("frequency", "day"), [("D", "2022-02-15"), ("M", "2022-02-01"), ("Q", "2022-03-01")])
def test_pandas_periods(frequency, day):
    frame = pd.DataFrame({"date": [pd.Period("2022-02-15", frequency)], "customer": "A", "amount": 1})
    assert lines(read(frame.to_parquet()))[0][0] == day


def _edited(content, part, change):
    """A workbook with the XML of one part changed."""
    buffer = io.BytesIO()
    with zipfile.ZipFile(io.BytesIO(content)) as old, zipfile.ZipFile(buffer, "w") as new:
        for name in old.namelist():
            new.writestr(name, change(old.read(name).decode()) if name.endswith(part) else old.read(name))
    return buffer.getvalue()


@pytest.mark.parametrize("built_in_format", [0, 14, 31, 55, 57])
def test_a_workbook_on_the_1904_system(built_in_format):
    def on_1904(sheet):
        sheet.parent.epoch = MAC_EPOCH
        sheet["A2"].number_format = "0.00"  # Built-in format 2, which is replaced below.

    serial = to_excel(dt.date(2022, 3, 15), MAC_EPOCH)
    content = workbook(on_1904, s=[["date", "customer", "amount"], [serial, "A", 1]])
    content = _edited(content, "styles.xml", lambda xml: xml.replace('numFmtId="2"', f'numFmtId="{built_in_format}"'))
    assert lines(read(content))[0][0] == "2022-03-15"


@pytest.mark.parametrize("prefix", ["", "x:"])
@pytest.mark.parametrize("stored", ["", "<v></v>", "<v>0</v>", "<v>6</v>"])
def test_formulas_count_only_once_calculated(prefix, stored):
    def rewrite(xml):
        xml = re.sub(r"</f><v ?/>|</f><v></v>", f"</f>{stored}", xml)
        return re.sub(r"<(/?)(?=[a-zA-Z])", rf"<\1{prefix}", xml).replace("xmlns=", "xmlns:x=" if prefix else "xmlns=")

    content = _edited(workbook(s=[["customer", "2014-11", "2014-12"], ["A", 5, "=2*3"]]), "sheet1.xml", rewrite)
    if "6" in stored:
        assert [amount for _, _, amount in lines(read(content))] == [5, 6]
    else:
        assert "never calculated" in refusal(content)


def test_sales_far_out_of_scale_with_the_accounts(tmp_path):
    for factor in (1000, 0.001):
        found = understood(tmp_path, SALES.assign(amount=np.round(SALES["amount"] * factor, 6)))
        assert "orders.last_year" in warnings(found)["orders.units"]
    assert not warnings(understood(tmp_path, SALES))


@pytest.mark.parametrize(
    ("column", "check"), [({"S&P Rating": "BB"}, "tables.unread_column"), ({"pd": 0.4}, "tables.unit")]
)
def test_doubts_about_the_table_of_customers(tmp_path, column, check):
    customers = write(tmp_path, pd.DataFrame({"customer": ["Alder", "Cedar"], "lgd": 0.5, **column}), "customers.csv")
    study = orders(write(tmp_path, SALES), customers=customers)
    tables = remedies(warnings(firmrisk.check(study))[check])
    assert [warnings(firmrisk.check(following(study, table))) for table in tables] == [{}, {}]


def test_a_total_at_the_foot_that_the_rows_do_not_reach_gets_a_warning(tmp_path):
    def with_total(rows):
        return understood(tmp_path, pd.concat([rows, pd.DataFrame({"customer": ["Grand total"], "amount": [TOTAL]})]))

    assert not warnings(with_total(SALES))
    assert "is not the sum of the rows read" in warnings(with_total(SALES.iloc[5:]))["tables.totals"]


@pytest.mark.parametrize(("first_ends", "second_begins"), [(39, 36), (48, 30), (72, 0)])
@pytest.mark.parametrize("by", [None, "customer"])
def test_exports_that_overlap_draw_a_warning_that_a_control_total_answers(tmp_path, first_ends, second_begins, by):
    pasted = pd.concat([SALES[:first_ends], SALES[second_begins:]])
    pasted = pasted.sort_values(by) if by else pasted
    span = f"From {SALES['date'][second_begins]} to {SALES['date'][first_ends - 1]} "
    assert warnings(understood(tmp_path, pasted))["orders.overlap"].startswith(span)
    reconciled = {"file": write(tmp_path, pasted), "total": int(pasted["amount"].sum())}
    assert "orders.overlap" not in warnings(firmrisk.check(orders(reconciled)))


@pytest.mark.parametrize("repeated", [SALES[10:12], SALES[SALES.index % 5 > 0]])
def test_a_few_repeated_lines_or_a_habit_of_them_are_no_overlap(tmp_path, repeated):
    assert "orders.overlap" not in warnings(understood(tmp_path, pd.concat([SALES, repeated])))


@pytest.mark.parametrize(
    ("heading", "text"),
    [
        ("Memo", "Opening balance 01/01/2022"),
        ("Memo", "Balance b/f"),
        ("Item", "VAT @ 20%"),
        ("Description", "SALES TAX"),
        ("品名", "消費税（10%）"),
        ("摘要", "前月繰越"),
        ("customer", "Opening Balance"),
    ],
)
def test_a_line_of_tax_or_a_balance_in_free_text_draws_a_warning(tmp_path, heading, text):
    own = SALES["customer"] if heading == "customer" else [f"Job {number}" for number in SALES.index]
    ledger = mixed(heading, own, text)
    assert f"{text!r} in column {heading!r}" in warnings(understood(tmp_path, ledger))["tables.line_types"]
    assert_sales(understood(tmp_path, ledger[ledger[heading] != text]))


@pytest.mark.parametrize(
    ("heading", "usual", "other"),
    [("Tax code", "Exempt", "VAT 20%"), ("Rate", "VAT 20%", "VAT 5%"), ("Item", "Advice", "VAT return 2022")],
)
def test_a_tax_code_or_a_service_about_tax_is_no_line_of_tax(tmp_path, heading, usual, other):
    assert_sales(understood(tmp_path, mixed(heading, usual, other)), TOTAL + 40 * len(EXTRA))


@pytest.mark.parametrize(
    ("one", "other", "noted"), [("Acme Co., Ltd.", "ACME Co Ltd", True), ("7", "007", True), ("1.1", "11", False)]
)
def test_names_that_differ_only_in_punctuation_or_zeros_are_kept_apart_and_listed(tmp_path, one, other, noted):
    ledger = understood(tmp_path, SALES.replace({"Alder": one, "Cedar": other}))["tables"]["ledger"]
    assert ledger["customers"] == 3
    assert any(repr(one) in note and "kept apart" in note for note in ledger["notes"]) == noted
