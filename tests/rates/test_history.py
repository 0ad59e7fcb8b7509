"""Reading a rating system's history, and the estimates that need no sampler."""

import numpy as np
import pandas as pd
import pytest
from scipy import integrate, stats
from scipy.special import ndtr, ndtri
from support.commands import command
from support.rates import block_of, by_obligor, counts

import firmrisk
from firmrisk.data.inputs.arguments import open_table
from firmrisk.data.inputs.options import RatesOptions
from firmrisk.data.inputs.rates.history import read_history
from firmrisk.data.runs.rates import Rates
from firmrisk.inference.rates import classical
from firmrisk.reports.summary.translation import Japanese
from firmrisk.simulate.rates import forecast

TABLE = counts([0.002, 0.01, 0.05], 10, 500)
YEARLY_TOTALS = TABLE.groupby("period", as_index=False)[["obligors", "defaults"]].sum()


def dated(day):
    return TABLE.assign(date=TABLE["period"].astype(str) + day).drop(columns="period")


def history_of(table):
    content, ref = open_table(table)
    return read_history({"table": content}, RatesOptions.vetted(table=ref, priors={}, seed=1, draws=20, quantile=0.95))


def one_year(grades, obligors=100, defaults=1):
    return pd.DataFrame({"grade": grades, "obligors": obligors, "defaults": defaults})


def test_maximum_likelihood_matches_mcneil_frey_and_embrechts(reference_data):
    pds, correlation = classical.maximum_likelihood(block_of(reference_data / "credit/sp_defaults_1981_2000.csv"))
    # Their table 8.8 of 2005.
    assert ndtri(pds) / np.sqrt(1 - correlation) == pytest.approx([-3.43, -2.92, -2.40, -1.69, -0.84], abs=0.005)
    assert np.sqrt(correlation / (1 - correlation)) == pytest.approx(0.24, abs=0.005)


def test_maximum_likelihood_of_a_vast_book_is_vasiceks_closed_form():
    table = counts([0.02], 15, 10**8)
    probits = ndtri(table["defaults"] / table["obligors"])
    variance = probits.var(ddof=0)
    pds, correlation = classical.maximum_likelihood(block_of(table))
    assert correlation == pytest.approx(variance / (1 + variance), rel=1e-4)
    assert pds[0] == pytest.approx(ndtr(probits.mean() / np.sqrt(1 + variance)), rel=1e-4)


@pytest.mark.parametrize(
    ("defaults", "percent"), [([0, 0, 0], [0.29, 0.33, 0.76]), ([0, 2, 1], [0.83, 0.95, 1.29])], ids=["none", "few"]
)
def test_the_most_prudent_pds_are_pluto_and_tasches(defaults, percent):
    block = block_of(one_year(list("ABC"), [100, 400, 300], defaults))
    assert (100 * classical.most_prudent(block, 0.9)).round(2).tolist() == percent
    pds, correlation = classical.maximum_likelihood(block)
    assert (pds.tolist(), correlation) == ([0, defaults[1] / 400, defaults[2] / 300], 0)


def test_the_long_run_average_weighs_years_alike():
    table = pd.DataFrame({"period": [2020, 2021, 2022], "obligors": [100, 1000, 0], "defaults": [4, 10, 0]})
    assert classical.long_run_average(block_of(table)) == pytest.approx([0.025])


def test_the_forecast_is_the_mixture_of_binomials():
    known = [np.array(each) for each in ([[0.03]], [0.12], [0.5], [-1.5])]
    rates = Rates(("B",), ("2020",), *known, np.array([0.03]), 0.12)
    found = forecast(rates, pd.DataFrame({"grade": [0, 0], "obligors": [200, 0]}), 0.9)

    def expected(of_rate):
        factor = stats.norm(0.5 * -1.5, np.sqrt(0.75))
        return integrate.quad(
            lambda z: of_rate(ndtr((ndtri(0.03) - 0.12**0.5 * z) / 0.88**0.5)) * factor.pdf(z), -8, 8
        )[0]

    assert found["mean"][0] == pytest.approx(expected(lambda rate: rate), rel=2e-3)
    for end, level in (("lower", 0.05), ("upper", 0.95)):
        count = round(200 * found[end][0])
        below, at = (expected(lambda rate, k=k: stats.binom.cdf(k, 200, rate)) for k in (count - 1, count))
        assert below < level <= at
    assert found.loc[1].isna().all()


@pytest.mark.parametrize(
    ("grades", "source"),
    [
        (["AAA", "AA-", "A", "BBB+", "B", "CCC"], "agency letters"),
        (["Aa1", "Baa3", "B1"], "agency letters"),
        (["A", "B", "C", "D", "E"], "letters or numbers"),
        (["1", "2", "10"], "letters or numbers"),
        (["Grade 1", "Grade 2+", "Grade 2", "Grade 2-", "Grade 10"], "letters or numbers"),
        (["A1", "A2", "B1", "C1"], "letters or numbers"),
        (["1a", "1b", "2a"], "letters or numbers"),
        (["1 Strong", "2 Good", "3 Weak"], "letters or numbers"),
        (["格付１", "格付２", "格付１０"], "letters or numbers"),
    ],
)
def test_names_give_the_order(grades, source):
    order = history_of(one_year(grades[1:] + grades[:1])).order
    assert (list(order.grades), order.source) == (grades, source)


