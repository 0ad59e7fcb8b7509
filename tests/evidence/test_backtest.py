import json

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from support.commands import command

import firmrisk
from firmrisk.inference.evidence.defaults import correlated_p

GRADES = pd.DataFrame({"grade": ["B", "A"], "pd": [0.01, 0.001], "obligors": [1000, 200], "defaults": [15, 0]})


def test_jeffreys_values_match_the_reference_cases():
    run = firmrisk.backtest(GRADES)
    assert run.figures["backtest.B.jeffreys_p"].mean == pytest.approx(0.063228, abs=5e-7)
    assert run.figures["backtest.A.jeffreys_p"].mean == pytest.approx(0.473272, abs=5e-7)
    assert run.figures["backtest.B.binomial_p"].mean == pytest.approx(
        stats.binomtest(15, 1000, 0.01, alternative="greater").pvalue
    )
    assert run.verdict == "pass"


def test_a_row_for_each_obligor_gives_the_same_figures():
    rows = GRADES.loc[GRADES.index.repeat(GRADES["obligors"]), ["grade", "pd"]].reset_index(drop=True)
    by_obligor = firmrisk.backtest(rows.assign(default=np.arange(1200) < 15))
    pd.testing.assert_frame_equal(by_obligor.to_frame(), firmrisk.backtest(GRADES).to_frame())


def test_the_pds_of_numbered_grades_may_be_a_series():
    run = firmrisk.backtest(GRADES.drop(columns="pd").assign(grade=[2, 1]), pds=pd.Series({1: 0.001, 2: 0.01}))
    assert run.figures["backtest.2.jeffreys_p"].mean == pytest.approx(0.063228, abs=5e-7)


def test_the_scores_match_their_definitions():
    rng = np.random.default_rng(0)
    pds = rng.choice([0.02, 0.1, 0.3], 500)
    bad = rng.random(500) < pds
    figures = firmrisk.backtest(pd.DataFrame({"pd": pds, "default": bad.astype(int)})).figures
    assert figures["backtest.brier"].mean == pytest.approx(np.mean((pds - bad) ** 2))
    pairs = stats.mannwhitneyu(pds[bad], pds[~bad]).statistic
    assert figures["backtest.auc"].mean == pytest.approx(pairs / bad.sum() / (~bad).sum())


def test_the_correlated_test_agrees_with_the_binomial_and_with_simulation():
    pds, obligors = np.array([0.02, 0.02]), np.array([400, 600])
    assert correlated_p(pds, obligors, 30, 0.0) == pytest.approx(stats.binom.sf(29, 1000, 0.02))
    rng = np.random.default_rng(0)
    given = stats.norm.cdf((stats.norm.ppf(pds) - 0.2**0.5 * rng.normal(size=(400_000, 2))) / 0.8**0.5)
    simulated = np.mean(rng.binomial(obligors, given).sum(axis=1) >= 50)
    assert correlated_p(pds, obligors, 50, 0.2) == pytest.approx(simulated, abs=4 * (simulated / 400_000) ** 0.5)


def test_pds_that_are_too_low_or_reversed_fail_with_results_written(tmp_path):
    GRADES.assign(defaults=[2, 30]).to_csv(tmp_path / "grades.csv", index=False)
    assert command("backtest", tmp_path / "grades.csv", "--out", tmp_path / "run").status == 3
    checks = json.loads((tmp_path / "run/results.json").read_text())["checks"]
    verdicts = {check["name"]: check["verdict"] for check in checks}
    assert verdicts == {
        "backtest.A.jeffreys": "fail",
        "backtest.B.jeffreys": "pass",
        "backtest.ranking": "fail",
        "backtest.jeffreys": "warn",
    }


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"defaults": [15, 201]}, "row 3.*more defaults than obligors"),
        ({"defaults": [1.5, 0]}, "row 2.*not a count"),
        ({"pd": [0.01, 0.0]}, "grade 'A'.*exactly 0 or 1"),
        ({"pd": [5.0, 0.1]}, "row 2.*pd"),
    ],
)
def test_bad_rows_are_named(tmp_path, change, message):
    GRADES.assign(**change).to_csv(tmp_path / "grades.csv", index=False)
    with pytest.raises(firmrisk.InputError, match=message):
        firmrisk.backtest(tmp_path / "grades.csv")


def test_the_real_default_counts_run_with_pds_by_grade(reference_data, tmp_path):
    table = reference_data / "credit/sp_defaults_1981_2000.csv"
    assert "--pd BBB=0.002" in command("backtest", table, "--out", tmp_path / "run").errors
    # S&P's unadjusted one-year default rates, 1981-2016.
    pds = ["--pd=A=0.06%", "--pd=BBB=0.18%", "--pd=BB=0.72%", "--pd=B=3.76%", "--pd=CCC=26.78%"]
    assert command("backtest", table, "--out", tmp_path / "run", *pds).status == 3
    run = firmrisk.load(tmp_path / "run")
    assert run.exhibits["backtest_grades"]["defaults"].tolist() == [6, 23, 71, 403, 172]
    assert run.figures["backtest.B.jeffreys_p"].mean == pytest.approx(stats.beta.cdf(0.0376, 403.5, 7203.5))
    assert len(run.exhibits["backtest_periods"]) == 100


def test_dates_pool_by_year_and_a_row_number_is_no_count():
    days = pd.date_range("2023-12-01", periods=200)
    run = firmrisk.backtest(
        pd.DataFrame({"N": range(1, 201), "date": days, "pd": 0.01, "default": np.arange(200) < 20})
    )
    assert run.exhibits["backtest_periods"][["period", "obligors"]].to_numpy().tolist() == [["2023", 31], ["2024", 169]]
    assert run.verdict == "fail"
