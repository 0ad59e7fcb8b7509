import datetime as dt
import io
import subprocess
import sys

import pandas as pd
import pytest
from pydantic import ValidationError
from support.tables import LEDGER, PRICES, lines, read, refusal, workbook

from firmrisk.data.errors import InputError
from firmrisk.data.tables import (
    Column,
    Layout,
    TableRef,
    choose_layout,
    decode_text,
    read_grid,
    write_csv,
)

HEADER = ["date", "customer", "amount"]
ROWS = [HEADER, [dt.datetime(2014, 12, 1), "A", 1.234]]


@pytest.mark.parametrize(
    ("name", "encoding"),
    [(name, "cp932") for name in ("トヨタ", "A社", "㈱髙島屋", "ｿﾆｰ商事", "ｶ)ﾌﾞﾘﾁﾞｽﾄﾝ", "東芝", "表")]
    + [
        (name, "cp1252")
        for name in ("Müller", "O’Brien", "Société Générale", "Åsa", "£ Shop", "Große", "ÉCOLE", "A – B")
    ]
    + [("日産", code) for code in ("utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32")],
)
def test_encodings_are_told_apart(name, encoding):
    text = f"date,customer,amount\r\n2014-12-01,{name},5\r\n"
    assert lines(read(text.encode(encoding))) == [("2014-12-01", name, 5)]
    assert decode_text(text.encode(encoding), "study.toml") == text


@pytest.mark.parametrize(
    ("name", "encoding"), [("Газпром", "cp1251"), ("中国石油", "gbk"), ("삼성전자", "cp949"), ("日産自動車", "euc_jp")]
)
def test_another_encoding_is_named_by_the_key(name, encoding):
    content = f"date,customer,amount\n2014-12-01,{name},5\n".encode(encoding)
    assert lines(read(content, encoding=encoding))[0][1] == name


def test_check_shows_the_encoding_and_some_names():
    content = "date,customer,amount\n2014-12-01,ｿﾆｰ,5\n2014-12-01,東芝,5\n".encode("cp932")
    notes = " ".join(read(content).notes)
    assert "cp932 text" in notes
    assert "the names include 'ｿﾆｰ', '東芝'" in notes


def test_control_characters_do_not_hide_the_encoding():
    assert lines(read("date,customer,amount\n2014-12-01,\x1b[32mA\x1b[0m,55\n")) == [("2014-12-01", "A", 55)]


def test_a_stray_byte_is_named_by_its_line():
    content = "date,customer,amount\n2014-12,Zoë,5\n".encode() + b"2014-12,Zo\xeb,5\n"
    assert "line 3" in refusal(content, encoding="utf-8")


@pytest.mark.parametrize(
    "text",
    [
        "date;customer;amount\n2014-12-01;A, Inc;1200,5\n",
        "date\tcustomer\tamount\r2014-12-01\tA, Inc\t1,200.5",
        'sep=,\n"Date" , "Customer", "Amount"\n 2014-12-01 , "A, Inc", "1,200.5"\n',
        'date,customer,amount\n2014-12-01,"A, Inc",1200.5,\n\x1a',
        ',date,customer,amount,,\n0,2014-12-01,"A,\nInc",1200.5,,checked\n',
        'date,customer,amount,address\n2014-12-01,"A, Inc",1200.5,"Works\nHigh St, Leeds, Yorks, UK 5"\n',
    ],
)
def test_dialects(text):
    assert lines(read(text)) == [("2014-12-01", "A, Inc", 1200.5)]


@pytest.mark.parametrize(
    "text",
    [
        "date,customer,amount\n2014-12-01,A,5\n2014-12-01,A,1,200\n",
        "date,customer,amount,memo\n2014-12-01,A,5,\n2014-12-01,A,1,200,\n",
        'date,amount,customer\n2014-12-01,5,A\n2014-12-01,5,"B\n2014-12-02,6,C\n2014-12-03,7,D\n',
        'date,amount,customer\n2014-12-01,5,A\n2014-12-01,5,"B\n2014-12-02,6,C"\n2014-12-03,7,D\n',
        "date,customer,amount\n2014-12-01,A,5\n2014-12-0",
    ],
)
def test_broken_rows_are_named_and_not_misread(text):
    assert "row 3" in refusal(text)


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (b"", "empty"),
        (b",,\n,,\n", "empty"),
        (b"\xef\xbb\xbf", "empty"),
        (b"date,customer,amount\n", "no rows"),
        (b"2014-12-01,A,5\n", "names the columns"),
        (b"<html><table>", "HTML"),
        (b"\xd0\xcf\x11\xe0\xa1\xb1", "old xls"),
        (b"PK\x03\x04broken", "damaged"),
        (b"PAR1broken", "damaged"),
        (bytes(range(256)) * 4, "not text"),
    ],
)
def test_what_is_no_table(content, cause):
    assert cause in refusal(content)