def test_other_names_go_by_a_master_scale_or_their_pds_or_the_file():
    table = one_year(["Weak", "Strong", "Good"])
    assert block_of(table).grades == ("Weak", "Strong", "Good")
    assert block_of(table.assign(pd=[0.1, 0.001, 0.01])).grades == ("Strong", "Good", "Weak")
    scale = pd.DataFrame({"grade": ["strong", "good", "fair", "weak"], "upper_pd": [0.002, 0.01, 0.05, 1]})
    assert block_of(table, master_scale=scale).grades == ("Strong", "Good", "Weak")
    with pytest.raises(firmrisk.InputError, match=r"row 1.*master scale has no grade 'Weak'"):
        block_of(table, master_scale=scale[:3])


def test_single_obligors_and_split_rows_give_the_same_counts():
    halves = pd.concat([TABLE.assign(obligors=300), TABLE.assign(obligors=200, defaults=0)], ignore_index=True)
    for table in (by_obligor(TABLE).sample(frac=1, random_state=0), halves):
        pd.testing.assert_frame_equal(history_of(table).cells, history_of(TABLE).cells)
    assert any("are summed" in note for note in history_of(halves).findings.notes)


def test_defaults_in_per_cent_are_no_counts():
    table = pd.DataFrame({"grade": ["A", "B"], "obligors": [200, 400], "Defaults (%)": [1, 3]})
    assert block_of(table).defaults.tolist() == [2, 12]


def test_blank_flags_are_not_offered_the_flag_above():
    with pytest.raises(firmrisk.InputError, match=r"Fill it in(?!.*fill_down)"):
        block_of(pd.DataFrame({"grade": "A", "default": ["1", "", "", "", "", "1"]}))


def test_periods_are_in_order_of_time_and_a_gap_counts():
    block = block_of(pd.DataFrame({"period": ["FY02", "FY99", "FY00"], "obligors": 100, "defaults": [3, 1, 2]}))
    assert (block.periods, block.time.tolist(), block.defaults.tolist()) == (
        ("FY99", "FY00", "FY02"),
        [0, 1, 3],
        [1, 2, 3],
    )


@pytest.mark.parametrize(
    ("table", "warnings"),
    [
        (TABLE, []),
        (TABLE.query("period > 2006"), ["few_periods"]),
        (TABLE.assign(defaults=0), ["few_defaults"]),
        (TABLE.assign(grade=TABLE["grade"].map({"G1": "3", "G2": "2", "G3": "1"})), ["reversed"]),
        (pd.concat([TABLE, one_year(["G4"], 9, 9).assign(period=2005)]), ["defaulted_grade"]),
        (
            TABLE.assign(period=[f"{year // 4}Q{year % 4 + 1}" for year in TABLE["period"] + 6000]),
            ["few_periods", "period_length"],
        ),
        (TABLE.assign(grade=["G1.", *TABLE["grade"][1:]]), ["grade_names"]),
        (TABLE.assign(grade=["01", "2", "3"] + ["1", "2", "3"] * 9), ["grade_names"]),
        (TABLE.assign(grade=["A", "BB", "B–"] + ["A", "BB", "B-"] * 9), ["grade_names"]),
        (by_obligor(TABLE).assign(firm="X"), ["repeated_rows"]),
        (by_obligor(TABLE).assign(firm=["Firm A", "FIRM A", *map(str, range(14_998))]), ["firm_names"]),
        (TABLE.assign(grade=["A", "Aa", "Caa-C"] * 10), ["file_order"]),
        (pd.concat([TABLE, one_year(["G1"], 0, 0).assign(period=2011)]), ["empty_period"]),
        (pd.concat([TABLE, YEARLY_TOTALS.assign(grade="Book")]), ["total", "file_order"]),
        (pd.concat([TABLE, TABLE, TABLE.assign(obligors=1000, defaults=2 * TABLE["defaults"])]), ["total"]),
        (pd.concat([dated("-06-30"), dated("-12-31")]), ["dates"]),
        (dated("-12-31"), []),
    ],
)
def test_a_doubtful_history_is_warned_of_in_both_languages(table, warnings):
    checks, japanese = history_of(table).findings.checks, Japanese()
    assert [check.name.removeprefix("default_rates.") for check in checks] == warnings
    for check in checks:
        japanese(f"{check.message} {check.advice}")
    assert not japanese.untranslated


@pytest.mark.parametrize(
    ("table", "arguments", "message"),
    [
        (one_year(list("AB"), 5, [1, 6]), [], "row 3, column 'defaults': there are more defaults than obligors"),
        (one_year(list("AB"), [5, -5]), [], "row 3, column 'obligors'"),
        (one_year(list("AB"), 5, [1, 0.5]), [], "row 3, column 'defaults'"),
        (one_year(list("AB"), 0, 0), [], "no row has any obligors"),
        (one_year(list("AB")).assign(period=["before", "after"]), [], "order of the periods is in doubt"),
        (TABLE, ["--quantile", "95"], "quantile"),
    ],
)
def test_bad_input_gets_one_message_and_writes_nothing(tmp_path, table, arguments, message):
    table.to_csv(tmp_path / "counts.csv", index=False)
    finished = command("default-rates", tmp_path / "counts.csv", "--out", tmp_path / "run", *arguments)
    assert (finished.status, (tmp_path / "run").exists()) == (2, False)
    assert message in finished.errors
