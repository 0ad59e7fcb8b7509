"""Loan tapes and mixed tables, from the file to the figures."""

import re
import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from support.commands import command
from support.studies import written

import firmrisk
from firmrisk.data import limits
from firmrisk.data.inputs.book.headings import keys_of
from firmrisk.data.runs.rates import Rates, rates_file
from firmrisk.reports.conclusion import conclusion
from firmrisk.reports.page import Chart
from firmrisk.reports.summary import content, summary
from firmrisk.workflows import portfolio

SNAPSHOT = {"equity": 3, "debt": 10, "equity_volatility": 0.8, "rate": 0.05}  # Hull's example: a PD of 0.126971.
FEW_DRAWS = {"chains": 1, "draws": 100, "precision": 0.5}
STORED = Path(__file__).parents[1] / "promises/format_1/portfolio"


@pytest.fixture
def book(tmp_path, monkeypatch):
    """Runs a table, given as CSV text or a frame. Only the test of the documents draws them."""
    monkeypatch.setattr(portfolio, "with_report", lambda run, clock: run)

    def book(table, template=None, out="book", **options):
        text = table if isinstance(table, str) else table.to_csv(index=False)
        (tmp_path / "loans.csv").write_text(text, encoding="utf-8")
        template = template and written({"run": FEW_DRAWS} | template, tmp_path)
        return firmrisk.portfolio(tmp_path / "loans.csv", tmp_path / out, template=template, **options)

    return book


def csv(run, name="contributions.csv"):
    return pd.read_csv(run.folder / name).drop_duplicates("firm").set_index("firm")


def means(run, *names):
    return [run.figures[f"portfolio.{name}"].mean for name in names]


def concerns(run):
    return {check.name: check for check in run.checks if check.verdict != "pass"}


def history(folder, **changes):
    rng = np.random.default_rng(0)
    pds = np.array([0.002, 0.02]) * rng.lognormal(-0.125, 0.5, (200, 1))
    rates = {
        "pds": pds,
        "correlation": rng.beta(3, 17, 200),
        "persistence": np.zeros(200),
        "last_factor": np.zeros(200),
    }
    points = {"plug_in_pds": np.array([0.0, 0.018]), "plug_in_correlation": 0.1}
    (folder / "rates").mkdir()
    (folder / "rates/rates.npz").write_bytes(rates_file(Rates(("A", "B"), ("2020",), **rates, **points, **changes)))
    return pds


def test_a_plain_tape_needs_no_template_and_a_firms_loans_default_together(book):
    run = book("firm,exposure,lgd,pd,maturity,rate\nA,60,0.5,0.02,1,0.03\na,40,1,,3,0.04\nB,0,1,1,1,0\nC,9,1,0,1,0\n")
    assert run.results["firm"]["money"] == "units"
    assert means(run, "expected_loss", "var_99", "es_999") == pytest.approx([1.4, 70, 70])
    assert means(run, "lifetime_expected_loss") == pytest.approx([30 * 0.02 + 40 * (1 - 0.98**3)])
    parts = csv(run)
    assert list(parts)[:6] == ["exposure", "pd", "expected_loss", "es_99", "es_999", "irb_capital"]
    assert parts[["exposure", "es_999"]].to_numpy() == pytest.approx(np.array([[100, 70], [0, 0], [9, 0]]))
    assert parts["irb_capital"].sum() == pytest.approx(means(run, "irb_capital")[0])
    assert list(concerns(run)) == ["portfolio.columns"]
    assert not (run.folder / "firms").exists()


def test_bad_rows_are_refused_by_row_and_the_book_says_what_it_leaves_out(book, tmp_path):
    history(tmp_path)
    rows = {
        "good,10,0.02,,": "",
        "negative,-5,0.02,,": "firm.exposure: -5 is out of range",
        "sure,10,1.2,,": "firm.stated_pd: 1.2 is out of range",
        "odd,10,,Z,": "the history has no grade 'Z'",
        "euro,10,0.02,,EUR": "no exchange rate for EUR",
        "bare,10,,,": "no model, no pd and no grade",
        "good,10,0.03,,": "an earlier loan of this firm has another",
        "lookup,10,#N/A,B,": "#N/A",
    }
    template = {"firm": {"money": "JPY"}, "portfolio": {"history": "rates", "correlation": 0.1}}
    run = book("\n".join(["firm,exposure,pd,grade,money", *rows]), template)
    listed = pd.read_csv(run.folder / "portfolio.csv")
    assert listed["status"].tolist() == [0] + [2] * 7
    for row, (message, cause) in enumerate(zip(listed["message"][1:], list(rows.values())[1:], strict=True), 3):
        assert f"row {row}" in message
        assert cause in message
    assert concerns(run)["portfolio.inputs"].verdict == "fail"
    assert "left out have an exposure of at least 50" in " ".join(conclusion(run))