def test_the_sheet_with_the_columns_is_found_and_rivals_are_asked_about():
    assert lines(read(workbook(notes=[["Read me"]], data=ROWS), money="EUR")) == [("2014-12-01", "A", 1.234)]
    two = workbook(y2013=[HEADER, ["2013-01", "B", 2]], y2014=ROWS)
    assert 'sheet = "y2013"' in refusal(two)
    assert lines(read(two, sheet="Y2014"))[0][1] == "A"
    assert "'y2013', 'y2014'" in refusal(two, sheet="y2015")


def test_a_workbook_is_read_as_it_is_shown():
    def edit(sheet):
        sheet["B2"].number_format = "00000"
        sheet.merge_cells("A2:A3")

    content = workbook(edit, s=[HEADER, [dt.date(2014, 12, 1), 7, 1.234], [None, 12, "1.200,5"]])
    assert lines(read(content)) == [("2014-12-01", "00007", 1.234), ("2014-12-01", "12", 1200.5)]


def test_a_formula_with_no_value_does_not_pass_for_an_empty_month():
    message = refusal(workbook(s=[["customer", "2014-11", "2014-12"], ["A", 5, "=B2*2"]]))
    assert "sheet 's', row 2, column '2014-12': '=B2*2' is a formula" in message


@pytest.mark.parametrize(
    "dates",
    [
        pd.to_datetime(["2014-12-01 00:30"]).tz_localize("Asia/Tokyo"),
        pd.to_datetime(["2014-12-01 23:30"]),
        pd.PeriodIndex(["2014-12"], freq="M"),
        pd.Index([20141201]),
    ],
)
def test_parquet_keeps_the_local_day_of_an_unnamed_index(dates):
    frame = pd.DataFrame({"customer": pd.Categorical(["007"]), "amount": [1.234], "tags": [[1]]}, index=dates)
    table = read(frame.to_parquet(index=True), money="EUR")
    assert (lines(table), list(table.frame.index)) == ([("2014-12-01", "007", 1.234)], [1])


@pytest.mark.parametrize("amount", [float("nan"), float("inf"), None])
def test_parquet_lets_no_nan_through(amount):
    frame = pd.DataFrame({"date": "2014-12", "customer": "A", "amount": [1.0, amount]})
    assert "row 2, column 'amount'" in refusal(frame.to_parquet())


def test_grids_and_layouts_for_callers():
    content, ref = b"# made by x\nDate;Close\n2014-12-01; 5\n", TableRef(file="t.csv")
    assert read_grid(content, ref) == [["# made by x", ""], ["Date", "Close"], ["2014-12-01", "5"]]
    assert choose_layout(content, ref, LEDGER, PRICES) is PRICES
    with pytest.raises(InputError, match=r"needs \(date, customer, amount\)"):
        choose_layout(content, ref, LEDGER)


def test_a_reference_is_a_path_or_a_table_of_options():
    assert {TableRef.model_validate("a.csv")} == {TableRef.model_validate({"file": "a.csv", "columns": {}})}
    assert TableRef.model_validate({"file": "a", "where": {"code": 7203}}).where == {"code": "7203"}
    for options in ({"shet": "x"}, {"encoding": "klingon"}, {"unit": "bushels"}, {"date_order": "dym"}):
        with pytest.raises(ValidationError):
            TableRef(file="a.csv", **options)


def test_written_text_is_no_formula_and_reads_back():
    texts = ["=1+1", "+81", "-x", "@a", "'=b", "トヨタ", 'say "a, b"', "it's"]
    content = write_csv(pd.DataFrame({"=name": texts, "value": -1.5}))
    raw = pd.read_csv(io.BytesIO(content))
    assert not any(text[0] in "=+-@" for text in (*raw.columns, *raw.iloc[:, 0]))
    frame = read(content, Layout([Column("value", "number")], other_columns="text")).frame
    assert (list(frame["=name"]), set(frame["value"])) == (texts, {-1.5})


def test_importing_the_reader_leaves_out_the_slow_libraries():
    code = "import sys, firmrisk.data.tables; print({'openpyxl', 'scipy', 'pymc'} & set(sys.modules))"
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "set()"
