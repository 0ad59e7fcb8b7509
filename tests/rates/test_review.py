"""The ECB's tests, against examples worked apart from this code from its instructions of February 2019."""

import numpy as np
import pandas as pd
import pytest
from support.commands import command
from support.exports import remedies, write
from support.summaries import summary_text

import firmrisk
from firmrisk.reports.summary.translation import LEFT_IN_ENGLISH

PDS = {"A": 0.01, "B": 0.05, "C": 0.1}
YEAR = pd.DataFrame({"grade": list(PDS), "pd": PDS.values(), "obligors": [50, 30, 20], "defaults": [1, 2, 4]})


def figures(run):
    return {name.removeprefix("backtest."): figure.mean for name, figure in run.figures.items()}


def migrations(moves):
    """Each grade's firms move as ``moves`` says. Besides, some default and one leaves."""
    rows = []
    for grade, row, defaults in zip(PDS, moves, YEAR["defaults"], strict=True):
        for number, end in enumerate([*np.repeat(list(PDS), row), *["default"] * defaults, "left"]):
            rows.append((f"{grade}{number}", 2023, grade, int(end == "default")))
            if end != "left":  # A defaulter's later grade does not count.
                rows.append((f"{grade}{number}", 2024, "C" if end == "default" else end, 0))
    table = pd.DataFrame(rows, columns=["firm", "period", "grade", "default"])
    return table.assign(pd=table["grade"].map(PDS)).sample(frac=1, random_state=0)


def test_jeffreys_and_the_auc():
    found = figures(firmrisk.backtest(YEAR[::-1], initial_auc=0.8))
    names = ["A.jeffreys_p", "B.jeffreys_p", "C.jeffreys_p", "jeffreys_p", "grade_auc", "auc_change_p", "herfindahl"]
    worked = [0.1987, 0.2999, 0.0780, 0.0721, 0.7535, 0.3122, 0.1193]
    assert [found[name] for name in names] == pytest.approx(worked, abs=5e-5)
    assert found["grade_auc_error"] == pytest.approx(0.09506, abs=5e-6)


def test_the_auc_of_the_grades_ignores_the_pds_within_them():
    rows = YEAR.loc[YEAR.index.repeat(YEAR["obligors"])]
    default = rows.groupby("grade").cumcount() < rows["defaults"]
    found = figures(firmrisk.backtest(rows[["grade"]].assign(pd=rows["pd"] * (1 + default / 10), default=default)))
    assert found["grade_auc"] == pytest.approx(0.7535, abs=5e-5)
    assert found["auc"] > 0.85


@pytest.mark.parametrize("names", [["AAA", "AA", "A"], ["1", "2", "10"], ["3", "2", "1"]])
def test_grades_at_a_floor_rank_by_name_whatever_the_order_of_the_rows(names):
    table = YEAR.assign(grade=names, pd=[0.03, 0.03, 0.1])
    for rows in (table, table[::-1]):
        assert figures(firmrisk.backtest(rows))["grade_auc"] == pytest.approx(0.7535, abs=5e-5)


def test_grades_rank_by_name_unless_the_pds_of_some_period_disagree():
    raised = pd.concat([YEAR.assign(period=2023), YEAR[:2].assign(period=2024, pd=[0.1, 0.2], obligors=500)])
    for table, grades in ((raised, "ABC"), (YEAR.assign(pd=[0.05, 0.01, 0.1]), "BAC")):
        assert "".join(firmrisk.backtest(table).exhibits["backtest_grades"]["grade"]) == grades


@pytest.mark.parametrize(
    ("table", "warning"),
    [
        (YEAR.assign(grade=["Prime", "Good", "Weak"], pd=[0.03, 0.03, 0.1]), "backtest.file_order"),
        (pd.concat([YEAR.assign(period="2024Q1"), YEAR.assign(period="2024Q2")]), "backtest.period_length"),
        (YEAR.drop(columns="grade").assign(pd=[0.01, 0.05, 1]), "backtest.defaulted_already"),
        (YEAR.rename(columns={"pd": "PD (lifetime)"}), "tables.other_measure"),
        (YEAR.rename(columns={"grade": "Rating (end)"}).assign(**{"Rating (start)": "A"}), "tables.rival_columns"),
    ],
)
def test_a_table_that_may_mislead_the_tests_is_warned_of_in_both_languages(table, warning):
    run = firmrisk.backtest(table)
    assert warning in {each.name for each in run.checks if each.verdict == "warn"}
    assert LEFT_IN_ENGLISH not in summary_text(run, "ja")


