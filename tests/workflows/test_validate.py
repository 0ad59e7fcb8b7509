import json
from pathlib import Path

import numpy as np
import pytest
from support.commands import command
from support.studies import fixed_orders, listed_firm, written
from support.summaries import summary_text

import firmrisk
from firmrisk.data.results import Figure, Meaning
from firmrisk.reports.commands import validate as documents
from firmrisk.reports.summary.translation import LEFT_IN_ENGLISH
from firmrisk.steps.comparison import compare
from firmrisk.toolkit.record import new_run

pytestmark = pytest.mark.xdist_group("market")


@pytest.mark.slow
def test_a_sound_study_passes_every_kind_of_evidence(tmp_path):
    run = firmrisk.validate(listed_firm(run={"replications": 20}), tmp_path / "run")
    verdicts = {check.name.split(".")[-1]: check.verdict for check in run.checks}
    kinds = ("convergence", "sbc", "prior_predictive", "prior_sensitivity", "loo", "challenger")
    assert {kind: verdicts[kind] for kind in kinds} == dict.fromkeys(kinds, "pass")
    assert "market.pd" in set(run.exhibits["sbc"]["quantity"])
    assert "Other conventions, methods and priors" in (tmp_path / "run/report.html").read_text("utf-8")
    text = summary_text(run)
    for check in run.checks:
        if check.name.endswith(("forecast_coverage", "prior_sensitivity")):
            assert check.message in text
    assert "The out-of-time test passed. It tests forecasts of the firm's own data, and not the PD." in text
    assert "The test of sensitivity to the priors passed." in text
    assert LEFT_IN_ENGLISH not in summary_text(run, "ja")
    # A debt is part of the fit's data, so the moved study is fitted again, as a run of it would be.
    moved = run.exhibits["stated_numbers"].set_index(["key", "side", "figure"])["value"]
    again = firmrisk.run(listed_firm(market={"debt": 3300})).figures["market.pd"]
    assert moved["market.debt", "up", "market.pd"] == pytest.approx(again.mean, abs=3 * again.mcse)


@pytest.mark.slow
def test_a_default_curves_own_draws_do_not_upset_the_ranks_of_a_fit():
    curve = {"run": Path(__file__).parents[1] / "promises" / "default_curve", "features": {"income": 0.01}}
    run = firmrisk.validate(listed_firm(run={"replications": 20}, market={"horizon_years": 1}, default_curve=curve))
    assert run.exhibits["sbc"].set_index("quantity")["p_value"]["calibrated.pd"] > 0.01
    assert "PD by the default curve, 1 year, real-world: the estimate is" in summary_text(run)


def test_a_failed_check_gives_exit_3_with_all_results_written(tmp_path):
    study = written(listed_firm(run={"draws": 10, "tune": 10}), tmp_path)
    finished = command("run", study, "--out", tmp_path / "run")
    assert (finished.status, "FAIL market.convergence" in finished.output) == (3, True)
    assert json.loads((tmp_path / "run/results.json").read_text())["figures"]["market.pd"]["mean"] > 0
    assert all((tmp_path / "run" / name).exists() for name in ("report.html", "report.xlsx", "posterior.nc"))


def test_a_scenario_that_refits_says_that_its_draws_are_not_paired(tmp_path):
    scenarios = {"cheaper": {"market": {"rate": 0.009}}, "taxed": {"carbon": {"emissions": 1000, "price": 5000}}}
    refitted = firmrisk.run(listed_firm(scenarios=scenarios), tmp_path / "run")
    held = firmrisk.run(listed_firm(scenarios=scenarios, run={"calibration": refitted.folder / "posterior.nc"}))
    warned = [[check.name for check in run.checks if check.name.endswith("paired_draws")] for run in (refitted, held)]
    assert warned == [["scenarios.cheaper.paired_draws"], []]
    wide, narrow = (run.scenarios["cheaper"].differences["market.pd"].sd for run in (refitted, held))
    assert narrow < wide / 10


def test_the_papers_conventions_are_set_against_ours():
    rivals = firmrisk.validate(fixed_orders()).exhibits["rivals"].set_index(["rival", "figure"])["theirs"]
    paper = firmrisk.run(fixed_orders(orders={"conventions": "paper"})).figures
    value = "orders.enterprise_value"
    assert rivals["the conventions of the orders paper", value] == paper[value].median


@pytest.mark.parametrize(("theirs", "verdict"), [(0.014, "pass"), (0.05, "warn")])
def test_a_rival_outside_the_interval_is_flagged(theirs, verdict):
    ours = Figure(0.01, 0.01, 0.003, 0.005, 0.015, 0.0001, 0.01)
    found = compare("x", "a rival", "", {"pd": (Meaning("PD", "probability"), ours, Figure.exact(theirs))})
    assert found.checks[0].verdict == verdict


def test_a_challenger_that_explodes_is_not_shown_as_a_result():
    value, pd = Meaning("Value", "money", True), Meaning("PD", "probability", True)
    ours = {"value": Figure(900, 900, 50, 800, 1000, 1, 900), "pd": Figure(0.01, 0.01, 0.003, 0.005, 0.015, 0, 0.01)}
    figures = {"pd": (pd, ours["pd"], Figure.exact(0.012)), "value": (value, ours["value"], Figure.exact(1.5e15))}
    found = compare("x", "a rival", "", figures)
    assert (found.checks[0].verdict, "explodes" in found.checks[0].message) == ("warn", True)
    fields = {"figures": ours, "meanings": {"pd": pd, "value": value}}
    run = new_run("validate", {"name": "-", "money": "JPY"}, found, {}, {}, **fields)
    (table,) = [item for section in documents.sections(run) for item in section.items]
    assert [(row[2], row[-1]) for row in table.rows] == [("exploded", "warn")] * 2
    assert "e+15" not in found.checks[0].message


def test_the_budget_of_a_study_matches_its_known_decomposition():
    """Enterprise value is linear in the fixed cost and in other assets, so their variances add."""

    def value(**changes):
        return firmrisk.run(fixed_orders(run={"draws": 500}, orders=changes))

    slope = (
        value(fixed_cost=49).figures["orders.enterprise_value"].mean - value().figures["orders.enterprise_value"].mean
    )
    beliefs = {
        "fixed_cost": {"dist": "normal", "mean": 50, "sd": 0.5},
        "other_assets": {"dist": "normal", "mean": 500, "sd": 50},
    }
    budget = value(**beliefs).exhibits["budget"].query("figure == 'orders.enterprise_value'")
    variances = np.array([(0.5 * slope) ** 2, 50**2])
    assert budget["share"].tolist() == pytest.approx(variances / variances.sum(), abs=3 * budget["share_error"].max())
    assert budget["share_error"].max() < 0.02