@pytest.mark.parametrize("mark", ["#N/A", "n/a", "NaN", "-"])
def test_only_an_empty_cell_takes_the_templates_value(book, mark):
    template = {"firm": {"money": "USD", "lgd": 0.4}, "market": {**SNAPSHOT, "horizon_years": 1}}
    run = book(f"firm,debt,lgd,sector\nA,,,\nB,{mark},1,x\nC,10,{mark},x\nD,10,1,{mark}\nE,9,1,x\n", template)
    assert csv(run, "portfolio.csv")["status"].tolist() == [0, 2, 2, 2, 0]
    assert csv(run)["pd"]["A"] == pytest.approx(0.126971, abs=1e-6)


def test_a_book_beyond_the_limit_is_refused(book, monkeypatch):
    monkeypatch.setattr(limits, "MAX_LOANS", 1)
    with pytest.raises(firmrisk.InputError, match="2 loans, and the limit is 1"):
        book("firm,exposure,pd\nA,1,0.1\nB,1,0.1\n")


def test_snapshots_stated_pds_and_grades_mix_in_one_currency(book, tmp_path):
    pds = history(tmp_path)
    table = pd.DataFrame(
        [
            {"firm": "listed", **SNAPSHOT, "drift": 0.1, "pd": "n/a", "exposure": 100},
            {"firm": "listed", "exposure": 50},
            {"firm": "stated", "rate": 0.05, "pd": 0.03, "exposure": 2000, "money": "USD thousand"},
            {"firm": "graded", "grade": "b", "exposure": 400, "sector": 7},
        ]
    )
    settings = {"history": "rates", "exchange_rates": {"USD": 150}}
    run = book(table, {"firm": {"money": "JPY million"}, "portfolio": settings, "run": FEW_DRAWS})
    listed, parts = firmrisk.merton(**SNAPSHOT, drift=0.1)["pd"].iloc[0], csv(run)
    assert parts["pd"].tolist() == pytest.approx([listed, 0.03, pds[:, 1].mean()])
    assert parts["exposure"].tolist() == pytest.approx([150, 300, 400])
    expected = run.figures["portfolio.expected_loss"]
    assert (expected.mean, expected.plug_in) == pytest.approx((parts["expected_loss"].sum(), 150 * listed + 9 + 7.2))
    assert parts["es_999"].sum() == pytest.approx(means(run, "es_999")[0])
    assert set(run.exhibits["budget"]["block"]) <= {"the PDs", "the correlation"}
    assert len(run.draws("portfolio.var_999")) == 100


def test_a_study_may_state_its_pd_and_stand_beside_a_table(book, tmp_path):
    firm = {"name": "A", "money": "JPY million", "exposure": "3億円", "stated_pd": 0.02, "sector": 3}
    study = written({"firm": firm, "scenarios": {"secured": {"firm": {"lgd": 0.1}}}}, tmp_path / "firm")
    (tmp_path / "loans.csv").write_text("firm,exposure,pd,currency\nB,2000,0.1,USD\n")
    template = {"firm": {"money": "JPY"}, "portfolio": {"exchange_rates": {"USD": 150}}, "run": FEW_DRAWS}
    run = firmrisk.portfolio([study, tmp_path / "loans.csv"], tmp_path / "book", template=written(template, tmp_path))
    assert means(run, "expected_loss") == pytest.approx([6_030_000])
    assert run.scenarios["secured"].figures["portfolio.expected_loss"].mean == pytest.approx(630_000)
    with pytest.raises(firmrisk.InputError, match="does not give the scale of other currencies"):
        book("firm,exposure,pd,currency\nB,2000,0.1,USD\n", template | {"firm": {"money": "JPY million"}})