def test_either_of_two_columns_of_pds_can_be_chosen(tmp_path):
    table = YEAR.drop(columns="pd").assign(**{"PD (5y)": 5 * YEAR["pd"], "PD (1y)": YEAR["pd"]})
    (doubt,) = [each for each in firmrisk.backtest(write(tmp_path, table)).checks if each.name.startswith("tables.")]
    run = firmrisk.backtest(remedies(doubt.advice)[1])
    assert (figures(run)["jeffreys_p"], run.verdict) == (pytest.approx(0.0721, abs=5e-5), "pass")


def test_concentration_compares_the_last_period_with_the_first():
    years = [
        YEAR.assign(period="FY01"),
        YEAR.assign(period="FY99", obligors=[40, 35, 25]),
        YEAR.assign(period="FY00", obligors=9),
    ]
    found = figures(firmrisk.backtest(pd.concat(years)))
    assert [found["herfindahl"], found["concentration_p"]] == pytest.approx([0.1193, 0.1884], abs=5e-5)


def test_the_migration_matrix_with_its_bandwidths_and_z_tests():
    run = firmrisk.backtest(migrations([(40, 6, 2), (4, 20, 3), (1, 5, 9)]))
    assert [figures(run)[f"{side}_bandwidth"] for side in ("upper", "lower")] == pytest.approx([13 / 19, 11 / 16])
    cells = run.exhibits["backtest_migration"].dropna()
    assert cells["z"].tolist() == pytest.approx([7.1081, 1.4434, 4.0684, 4.6498, 1.7541, 1.1010], abs=5e-5)
    assert cells["p_value"].iloc[-1] == pytest.approx(0.8645, abs=5e-5)
    assert "Firms by their grade in the last two periods" in run.files["report.html"].decode()


def test_jumps_over_a_grade_warn_and_the_summary_concludes_in_both_languages():
    run = firmrisk.backtest(migrations([(25, 1, 22), (4, 20, 3), (1, 5, 9)]), initial_auc=0.99)
    assert {"backtest.migration", "backtest.auc_change"} <= {each.name for each in run.checks if each.verdict == "warn"}
    assert "moves from grade A to grade C outnumber" in summary_text(run)
    assert "No grade has significantly more defaults than its PD allows." in summary_text(run)
    assert LEFT_IN_ENGLISH not in summary_text(run, "ja")


@pytest.mark.parametrize(
    ("table", "lacking"),
    [
        (YEAR, ["--initial-auc", "column period", "column firm"]),
        (YEAR.drop(columns="grade"), ["column grade", "column grade", "column firm"]),
        (pd.concat([YEAR.assign(period="early"), YEAR.assign(period="late")]), ["--initial-auc", "order", "firm"]),
    ],
)
def test_a_test_that_cannot_be_made_is_listed_with_what_it_lacks(table, lacking):
    run = firmrisk.backtest(table)
    findings = run.exhibits["backtest_tests"].query("verdict == 'not done'")["finding"]
    assert all(word in finding for word, finding in zip(lacking, findings, strict=True))
    assert [figures(run)[name] for name in ("auc_change_p", "concentration_p", "upper_bandwidth")] == [None] * 3
    assert LEFT_IN_ENGLISH not in summary_text(run, "ja")


def test_the_command_takes_an_initial_auc(tmp_path):
    arguments = ["backtest", write(tmp_path, YEAR), "--out", tmp_path / "run", "--quiet", "--initial-auc"]
    assert "--initial-auc" in command(*arguments, "80").errors
    assert command(*arguments, "0.8").status == 0
    assert figures(firmrisk.load(tmp_path / "run"))["auc_change_p"] == pytest.approx(0.3122, abs=5e-5)


def test_a_default_rate_beside_the_obligors_is_a_count(cases):
    run = firmrisk.backtest(cases / "files/rate-instead-of-count/grades.csv")
    assert run.exhibits["backtest_grades"]["defaults"].tolist() == [8, 4, 11]
    assert figures(run)["A.jeffreys_p"] == pytest.approx(0.000508, abs=5e-7)


def test_a_rate_that_may_be_in_per_cent_or_gives_no_count_is_refused(tmp_path):
    table = pd.DataFrame({"grade": ["A", "B"], "pd": 0.005, "obligors": [1000, 500], "Default rate": [0.8, 0.4]})
    with pytest.raises(firmrisk.InputError, match="per cent") as refused:
        firmrisk.backtest(write(tmp_path, table))
    answers = [firmrisk.backtest(each) for each in remedies(refused.value.remedy)]
    assert [each.exhibits["backtest_grades"]["defaults"].sum() for each in answers] == [10, 1000]
    with pytest.raises(firmrisk.InputError, match=r"row 2.*no whole number"):
        firmrisk.backtest(table.assign(**{"Default rate": [0.008, 0.0071]}))
