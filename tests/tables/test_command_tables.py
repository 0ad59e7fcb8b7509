"""Tables that are given to a command directly: no fallback is silent, and each remedy can be pasted."""

import re

import numpy as np
import pandas as pd
import pytest
from support.commands import command
from support.exports import remedies, write

import firmrisk
from firmrisk.data.inputs.backtest import read_outcomes
from firmrisk.data.tables import TableRef

COUNTS = pd.DataFrame(
    {"grade": list("ABC"), "pd": [0.002, 0.01, 0.05], "obligors": [1000, 500, 200], "defaults": [1, 0, 1]}
)


def concerns(run):
    return {check.name: check.advice for check in run.checks if check.question == "inputs" and check.verdict != "pass"}


def obligors(run):
    return run.exhibits["backtest_grades"].set_index("grade")["obligors"].to_dict()


@pytest.mark.parametrize("heading", ["Stufe", "区分"])
def test_an_unknown_heading_of_grades_is_used_with_a_warning(tmp_path, heading):
    run = firmrisk.backtest(write(tmp_path, COUNTS.rename(columns={"grade": heading})))
    assert obligors(run) == {"A": 1000, "B": 500, "C": 200}
    settled = [firmrisk.backtest(table) for table in remedies(concerns(run)["backtest.grades"])]
    assert [(len(obligors(each)), concerns(each)) for each in settled] == [(3, {}), (1, {})]


def test_single_obligors_stay_pooled_with_a_warning_only_where_a_column_sorts_their_pds():
    rows = pd.DataFrame({"pd": np.repeat([0.01, 0.1], 50), "default": np.arange(100) > 95, "region": ["N", "S"] * 50})
    assert not concerns(firmrisk.backtest(rows))
    run = firmrisk.backtest(rows.assign(tier=np.repeat(["low", "high"], 50)))
    assert (obligors(run), list(concerns(run))) == ({"all": 100}, ["backtest.grades"])


def test_an_unknown_heading_of_counts_is_asked_about_and_the_answer_can_be_pasted(tmp_path):
    asked = command("backtest", write(tmp_path, COUNTS.rename(columns={"obligors": "Size"})), "--out", tmp_path / "run")
    assert asked.status == 2
    pasted = re.search(r"\{ file .*? \} \}", asked.errors)[0]
    assert command("backtest", pasted, "--out", tmp_path / "run").status == 0
    assert sum(obligors(firmrisk.load(tmp_path / "run")).values()) == 1700


@pytest.mark.parametrize(
    ("table", "check"),
    [
        (pd.concat([COUNTS.assign(Wave=1), COUNTS.assign(Wave=2)]), "tables.unread_column"),
        (pd.concat([COUNTS.assign(Jahr=2020), COUNTS.assign(Jahr=2021)]), "tables.unread_column"),
        (COUNTS.assign(pd=[0.1, 0.2, 0.5]), "backtest.pd_unit"),
    ],
    ids=["periods", "years", "per cent"],
)
def test_other_doubts_of_a_backtest(tmp_path, table, check):
    tables = remedies(concerns(firmrisk.backtest(write(tmp_path, table)))[check])
    assert [concerns(firmrisk.backtest(each)) for each in tables] == [{}, {}]


def test_counts_of_several_years_do_not_pass_for_single_obligors():
    table = b"grade,year,pd,size,defaults\nA,2020,0.002,1000,1\nA,2021,0.002,900,0\nB,2020,0.01,500,1\n"
    (doubt,) = read_outcomes(table, TableRef(file="t"), {}).findings.checks
    answers = [read_outcomes(table, TableRef(**each), {}) for each in remedies(doubt.advice)]
    assert [(each.rows["obligors"].sum(), each.findings.checks) for each in answers] == [(2400, ()), (3, ())]


def test_a_row_for_the_whole_book_is_warned_of():
    table = b"grade,pd,obligors,defaults\nA,0.002,1000,1\nB,0.01,500,2\nBook,0.005,1500,3\n"
    assert [each.name for each in read_outcomes(table, TableRef(file="t"), {}).findings.checks] == ["backtest.total"]


@pytest.mark.parametrize("order", [[0, 1, 2, 3, 4], [2, 0, 1, 3, 4], [0, 1, 3, 4, 2]])
@pytest.mark.parametrize("defaults", [0, 1])
def test_a_subtotal_of_some_grades_is_warned_of_wherever_it_stands(order, defaults):
    def table(places):
        lines = ["grade,obligors,defaults,year,pd"]
        for year in range(3):
            grades = [("A", 90 + year, 0), ("BBB", 70, defaults), ("Investment grade", 160 + year, defaults)]
            grades += [("BB", 50, 2), ("B", 40, 5)]
            lines += [
                "{},{},{},{year},0.0{pd}".format(*grades[place], year=2020 + year, pd=place + 1) for place in places
            ]
        return read_outcomes("\n".join(lines).encode(), TableRef(file="t"), {}).findings.checks

    (check,) = table(order)
    assert check.message.startswith("Grade 'Investment grade' is the sum of the grades 'A' to 'BBB'")
    assert not table([0, 1, 3, 4])


def test_round_numbers_of_obligors_that_add_up_are_no_subtotal():
    table = b"grade,pd,obligors,defaults\nA,0.001,100,0\nB,0.002,200,0\nC,0.005,300,0\nD,0.02,100,2\n"
    assert not read_outcomes(table, TableRef(file="t"), {}).findings.checks


FIRMS = pd.DataFrame({"firm": list("ABC"), "equity": 3, "debt": 10, "equity_volatility": 0.8, "rate": [5.0, 1.5, 0.07]})


def test_small_rates_among_rates_in_per_cent_do_not_pass_for_fractions(tmp_path):
    assert firmrisk.merton(FIRMS)["pd"].isna().all()
    book = firmrisk.portfolio(write(tmp_path, FIRMS), tmp_path / "book")
    pasted = re.search(r"\{ file .* \}", concerns(book)["portfolio.per_cent"])[0]
    assert command("portfolio", pasted, "--out", tmp_path / "again").status == 0
    listing = pd.read_csv(tmp_path / "again" / "portfolio.csv").query("figure == 'market.pd'")
    assert listing["mean"].iloc[0] == pytest.approx(0.126971, abs=1e-6)  # Hull's example.


@pytest.mark.parametrize(
    "options", ['{ file = "a.csv", colums = {} }', '{ file = "a.csv", decimal = ";" }', "{ file = a.csv }"]
)
def test_bad_options_get_one_message(tmp_path, options):
    finished = command("backtest", options, "--out", tmp_path / "run")
    assert (finished.status, finished.errors.count("\n")) == (2, 1)
