import json

import pytest
from support.tables import PRICES, lines, read, refusal

from firmrisk.data.tables import Column, Layout

HEAD = "date,customer,amount\n"
BODY = "2014-11-01,A,100\n2014-12-01,B,250\n"
CLEAN = [("2014-11-01", "A", 100), ("2014-12-01", "B", 250)]


@pytest.mark.parametrize(
    "header",
    [" DATE , Customer Name ,Order_Amount", "受注日,得意先名,受注金額", "ｄａｔｅ,取引先,金　額", "Month,Client,Sales"],
)
def test_usual_headings(header):
    assert lines(read(f"{header}\n{BODY}")) == CLEAN


def test_a_missing_column_is_named_and_the_key_supplies_it():
    text = f"Orders\ndate,customer,amont\n{BODY}"
    assert "row 2: There is no column 'amount'" in refusal(text)
    assert 'columns = { amount = "amont" }' in refusal(text)
    assert lines(read(text, columns={"amount": "Amont"})) == CLEAN
    assert "Did you mean 'amount'" in refusal(text, columns={"amont": "amount"})


def test_rival_headings_are_ranked_or_asked_about():
    table = read("Order date,Payment date,customer,Amount (tax),Net amount\n2014-11,2015-01,A,8,100\n")
    assert lines(table) == CLEAN[:1]
    assert "date is read from column 'Order date', rather than 'Payment date'." in table.notes
    assert "More than one" in refusal("Invoice date,Payment date,customer,amount\n2014-11,2015-01,A,1\n")
    assert "Rename" in refusal("date,customer,amount,amount\n2014-11,A,1,2\n")


def test_several_tickers_are_asked_about():
    text = "Price,Close,Close\nTicker,AAA,BBB\nDate,,\n2020-01-02,1,2\n"
    assert "'Close (AAA)', 'Close (BBB)'" in refusal(text, PRICES)
    assert list(read(text, PRICES, columns={"price": "Close (BBB)"}).frame["price"]) == [2]


def test_what_is_not_data_is_listed_by_its_row():
    rows = ["Orders", "Date:,2015-01-05", "", HEAD.strip(), "2014-11-01,A,100", "", ",,", HEAD.strip(), "# page 2",
            "2014-12-01,B,250", "Total,,350", "Printed by the sales system", "", ""]  # fmt: skip
    table = read("\n".join(rows))
    assert (lines(table), list(table.frame.index)) == (CLEAN, [5, 10])
    assert [(row, reason.split()[0]) for row, reason in table.set_aside] == [
        (6, "empty"), (8, "repeat"), (9, "line"), (11, "total"), (12, "line")
    ]  # fmt: skip
    summary = json.loads(json.dumps(table.summary(), allow_nan=False))
    assert [summary[key] for key in ("rows", "customers", "first", "last", "total")] == [
        2, 2, "2014-11-01", "2014-12-01", 350
    ]  # fmt: skip


@pytest.mark.parametrize(
    "foot",
    ["Total,,350", ",TOTAL:,350", "合計,,350", ",合　計,350", ",,350", "2014-12-31,総計,350", "2014-12-31,Total,350",
     "Total 2014,,350", "2014年計,,350", "Grand Total,,\"¥350\""],
)  # fmt: skip
def test_a_total_at_the_foot(foot):
    table = read(f"{HEAD}{BODY}{foot}\n")
    assert lines(table) == CLEAN
    assert [row for row, _ in table.set_aside] == [4]


@pytest.mark.parametrize("label", ["2014-12-31,{} Total", ",{} 計", "2014-12-31,小計"])
def test_subtotals(label):
    text = f"{HEAD}2014-11-01,A,100\n{label.format('A')},100\n2014-12-01,B,250\n{label.format('B')},250\n"
    assert lines(read(text)) == CLEAN


def test_a_total_that_does_not_add_up_is_remarked_on():
    assert "not the sum" in read(f"{HEAD}{BODY}Total,,999\n").notes[-1]


@pytest.mark.parametrize("name", ["Total", "Total Energies", "山田設計", "NA", "Sumitomo"])
def test_a_customer_is_not_taken_for_a_total(name):
    assert lines(read(f"{HEAD}{BODY}2014-12-01,{name},40\n"))[-1] == ("2014-12-01", name, 40)
    ratings = Layout([Column("customer", "name"), Column("rating", "text")])
    assert list(read(f"customer,rating\nK,B\n{name},AA\n", ratings).frame["customer"]) == ["K", name]


@pytest.mark.parametrize("row", [",,40", ",Total Energies,40", ",B,", "2014-12-01,,40", "2014-12-01,#N/A,40"])
def test_an_incomplete_last_row_is_refused(row):
    assert "row 4" in refusal(f"{HEAD}{BODY}{row}\n")


