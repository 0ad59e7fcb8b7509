"""What a validator would sign: the Conclusion, and figures that are shown as what they are."""

import io
import re
import warnings
from dataclasses import asdict, replace
from pathlib import Path

import numpy as np
import openpyxl
import pandas as pd
import pytest
from support.studies import fixed_orders, listed_firm
from support.summaries import summary_text

import firmrisk
from firmrisk.data.results import REAL_WORLD, Check, Figure, Meaning, leading_first
from firmrisk.data.study.documents import overlay
from firmrisk.reports import charts
from firmrisk.reports.common import grades, scenarios
from firmrisk.reports.conclusion import conclusion
from firmrisk.reports.numbers import change
from firmrisk.reports.opening import announcement
from firmrisk.reports.summary.translation import LEFT_IN_ENGLISH
from firmrisk.reports.webpage import html
from firmrisk.reports.workbook import workbook

STORED = Path(__file__).parents[1] / "promises" / "format_1"
SCALE = pd.DataFrame({"grade": ["A", "B", "C", "D"], "upper_pd": [0.001, 0.01, 0.1, 1.0]})
SNAPSHOT = {
    "firm": {"name": "Test Listed", "money": "JPY million", "master_scale": SCALE},
    "run": {"chains": 1, "draws": 400, "precision": 0.2},
    "market": {"equity": 1000, "debt": 3000, "rate": 0.01},
}
SNAPSHOT["market"]["equity_volatility"] = {"dist": "lognormal", "mean": 0.45, "sd": 0.04}


@pytest.fixture(scope="module")
def stressed():
    cases = {
        "debt": {"debt": 4000},
        "long": {"horizon_years": 5},
        "restated": {"horizon_years": 1, "debt": 4000},
        "growth": {"drift": 0.08},
        "touch": {"default": "first-passage"},
    }
    return firmrisk.run(SNAPSHOT | {"scenarios": {name: {"market": keys} for name, keys in cases.items()}})


def with_checks(run, *checks):
    return replace(run, results={**run.results, "checks": [asdict(check) for check in checks]})


def test_a_scenario_is_labelled_with_what_it_changes_and_unlike_figures_are_not_subtracted(stressed):
    rows = {row[0]: row[3] for row in scenarios.tables(stressed)[0].rows[1:]}
    unlike = ["long (5 years)", "growth (given drift, real-world)"]
    assert set(rows) == {"debt", "restated", "touch (market.default = first-passage)", *unlike}
    assert [title for title, move in rows.items() if move == "–"] == unlike
    points = 100 * stressed.scenarios["debt"].differences["market.pd"].mean
    assert float(rows["debt"].removesuffix(" pp")) == pytest.approx(points, rel=0.01)
    assert {"long (5 years)", "market.debt = 4000"} <= set(summary_text(stressed).splitlines())
    assert LEFT_IN_ENGLISH not in summary_text(stressed, "ja")
    sheet = pd.read_excel(io.BytesIO(workbook(stressed)), "scenarios").query("figure == 'market.pd'")
    assert sheet.loc[sheet["scenario"] == "long", ["case", "shows"]].to_numpy().tolist() == [[unlike[0], "figures"]]


def test_only_one_year_pds_get_a_grade(stressed):
    assert [name for name, case in stressed.results["scenarios"].items() if not case["grades"]] == ["long"]
    changes = {"market": {"horizon_years": 5}, "scenarios": {"short": {"market": {"horizon_years": 1}}}}
    run = firmrisk.run(overlay(SNAPSHOT, changes))
    assert run.results["grades"] == {}
    assert "It has no grade" in conclusion(run)[0]
    assert scenarios.tables(run)[0].rows[1][-1] == run.results["scenarios"]["short"]["grades"]["market.pd"]["grade"]
    assert [row[1] for row in grades.sections(run)[0].items[0].rows] == ["short (1 year)"]


