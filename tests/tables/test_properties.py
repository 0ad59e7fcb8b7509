"""However a ledger is saved, it reads as the same values. Whatever the bytes, nothing but InputError escapes."""

import csv
import datetime as dt
import io

import numpy as np
import pandas as pd
from hypothesis import given, settings
from hypothesis import strategies as st
from support.tables import ledger, lines, read, workbook

from firmrisk.data.errors import InputError
from firmrisk.data.tables import Column, Layout, parse_day, write_csv

seeded = settings(derandomize=True, deadline=None, database=None, max_examples=60)
WIDE = str.maketrans("0123456789,.", "０１２３４５６７８９，．")
DATE_STYLES = st.sampled_from([
    lambda d: d.isoformat(),
    lambda d: f"{d.year}/{d.month}/{d.day}",
    lambda d: f"{d.year}年{d.month}月{d.day}日".translate(WIDE),
    lambda d: f"R{d.year - 2018}.{d.month}.{d.day}" if d.year > 2019 else f"平成{d.year - 1988}年{d.month}月{d.day}日",
    lambda d: f"{d:%Y%m%d}",
    lambda d: f"{d:%d-%b-%Y}",
    lambda d: f"{d:%B %d, %Y}",
    lambda d: f"{d}T23:30:00-08:00",
    lambda d: str(d.toordinal() - 693594),
])  # fmt: skip
AMOUNT_STYLES = st.sampled_from([
    lambda x: f"{x:.2f}",
    lambda x: f"{x:,.2f}".replace("-", "△"),
    lambda x: f"{x:,.2f}円".replace("-", "▲").translate(WIDE),
    lambda x: f"¥{x:,.2f}" if x >= 0 else f"(¥{-x:,.2f})",
    lambda x: f"{x:.2f}" if x >= 0 else f"{-x:.2f}-",
    lambda x: f"{x:,.2f}".translate(str.maketrans(",.", ".,")),
    lambda x: f"{x:,.2f}".translate(str.maketrans(",.", " ,")),
])  # fmt: skip
AMOUNTS = st.integers(-(10**12), 10**12).map(lambda cents: cents / 100)
LINES = st.lists(
    st.tuples(
        st.dates(dt.date(2019, 1, 1), dt.date(2020, 12, 31)),
        st.sampled_from(["007", "トヨタ自動車", "A, Inc", 'The "B" Co', "C; D", "NA"]),
        AMOUNTS,
    ),
    min_size=1,
    max_size=8,
)


@seeded
@given(st.dates(dt.date(1989, 1, 8), dt.date(2099, 12, 31)), DATE_STYLES)
def test_a_day_reads_back(day, style):
    assert parse_day(style(day)) == day


@seeded
@given(st.lists(st.dates(dt.date(2013, 1, 1), dt.date(2014, 12, 31)), min_size=1, max_size=4), st.data())
def test_day_and_month_are_never_swapped(days, data):
    style = data.draw(st.sampled_from(["%d/%m/%Y", "%m/%d/%Y", "%d.%m.%y", "%m/%d/%y", "%y/%m/%d"]))
    try:
        found = [line[0] for line in lines(read(ledger(dates=[day.strftime(style) for day in days])))]
    except InputError as error:
        found = "date_order" in error.remedy
    assert found in (True, [str(day) for day in days])


@seeded
@given(st.lists(AMOUNTS, min_size=1, max_size=5), AMOUNT_STYLES)
def test_amounts_read_back(values, style):
    assert list(read(ledger(amounts=[style(value) for value in values])).frame["amount"]) == values


@seeded
@given(st.lists(st.integers(-(10**13), 10**13), min_size=1, max_size=5))
def test_a_conversion_of_units_is_exact(yen):
    content = ledger(amounts=[f"{value / 1000:.4f}" for value in yen], heading="金額(千円)")
    assert list(read(content).frame["amount"]) == yen


@seeded
@given(LINES, DATE_STYLES, AMOUNT_STYLES, st.data())
def test_a_ledger_reads_back(rows, date_style, amount_style, data):
    def pick(*options):
        return data.draw(st.sampled_from(options))

    cells = [pick(["date", "customer", "amount"], ["受注日", "得意先", "金額"], [" Date", "CLIENT ", "Sales"])]
    cells += [[date_style(day), name, amount_style(amount)] for day, name, amount in rows]
    cells += pick([], [["合計", "", amount_style(sum(row[2] for row in rows))]], [[], ["Total", "", ""]])
    order = data.draw(st.permutations(range(3)))
    cells = pick([], [["Orders, all plants"], []]) + [[row[i] for i in order] if row else [] for row in cells]
    if encoding := pick("utf-8", "utf-8-sig", "utf-16", "cp932", None):
        text = io.StringIO()
        csv.writer(text, delimiter=pick(*",;\t"), lineterminator=pick("\n", "\r\n")).writerows(cells)
        content = text.getvalue().replace("¥", "￥").encode(encoding)
    else:
        content = workbook(sheet=cells)
    assert lines(read(content)) == [(str(day), name, amount) for day, name, amount in rows]


@settings(seeded, max_examples=200)
@given(st.data())
def test_a_damaged_file_is_read_or_refused(data):
    content = data.draw(st.sampled_from([
        "表題\ndate,customer,amount\n2014-12-01,A,\"1,200\"\n13/01/2014,B,△5\nTotal,,1195\n".encode(),
        b"customer;2014-11;2014-12\nA;1,5;\nB;2;3\n",
    ]))  # fmt: skip
    for _ in range(data.draw(st.integers(1, 4))):
        at, cut = data.draw(st.integers(0, len(content))), data.draw(st.integers(0, 12))
        patch = data.draw(st.binary(max_size=2) | st.text('",;\n\r09.-e(', max_size=3).map(str.encode))
        content = content[:at] + patch + content[at + cut :]
    try:
        frame = read(content).frame
        sound = np.isfinite(frame["amount"]).all() and frame["date"].notna().all()
    except InputError as error:
        sound = error.file and error.remedy
    assert sound


@seeded
@given(st.lists(st.tuples(st.text("=+-@'\",;a日 ", min_size=1), st.floats(-1e30, 1e30)), min_size=1, max_size=4))
def test_written_csv_reads_back(rows):
    frame = pd.DataFrame([(value, text.strip() or "a") for text, value in rows], columns=["value", "text"])
    layout = Layout([Column("value", "number"), Column("text", "text")])
    assert read(write_csv(frame), layout).frame.to_dict("list") == frame.to_dict("list")


def test_a_long_ledger_reads_as_pandas_reads_it():
    """Long files take other paths: blocks, threads and dictionaries."""
    rng = np.random.default_rng(1)
    frame = pd.DataFrame({
        "date": rng.choice(pd.date_range("2014-01-01", "2014-12-31").strftime("%Y-%m-%d"), 90_000),
        "customer": rng.choice(["A", "A ", "B"], 90_000),
        "amount": rng.integers(-10**6, 10**6, 90_000) / 100,
    })  # fmt: skip
    text, expected = frame.to_csv(index=False), list(frame.replace("A ", "A").itertuples(index=False))
    assert lines(read(text + "Total,,1\n")) == expected
    assert lines(read(text, where={"customer": "B"})) == [row for row in expected if row.customer == "B"]
    table = read("Orders\n" + text + '\n2014-12-01,"C\nD","△1,200"\n')
    assert (lines(table)[-1], table.frame.index[-1]) == (("2014-12-01", "C D", -1200), 90_004)