def test_a_column_keeps_the_meaning_that_it_had_in_release_0_2(book):
    run = book(pd.DataFrame({"firm": ["A"], **SNAPSHOT, "pd": 35, "grade": "?", "maturity": 2, "sectors": "x"}))
    assert csv(run)["pd"]["A"] == pytest.approx(firmrisk.merton(**SNAPSHOT, horizon_years=2)["pd"].iloc[0])
    found = keys_of(["cash", "sector"], {"orders": {}, "valuation": {}}, ["sector"], "firms.csv")
    assert found == {"cash": "valuation.cash", "sector": "default_curve.features.sector"}


def test_the_templates_belief_is_shared_and_a_rows_own_averages_out(book):
    lgd, firms = {"dist": "uniform", "lower": 0.2, "upper": 0.6}, pd.DataFrame({"firm": range(100), "pd": 0.1})
    template = {"firm": {"exposure": 1, "lgd": lgd}, "run": FEW_DRAWS}
    shared = book(firms, template).figures["portfolio.expected_loss"]
    own = book(firms.assign(lgd="{ dist = 'uniform', lower = 0.2, upper = 0.6 }"), template, "own")
    assert (shared.mean, shared.sd) == (pytest.approx(4), pytest.approx(10 * stats.uniform(0.2, 0.4).std(), rel=0.05))
    assert own.figures["portfolio.expected_loss"].sd == pytest.approx(shared.sd / 10, rel=0.3)


def test_a_stated_pd_may_be_a_belief_and_small_figures_in_per_cent_draw_a_warning(book):
    run = book("firm,exposure,pd\nA,100,\"{ dist = 'uniform', lower = 0.01, upper = 0.03 }\"\nB,10,5%\n", {"format": 1})
    expected = run.figures["portfolio.expected_loss"]
    assert (expected.mean, expected.lower, expected.upper) == pytest.approx((2.5, 1.6, 3.4), abs=0.06)
    doubted = book("firm,pd\nA,0.5\nB,0.3\nC,0.7\n", out="doubted")
    advised = re.findall(r"\{ file .*? \} \}", concerns(doubted)["tables.unit"].advice)
    followed = [firmrisk.portfolio(table, doubted.folder) for table in advised]
    assert [means(run, "mean_pd")[0] for run in followed] == pytest.approx([0.005, 0.5])


def test_scenarios_reach_the_loss_on_the_same_random_numbers(book):
    rng = np.random.default_rng(0)
    table = pd.DataFrame({"firm": range(300), "exposure": rng.lognormal(size=300), "pd": 0.02, "maturity_years": 2})
    table["scenarios.some.firm.stated_pd"] = np.where(table.index < 100, 0.05, np.nan)
    changes = {"lgd": {"firm": {"lgd": 0.6}}, "tied": {"portfolio": {"correlation": 0.4}}}
    run = book(table, {"firm": {"lgd": 0.4}, "portfolio": {"correlation": 0.1}, "scenarios": changes})
    moves = {name: case.differences for name, case in run.scenarios.items()}
    for name in ("var_999", "es_99", "expected_loss", "lifetime_expected_loss", "irb_capital"):
        assert moves["lgd"][f"portfolio.{name}"].mean == pytest.approx(means(run, name)[0] / 2)
    assert moves["tied"]["portfolio.expected_loss"].mean == 0
    assert moves["tied"]["portfolio.var_999"].mean > means(run, "var_999")[0]
    lifetime = 0.4 * table["exposure"][:100].sum() * (0.98**2 - 0.95**2)
    assert moves["some"]["portfolio.lifetime_expected_loss"].mean == pytest.approx(lifetime)


def test_unlike_pds_bar_the_loss_and_the_remedies_work_when_followed(book):
    table = pd.DataFrame({"firm": ["neutral", "long", "euro"], **SNAPSHOT, "exposure": 10})
    unlike = {"drift": ["risk-free", 0.1, 0.1], "horizon_years": [1, 5, 1], "money": ["USD", "USD", "EUR"]}
    run = book(table.assign(**unlike))
    check = concerns(run)["portfolio.loss"]
    assert re.findall(r": (\w+)\.", check.message) == ["neutral", "long", "euro"]
    assert {"portfolio.expected_loss.USD", "portfolio.mean_pd"} <= set(run.figures)
    assert "portfolio.var_999" not in run.figures
    drift = float(re.search(r"market.drift .* such as ([\d.]+),", concerns(run)["portfolio.measures"].advice)[1])
    followed = unlike | {"drift": [drift, 0.1, 0.1], "horizon_years": 1}
    template = {"firm": {"money": "USD"}, "portfolio": {"exchange_rates": {"EUR": 1.1}}}
    run = book(table.assign(**followed), template | {"scenarios": {"long": {"market": {"horizon_years": 5}}}})
    assert list(concerns(run)) == ["scenarios.long.portfolio.loss"]
    assert ("portfolio.var_999" in run.figures, run.scenarios["long"].differences) == (True, {})