def test_a_total_named_in_a_column_that_is_not_read():
    layout = Layout([Column("trials", "integer"), Column("failures", "integer")])
    assert list(read("site,trials,failures\na,10,1\nb,10,2\nTotal,20,3\n", layout).frame["trials"]) == [10, 10]


def test_names_are_merged_and_codes_and_repeats_are_kept():
    names = ["ＡＢＣ 商事", "ABC商事", "ABC商事", "abc　商事", "007", "7", '"=""007"""', "Zoe\u0308"]
    table = read(HEAD + "".join(f"2014-12,{name},1\n" for name in names))
    assert list(table.frame["customer"]) == ["ABC商事"] * 4 + ["007", "7", "007", "Zoë"]
    assert any("merged into 'ABC商事'" in note for note in table.notes)


@pytest.mark.parametrize(
    "text",
    [
        "customer,2014-11,2014-12\nA,100,\nB,-,250\n",
        "得意先,平成26年11月,平成26年12月,下期計,合計\nA,100,,100,100\nB,,250,250,250\n合計,100,250,350,350\n",
        ",Nov-14,Dec-14,Total\nA,100,,100\nB,,250,250\nTotal,100,250,350\nAverage,100,250,175\n",
        "得意先,2014年11月,12月\nA,100,\nB,,250\n",
        "2014年度 受注\n得意先,11月,12月\nA,100,\nB,,250\n",
        "customer,2014,\n,Nov,Dec\nA,100,\nB,,250\n",
        "customer,201411,201412\nTotal,100,250\nA,100,\nB,,250\n",
    ],
)
def test_a_column_for_each_month(text):
    assert [line for line in lines(read(text)) if line[2]] == CLEAN


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("customer,2014-11,2014-12\nA,1,x\n", "row 2, column '2014-12'"),
        ("customer,2014-11,2014-12,2014-13\nA,1,2,3\n", "'2014-13'"),
        ("customer,2014-10,2014-11,2104-12\nA,1,2,3\n", "2104-12"),
        ("customer,2014-11,2014-11\nA,1,2\n", "two columns"),
        ("2014年度\ncustomer,12月,11月,10月\nA,1,2,3\n", "its year"),
        ("2015年3月期\ncustomer,4月,5月\nA,1,2\n", "its year"),
        ("customer,11月,12月\nA,1,2\n", "its year"),
    ],
)
def test_faults_in_a_column_for_each_month(text, cause):
    assert cause in refusal(text)


@pytest.mark.parametrize("above", ["平成26年度 受注", ",2014年度,2014年度", ",2014年,2015年"])
def test_months_with_no_year_run_into_the_next_one(above):
    table = read(f"{above}\n得意先,12月,1月\nA,1,2\n")
    assert lines(table) == [("2014-12-01", "A", 1), ("2015-01-01", "A", 2)]


@pytest.mark.parametrize(("name", "cause"), [("〃", "ditto"), ("1.23457E+11", "rounded")])
def test_what_is_no_name(name, cause):
    assert cause in refusal(f"{HEAD}{BODY}2014-12-01,{name},1\n")


def test_where_keeps_the_rows_asked_for():
    text = "Supplier,date,customer,amount\nS01,2014-11,A,100\nS02,bad,C,1\ns01,2014-12,B,250\n"
    table = read(text, where={"supplier": "S01"})
    assert (lines(table), table.set_aside) == (CLEAN, ())
    assert "The key `where` keeps 2 of 3 rows." in table.notes
    assert lines(read(text, where={"customer": ["A", "B"]})) == CLEAN
    assert "'S01', 'S02'" in refusal(text, where={"supplier": "S03"})
    assert "no column" in refusal(text, where={"vendor": "S01"})


def test_other_columns_optional_columns_and_blanks():
    layout = Layout([Column("date", "date"), Column("rate", "fraction", required=False)], other_columns="fraction")
    frame = read("date,Acme (%),Total BP\n2014-11,1.5,0.02\n2014-12,,3%\n", layout).frame
    assert frame.drop(columns="date").fillna(9).to_dict("list") == {"Acme": [0.015, 9], "Total BP": [0.02, 0.03]}
    holidays = Layout([Column("date", "date"), Column("price", "number", skip_blank=True)])
    assert read("date,close\n2014-12-01,null\n2014-12-02,5\n", holidays).set_aside[0].row == 2


def test_a_lenient_table_sets_bad_rows_aside():
    layout = Layout([Column("firm", "name"), Column("equity", "money", above=0)], lenient=True)
    table = read("firm,equity\nA,5\nB,x\nC,-1\n", layout)
    assert (list(table.frame["firm"]), table.rejected["firm"].to_dict()) == (["A"], {3: "B", 4: "C"})
    assert "above 0" in table.set_aside[1].reason


def test_a_callers_error_names_the_files_own_heading():
    error = read(f"日付,顧客,金額\n{BODY}").error("Too small", "Raise it", row=3, column="amount")
    assert str(error) == "t.csv, row 3, column '金額': Too small. Raise it."