def test_a_scenario_that_an_earlier_release_stored_is_labelled_and_loses_its_grade(stressed):
    cases = {name: dict(case) for name, case in stressed.results["scenarios"].items()}
    for case in cases.values():
        del case["meanings"]
        case["grades"] = stressed.results["grades"]
    old = replace(stressed, results={**stressed.results, "scenarios": cases})
    assert {row[0]: row[3] for row in scenarios.tables(old)[0].rows}["long (market.horizon_years = 5)"] == "–"
    assert not any(row[1].startswith("long") for row in grades.sections(old)[0].items[0].rows)


@pytest.mark.parametrize(
    ("value", "kind", "text"),
    [(0.0123, "probability", "+1.2 pp"), (-0.05, "fraction", "-5.0 pp"), (3e-8, "probability", "+3.0e-06 pp")],
)
def test_changes_in_probabilities_are_in_percentage_points(value, kind, text):
    assert change(value, kind, digits=2) == text


def test_the_conclusion_gives_the_figure_its_interval_and_its_grade(stressed):
    figure, grade = stressed.figures["market.pd"], stressed.results["grades"]["market.pd"]
    first, reliance = conclusion(stressed)
    found = re.search(r"estimate is (\S+)%, with a 90% interval of (\S+)% to (\S+)%", first).groups()
    assert np.array(found, float) / 100 == pytest.approx([figure.mean, figure.lower, figure.upper], rel=0.1)
    assert f"Its grade is {grade['grade']}, and {grade['conservative']} at" in first
    assert reliance.startswith("No check speaks against")
    assert "None of the checks tests this PD against observed defaults." in reliance
    assert grades.place_on_the_scale(grade, "B").endswith(
        "2 of 4, counted from the safest, and holds PDs from 0.1% to 1%."
    )
    assert [grades.grade_of(stressed, "market.pd", each) for each in (0.01, 0.011)] == ["B", "C"]
    assert first in summary_text(stressed)
    assert "the estimate is" in html(stressed)


@pytest.mark.parametrize(
    ("in_use", "expected"),
    [
        ({"orders.as_of": "2019-12"}, "covers 2020-01 to 2020-12. The data are 2.5 years older than this report."),
        ({"market.as_of": "2022-03-15"}, "The data run to 2022-03-15. The figure covers 2022-03-16 to 2023-03-15."),
    ],
)
def test_the_conclusion_names_the_period_and_the_age_of_old_data(stressed, in_use, expected):
    provenance = {**stressed.provenance, "created": "2022-07-01T00:00:00+00:00"}
    run = replace(stressed, results={**stressed.results, "in_use": in_use, "provenance": provenance})
    assert conclusion(run)[0].endswith(expected)


def test_a_memo_that_says_keep_leads_with_the_old_calibrations_figure(stressed):
    move = {"old": 0.02, "new": 0.03, "state": -0.015, "settings": 0, "parameters": 0.025, "mcse": 0}
    memo = {"command": "recalibrate", "recommendation": "keep", "old_run": {}}
    memo["changes"] = {"market.pd": move | {"exceeds_noise": True, "median": {}}}
    kept = {"market.pd": asdict(Figure(0.005, 0.005, 0.001, 0.004, 0.007, 0.0001, 0.005))}
    for stored, interval in (({"kept": kept}, "a 90% interval of 0.400% to 0.700%"), ({}, "no interval")):
        first = conclusion(replace(stressed, results={**stressed.results, **memo, **stored}))[0]
        assert first.startswith("Keep the old calibration")
        assert re.search(rf"the estimate is 0\.50*%, with {interval}\. Its grade is B\.", first)


def test_the_conclusion_names_the_two_gravest_reasons(stressed):
    slight = Check("a", "warn", "Slight.", question="computation")
    misfit = Check("b", "warn", "A.B. Sons does not fit. More detail.", question="fit")
    elsewhere = Check("scenarios.x.c", "warn", "Elsewhere.", question="inputs")
    assert conclusion(with_checks(stressed, elsewhere, slight, misfit))[-1].startswith(
        "Rely on the base case only with reservations. The main reason: A.B. Sons does not fit. The next reason: "
        "Slight. Rely on the scenarios only with reservations. The reason: Elsewhere."
    )
    assert conclusion(with_checks(stressed, misfit, replace(slight, verdict="fail")))[0].startswith(
        "Do not rely on these figures yet. The reason: Slight."
    )