def test_only_one_year_pds_get_a_grade_and_control_characters_are_spelt_out(book):
    scale = pd.DataFrame({"grade": ["good", "bad"], "upper_pd": [0.05, 1]})
    table = pd.DataFrame({"firm": ["A\x1b[2J", "B"], **SNAPSHOT, "horizon_years": [1, 5]})
    run = book(table, {"firm": {"master_scale": scale}})
    graded = pd.read_csv(run.folder / "portfolio.csv").dropna(subset="grade")
    assert graded[["firm", "figure", "grade"]].to_numpy().tolist() == [["A\\x1b[2J", "market.pd", "bad"]]
    assert b"\x1b" not in run.files["portfolio.csv"] + run.files["contributions.csv"]


def test_the_change_since_an_earlier_book_is_split_into_parts_that_sum_to_it(book, tmp_path):
    scale = pd.DataFrame({"grade": ["good", "bad"], "upper_pd": [0.03, 1]})
    template = {"firm": {"master_scale": scale}}
    book("firm,exposure,lgd,pd\ngone,10,1,0.5\n=A,100,0.5,0.02\nB,40,0.5,0.02\n", template, "old")
    table = "firm,exposure,lgd,pd\nnew,20,1,0.5\nB,40,1,0.04\n=A,200,0.5,0.02\n"
    run = book(table, template, since=tmp_path / "old")
    parts = ("old", "firms_gone", "firms_new", "exposures", "pds", "rest", "new")
    expected, var = (run.results["changes"][f"portfolio.{name}"] for name in ("expected_loss", "var_999"))
    assert [expected[key] for key in parts] == pytest.approx([6.4, -5, 10, 1, 0.4, 0.8, 13.6])
    assert [var[key] for key in parts] == pytest.approx([60, -10, 20, 50, 20, 20, 160])
    moves = run.exhibits["migration"][["old", "new", "firms"]].to_numpy().tolist()
    assert sorted(moves) == [["good", "bad", 1], ["good", "good", 1]]
    same = book(table, template, since=tmp_path / "book").results["changes"]["portfolio.var_999"]
    assert [same[key] for key in parts[1:-1]] == [0] * 5


def test_a_book_of_release_0_1_serves_as_the_earlier_book(book, tmp_path):
    old = firmrisk.load(shutil.copytree(STORED, tmp_path / "old"))
    table = "firm,exposure,lgd,pd\nStored Snapshot (synthetic),0.1,0.5,0.1\n"
    run = book(table, {"firm": {"money": "JPY billion"}}, since=old.folder)
    change = run.results["changes"]["portfolio.expected_loss"]
    assert change["old"] == pytest.approx(means(old, "expected_loss")[0] / 1000)
    assert [change[key] for key in ("firms_gone", "exposures", "rest")] == pytest.approx([-0.004994909, 0, 0], abs=1e-9)
    assert "portfolio.since" in concerns(run)  # One of its PDs was risk-neutral.


def test_a_respelt_name_is_the_same_firm_and_an_unlike_earlier_book_draws_a_warning(book, tmp_path):
    book("firm,exposure,pd\nAcme Ltd,100,0.02\nB,-1,0.02\n", {"firm": {"money": "EUR million"}}, "old")
    run = book("firm,exposure,pd\nACME LTD,150,0.02\n", {"format": 1}, since=tmp_path / "old")
    change = run.results["changes"]["portfolio.expected_loss"]
    assert [change[key] for key in ("firms_gone", "firms_new", "exposures")] == pytest.approx([0, 0, 1])
    assert re.search("left out some firms.*states its money", concerns(run)["portfolio.since"].message)


