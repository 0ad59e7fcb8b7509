import numpy as np
import pytest
from support.tables import PRICES, ledger, read, refusal, workbook

from firmrisk.data.tables import Column, Layout


def amounts(content, **options):
    return list(read(content, **options).frame["amount"])


@pytest.mark.parametrize(
    "text",
    ["-1200", "-1,200", "(1,200)", "1200-", "△1,200", "▲１，２００", "¥-1,200", "-￥1,200", "(¥1,200)", "\\-1,200",
     "△1,200円", "JPY -1,200.00", "−1 200", "-1.2E+03", "-1.2千円"],
)  # fmt: skip
def test_spellings_of_one_amount(text):
    assert amounts(ledger(amounts=["5", text])) == [5, -1200]


@pytest.mark.parametrize("text", ["nan", "inf", "-Infinity", "1e400", "1e200", "", "#DIV/0!", "12 pcs", "5%", "1,20,0"])
def test_a_cell_that_is_no_amount_is_named(text):
    assert "row 3, column 'amount'" in refusal(ledger(amounts=["5.5", text]))


def test_the_dash_of_the_accounting_format_is_zero():
    assert amounts(ledger(amounts=["5", " - ", "¥ -"])) == [5, 0, 0]


def test_dashes_that_may_only_close_a_figure_are_not_taken_for_minus_signs():
    assert "dash" in refusal(ledger(amounts=["¥1,200-", "¥800-"]))


@pytest.mark.parametrize(
    ("texts", "delimiter", "money", "values"),
    [
        (["1.200,50", "1.200"], ";", "EUR", [1200.5, 1200]),
        (["1,200", "3,5"], ";", "EUR", [1.2, 3.5]),
        (["1.200", "1.200.000"], ",", "EUR", [1200, 1200000]),
        (["1,200", "3.5"], ";", "EUR", [1200, 3.5]),
        (["1,200", "950"], "\t", "JPY", [1200, 950]),
        (["1.234", "5.678"], ",", "JPY million", [1.234, 5.678]),
        (["1 200,5 €"], ";", "EUR", [1200.5]),
    ],
)
def test_the_decimal_mark_is_settled(texts, delimiter, money, values):
    assert amounts(ledger(amounts=texts, delimiter=delimiter), money=money) == values


@pytest.mark.parametrize(
    ("texts", "delimiter", "money"),
    [
        (["1.234", "950"], ";", "JPY"),
        (["1,234", "950"], ";", "JPY"),
        (["1,234"], ",", "EUR"),
        (["1.200", "950"], ",", "JPY"),
        (["1,200", "3,400", "1,20"], ",", "JPY"),
    ],
)
def test_an_open_decimal_mark_asks_for_the_key(texts, delimiter, money):
    assert "decimal =" in refusal(ledger(amounts=texts, delimiter=delimiter), money=money)


def test_the_key_settles_the_decimal_mark():
    content = ledger(amounts=["1.234"], delimiter=";")
    assert (amounts(content, decimal=","), amounts(content, decimal=".")) == ([1234], [1.234])


def test_two_decimal_marks_in_a_column_are_refused():
    assert "row 4" in refusal(ledger(amounts=["1.5", "2.5", "3,5"]))


@pytest.mark.parametrize(
    "heading",
    ["金額（千円）", "金額(単位:千円)", "受注額千円", "Amount (JPY thousand)", "amount_kjpy", "Amount, ¥'000",
     "amount_k", "Amount [in thousands]", "Amount (net, thousands of yen)"],
)  # fmt: skip
def test_a_heading_states_the_unit(heading):
    table = read(ledger(amounts=["1234.567", "0.5"], heading=heading), money="JPY million")
    assert list(table.frame["amount"]) == [1.234567, 0.0005]
    assert "to JPY million, by its heading" in " ".join(table.notes)


@pytest.mark.parametrize(
    "title",
    ["（単位：千円）", ",,単位:千円", "受注一覧 単位:千円 2015/1/5", "金額は千円単位", "Unit:,JPY thousand",
     "(in thousands)", "Orders 2014 JPY thousand", "# All amounts in thousands of yen except as noted",
     "(単位:千円、%)"],
)  # fmt: skip
def test_a_title_or_a_footnote_states_the_unit(title):
    assert amounts(f"{title}\n" + ledger(amounts=["5"])) == [5000]
    assert amounts(ledger(amounts=["5"]) + f"\n{title}\n") == [5000]


@pytest.mark.parametrize(
    "title",
    [
        "Orders over 5 million yen",
        "100万円以上の受注",
        "Thousand Oaks Ltd",
        "KKR & Co",
        "千代田商事",
        "Page,1000",
        "Plan (B)",
    ],
)
def test_a_title_that_states_no_unit(title):
    assert amounts(f"{title}\n" + ledger(amounts=["5"]), money="JPY million") == [5]