def test_every_document_of_a_firm_that_has_stopped_leads_with_that():
    stored = firmrisk.load(STORED / "orders_fixed")
    run = with_checks(stored, Check("other", "fail", "Other."), Check("orders.trading", "fail", "No sales."))
    lead = "Do not rely on these figures: the firm appears to have stopped trading. No sales."
    first_cell = openpyxl.load_workbook(io.BytesIO(workbook(run))).worksheets[0]["A2"].value
    for text in (announcement(run), summary_text(run), html(run).partition("<body>")[2], first_cell):
        assert "%" not in text[: text.index(lead)]
        assert "the estimate is" not in text
    assert "Figure (not to be relied on)" in summary_text(run)
    assert "What drives the uncertainty" not in summary_text(run)


@pytest.mark.xdist_group("market")
def test_supplied_draws_are_said_to_be_so_and_get_no_prior():
    own = firmrisk.run(listed_firm())
    run = firmrisk.build(listed_firm()).simulate({"market.assets": own.idata("market.assets", groups=())})
    assert "The draws of market.assets were supplied from outside" in summary_text(run)
    assert LEFT_IN_ENGLISH not in summary_text(run, "ja")
    default = own.results["priors"]["market.asset_volatility"]["prior"]
    assert default in html(own)
    assert default not in html(run) + str(run.results) + run.exhibits["parameters"].to_string()


@pytest.mark.parametrize(("months", "leading"), [(12, "calibrated.pd"), (24, "orders.pd")])
def test_a_ledger_leads_with_the_calibrated_pd_at_its_horizon(months, leading):
    labels = {"orders.pd": f"PD, {months} months", "calibrated.pd": "PD, 1 year"}
    meanings = {name: Meaning(label, "probability", True, measure=REAL_WORLD) for name, label in labels.items()}
    assert leading_first(meanings)[0] == leading


@pytest.mark.xdist_group("orders")
@pytest.mark.parametrize("study", [overlay(SNAPSHOT, {"run": {"precision": 0.02}}), fixed_orders(run={"paths": 2000})])
def test_the_remedy_for_an_imprecise_pd_works_when_followed(study):
    def precision(run):
        return next(check for check in run.checks if check.name.endswith("pd.precision"))

    before = precision(firmrisk.run(study))
    settings = {key: int(value) for key, value in re.findall(r"run\.(\w+) = (\d+)", before.advice)}
    after = precision(firmrisk.run(overlay(study, {"run": settings})))
    assert before.value > before.threshold >= after.value


@pytest.mark.parametrize("most", [4, 7])
def test_any_span_of_dates_finds_its_ticks_without_a_warning(most):
    axes = charts.canvas()
    charts.date_axis(axes, most)
    with warnings.catch_warnings(action="error"):
        for days in range(1, 1200, 7):
            ends = pd.Timestamp("2021-03-01"), pd.Timestamp("2021-03-01") + pd.Timedelta(days=days)
            axes.xaxis.get_major_locator().get_locator(*ends)


def test_crowded_labels_are_slanted_and_others_are_not():
    for count, rotation in ((3, 0), (12, 45)):
        axes = charts.canvas()
        axes.bar([f"a long name {place}" for place in range(count)], 1)
        charts.png(axes.figure)
        assert {label.get_rotation() for label in axes.get_xticklabels()} == {rotation}


def test_a_title_that_long_labels_push_off_the_chart_is_broken():
    with charts.style():
        axes = charts.canvas("Ways in which the firm crosses the barrier")
    axes.barh(["a long label, which takes up half of the chart"], 1)
    charts.png(axes.figure)
    assert "\n" in axes.get_title("left")


def test_the_documents_say_whether_the_ledger_was_reconciled():
    run = firmrisk.load(STORED / "orders_fixed")
    assert "The ledger was not reconciled to a control total." in announcement(run)
    tables = {"ledger": run.results["tables"]["ledger"] | {"control_total": 397874.0}}
    text = announcement(replace(run, results={**run.results, "tables": tables}))
    assert "The ledger was reconciled to a control total of 397,874 JPY million." in text