def test_a_long_list_of_firms_that_failed_since_an_earlier_book_says_how_many_it_omits(book, tmp_path):
    loans = pd.DataFrame({"firm": list("ABCDEFGH"), "exposure": 100, "pd": 0.02})
    book(loans, {"format": 1}, "old")
    run = book(loans.assign(exposure=[-1] * 7 + [100]), {"format": 1}, since=tmp_path / "old")
    assert "count as gone: A, B, C, D, E and 2 more." in concerns(run)["portfolio.since"].message


def test_a_refused_loan_is_no_further_firm(book):
    run = book("firm,exposure,pd\nA,100,0.02\nA,-1,\nA,-2,\nB,5,0.02\n", {"format": 1})
    assert concerns(run)["portfolio.inputs"].message.startswith("1 of 2 firms could not be run: A. For 1 of them")


def test_a_scenario_that_fixes_every_parameter_has_no_interval(book):
    template = {"firm": {"lgd": {"dist": "beta", "mean": 0.4, "sd": 0.1}}, "scenarios": {"set": {"firm": {"lgd": 0.6}}}}
    run = book(pd.DataFrame({"firm": range(50), "exposure": range(50), "pd": 0.02}), template)
    for figure in run.scenarios["set"].figures.values():
        assert (figure.lower, figure.upper, figure.sd) == (figure.mean, figure.mean, 0)


def test_a_scenario_that_reaches_no_firm_draws_a_warning(book):
    wider = {"dist": "uniform", "lower": 0.3, "upper": 0.5}
    changes = {"downgrade": {"firm": {"grade": "B"}}, "doubt": {"firm": {"lgd": wider}}}
    run = book("firm,exposure,lgd,pd,grade\nA,100,0.4,0.02,A\n", {"scenarios": changes})
    assert concerns(run)["portfolio.scenarios"].message.endswith(": downgrade.")


@pytest.mark.slow
def test_the_documents_lead_with_the_loss_in_both_languages(tmp_path, caplog):
    from firmrisk.data.examples import example_files

    for name, text in example_files("book").items():
        (tmp_path / name).write_bytes(
            text + (b"[run]\nchains = 1\ndraws = 50\nprecision = 0.2\n" if name == "study.toml" else b"")
        )
    pd.read_csv(tmp_path / "loans.csv").head(50).to_csv(tmp_path / "old.csv", index=False)
    template = ("--template", tmp_path / "study.toml")
    assert command("portfolio", tmp_path / "old.csv", *template, "--out", tmp_path / "old").status == 0
    done = command(
        "portfolio", tmp_path / "loans.csv", *template, "--since", tmp_path / "old", "--out", tmp_path / "new"
    )
    run = firmrisk.load(tmp_path / "new")
    assert done.status == 0
    assert re.match(r"The 99.9% value at risk is .* so their uncertainty costs", conclusion(run)[0])
    sections = content.sections(run)
    assert [section.title for section in sections[2:7]] == [
        *("The loss distribution", "The largest contributors", "Concentration", "Stresses"),
        "Change since the earlier book",
    ]
    assert isinstance(sections[2].items[0], Chart)
    assert {"Grade", "LGD", "Exposure"} <= set(sections[3].items[0].columns)
    summary(run, "ja")
    assert "no Japanese yet" not in caplog.text


def test_a_blank_lgd_among_stated_ones_draws_a_warning_that_the_template_answers(book):
    table = "firm,exposure,lgd,pd\nA,100,0.4,0.01\nB,100,,0.01\nundrawn,0,,0.01\n"
    run = book(table)
    assert means(run, "expected_loss") == pytest.approx([1.4])
    assert re.fullmatch("1 of 2 loans have no lgd.*: B.", concerns(run)["portfolio.lgds"].message)
    run = book(table, {"firm": {"lgd": 0.5}})
    assert means(run, "expected_loss") == pytest.approx([0.9])
    assert "portfolio.lgds" not in concerns(run)


@pytest.mark.parametrize("spelt", [str.upper, str.title, str.lower])
def test_a_scenarios_column_joins_the_templates_scenario_in_any_letter_case(book, spelt):
    table = spelt("firm,exposure,lgd,pd,scenarios.downturn.firm.stated_pd") + "\nA,100,0.4,0.01,0.05\n"
    run = book(table, {"scenarios": {"downturn": {"firm": {"lgd": 0.6}}}})
    (name, scenario), *others = run.results["scenarios"].items()
    assert (name, others) == ("downturn", [])
    assert scenario["figures"]["portfolio.expected_loss"]["mean"] == pytest.approx(3)