def test_a_row_or_a_column_states_the_unit():
    assert amounts("date,customer,amount\n,,(千円)\n2014-12,A,5\n") == [5000]
    assert amounts("date,customer,amount\n,-,-\n2014-12,A,5\n") == [5]
    assert amounts("date,customer,amount,単位\n2014-12,A,5,千円\n") == [5000]
    by_row = read("date,customer,amount,unit\n2014-12,A,5,千円\n2014-12,A,5,円\n")
    assert by_row.frame["amount"].tolist() == [5000, 5]
    assert "several units" in refusal("単位：千円\n単位：百万円\ndate,customer,amount\n2014-12,A,5\n")


@pytest.mark.parametrize(
    ("content", "yen"),
    [
        ("日付,得意先,金額,,単位：千円\n2014-12,A,5,,\n", 5000),
        ("得意先(単位:千円),2014-11,2014-12\nA,5,\n", 5000),
        ("(千円),2014-11,2014-12\nA,5,\n", 5000),
        ("Unit: 100 million yen\n" + ledger(amounts=["5"]), 5e8),
        ("Orders over 100 million yen\n" + ledger(amounts=["5"]), 5),
        ("単位:円(千円未満切捨て)\n" + ledger(amounts=["5"]), 5),
        (ledger(amounts=["5"], heading="金額(B)"), 5),
    ],
)
def test_units_in_odd_places(content, yen):
    assert amounts(content) == [yen]


def test_a_sheets_name_states_the_unit():
    assert amounts(workbook(**{"受注(千円)": [["日付", "顧客", "金額"], ["2014-12", "A", 5]]})) == [5000]


def test_pence_become_pounds():
    assert list(read("Date,Close (GBp)\n2014-12-01,250\n", PRICES, "GBP million").frame["price"]) == [2.5]


def test_a_unit_key_that_would_do_nothing_is_refused():
    assert "suits none" in refusal(ledger(amounts=["5"]), unit="%")


def test_the_key_outranks_the_file_and_a_cell_outranks_both():
    content = ledger(amounts=["5", "2億円"], heading="金額(円)")
    assert amounts(content, money="JPY million", unit="千円") == [0.005, 200]


@pytest.mark.parametrize(
    "content",
    [
        ledger(amounts=["$5"]),
        ledger(amounts=["5"], heading="Amount (USD)"),
        "EUR million\n" + ledger(amounts=["5"]),
        "date,customer,amount,currency\n2014-12,A,5,JPY\n2014-12,A,5,USD\n",
    ],
)
def test_another_currency_is_refused(content):
    assert "JPY" in refusal(content)


@pytest.mark.parametrize(
    "content",
    [
        ledger(amounts=["¥1,200"]),
        ledger(amounts=["1.2万", "8000"]),
        ledger(amounts=["5"], heading="Amount (half million)"),
        "※百万円未満は切捨て\n" + ledger(amounts=["5"]),
        "Currency: JPY\n" + ledger(amounts=["5"]),
    ],
)
def test_an_open_scale_asks_for_the_key(content):
    assert 'unit = "JPY"' in refusal(content, money="JPY million")


def test_a_share_price_is_not_rescaled_but_its_currency_is_checked():
    content = '(単位:百万円)\n日付,終値(円)\n2014-12-01,"3,188"\n'
    assert list(read(content, PRICES, "JPY million").frame["price"]) == [3188]
    assert "study is in USD" in refusal(content, PRICES, "USD")


def test_fractions_tonnes_and_counts():
    layout = Layout([Column("rate", "fraction", at_most=1), Column("emissions", "tonnes"), Column("shares", "integer")])
    frame = read('金利(%),排出量(万トン),発行済株式数(千株)\n0.7,200,"1,200"\n3%,5kt,7\n', layout).frame
    assert frame.to_dict("list") == {"rate": [0.007, 0.03], "emissions": [2e6, 5000], "shares": [1200000, 7000]}
    assert frame["shares"].dtype == np.int64
    assert "per cent" in refusal("rate,emissions,shares\n5,1,1\n", layout)
    assert read("rate,emissions,shares\n5,1,1\n", layout, unit={"rate": "%"}).frame["rate"][2] == 0.05
    assert "whole number" in refusal("rate,emissions,shares\n0,1,1.5\n", layout)


def test_a_bound_is_refused_with_the_row():
    assert "row 3, column 'Close': price must be above 0" in refusal("Date,Close\n2014-12-01,5\n2014-12-02,0\n", PRICES)


def test_number_formats_do_not_apply_a_unit_twice():
    def shown_as(code):
        return lambda sheet: setattr(sheet["C2"], "number_format", code)

    rates = workbook(shown_as("0%"), s=[["a", "b", "rate (%)"], [1, 1, 0.3]])
    assert read(rates, Layout([Column("rate", "fraction")])).frame["rate"][2] == 0.3
    thousands = workbook(shown_as("#,##0,"), s=[["日付", "顧客", "金額(千円)"], ["2014-12", "A", 5000]])
    assert "format shows thousands" in refusal(thousands)
    assert amounts(thousands, unit="JPY") == [5000]


@pytest.mark.parametrize("space", ["\xa0", "\u202f"])
def test_a_no_break_space_between_thousands_leaves_the_comma_as_the_decimal_mark(space):
    table = read(ledger(amounts=[f"3{space}608,5", f"12{space}000,25"]), money="EUR")
    assert list(table.frame["amount"]) == [3608.5, 12000.25]
