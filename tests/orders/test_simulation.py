"""Whole studies with stated parameters, from the study file to the figures, checks and charts of the simulation."""

import numpy as np
import pytest

import firmrisk
from firmrisk.data.parameters import fitted
from firmrisk.data.study.orders import DEPARTURES
from firmrisk.data.study.study import open_study
from firmrisk.models.orders.anchoring import anchored
from firmrisk.simulate.orders.paths.engine import prepare
from firmrisk.steps.cases import read_case

pytestmark = pytest.mark.xdist_group("order-kernel")

KEYS = {
    "ledger": '"ledger.csv"',
    "customers": '"customers.csv"',
    "parameters": '"fixed.csv"',
    "sales_lag": 2,
    "variable_cost": 0.7,
    "fixed_cost": 25,
    "tax_rate": 0.4,
    "wacc": 0.06,
    "business_assets": 1500,
    "other_assets": 500,
    "liabilities": 1000,
}


@pytest.fixture
def run(tmp_path):
    def run(more="", *, paths=60_000, pd=0.01, last_months=1.0, **changes):
        rng, sizes = np.random.default_rng(0), {"A": 100, "B": 50, "C": 30}
        lines = [
            f"{2022 + month // 12}-{month % 12 + 1:02d}-15,{name},"
            f"{size * rng.lognormal(0, 0.05) * (last_months if month >= 33 else 1):.2f}"
            for month in range(36)
            for name, size in sizes.items()
        ]
        tables = {
            "ledger": ["date,customer,amount", *lines],
            "customers": ["customer,pd,loading", *(f"{name},{pd},0.6" for name in sizes)],
            "fixed": ["customer,alpha,beta_lag12,beta_mean12,sigma,rho", *(f"{n},0,0.2,-4,0.1,0.5" for n in sizes)],
        }
        for name, rows in tables.items():
            (tmp_path / f"{name}.csv").write_text("\n".join(rows))
        keys = "\n".join(f"{key} = {value}" for key, value in (KEYS | changes).items())
        settings = "chains = 1\ndraws = 200\n" + (f"paths = {paths}" if paths else "")
        study = f'[firm]\nname = "F"\nmoney = "JPY million"\n[run]\n{settings}\n[orders]\n{keys}\n{more}'
        (tmp_path / "study.toml").write_text(study)
        return firmrisk.run(tmp_path / "study.toml")

    return run


def verdicts(result):
    return {check.name: check.verdict for check in result.checks}


def test_the_reference_case_gives_its_four_figures(cases):
    figures = firmrisk.run(cases / "orders-fixed" / "study.toml").figures
    assert figures["orders.pretax_value"].mean == pytest.approx(29_565.219, abs=1e-3)
    assert figures["orders.enterprise_value"].mean == pytest.approx(18_715.131, abs=1e-3)
    for name, value, error in (
        ("pd", 0.00123, 0.00003),
        ("total_orders", 10_178.2, 0.6),
        ("asset_value", 9_876.8, 0.8),
    ):
        figure = figures[f"orders.{name}"]
        assert figure.mean == pytest.approx(value, abs=3 * np.hypot(error, figure.mcse))
        assert figure.mcse < 1.5 * error


def test_the_perpetuity_of_appendix_c_is_nearly_all_of_the_papers_conventions(cases):
    study = open_study(cases / "orders-fixed" / "study.toml").changed({"run": {"paths": 200_000}})
    others = [name for name in DEPARTURES if name != "one_month_perpetuity"]
    papers, averaged = (firmrisk.run(study.changed({"orders": {"conventions": each}})) for each in ("paper", others))
    assert papers.figures["orders.pd"].mean == pytest.approx(0.21, abs=0.01)
    assert averaged.figures["orders.pd"].mean == pytest.approx(0.00105, rel=0.1)
    explained = "perpetuity on one month"
    assert explained in papers.files["report.html"].decode()
    assert explained not in averaged.files["report.html"].decode()


def test_the_paper_s_stresses_move_the_pd_as_they_should(run):
    stresses = {
        "same": "orders.non_operating = 0",
        "up": "orders.last_month_scale = 1.05",
        "down": "orders.last_month_scale = 0.95",
        "notch": "orders.downgrade = 1",
        "given": 'orders.given_default = "B"',
    }
    scenarios = "".join(f"[scenarios.{name}]\n{keys}\n" for name, keys in stresses.items())
    result = run(scenarios, liabilities=1650, benchmark_pd=0.002)
    change = {name: case.differences["orders.pd"] for name, case in result.scenarios.items()}
    assert (change["same"].mean, change["same"].mcse) == (0, 0)
    assert change["up"].mean < -3 * change["up"].mcse
    for name in ("down", "notch", "given"):
        assert change[name].mean > 3 * change[name].mcse
    assert change["down"].mcse < result.figures["orders.pd"].mcse  # Shared random numbers.
    assert result.scenarios["given"].figures["orders.enterprise_value"].mean is None
    assert result.exhibits["orders.pd_by_month"]["mean"].iloc[-1] == pytest.approx(result.figures["orders.pd"].mean)
    page = result.files["report.html"].decode()
    for text in (
        "Asset value against the barrier",
        "Ways in which the firm crosses the barrier",
        "benchmark PD is 0.200%",
    ):
        assert text in page


def test_a_larger_customer_s_default_is_more_dangerous(run):
    scenarios = "".join(f"[scenarios.times_{n}]\norders.order_scale = {{ C = {n} }}\n" for n in (2, 4))
    result = run(scenarios, given_default='"C"', liabilities=1500)
    twice, four_times = (case.differences["orders.pd"].mean for case in result.scenarios.values())
    assert 0 < twice < four_times


def test_a_scenario_keeps_the_anchor_unless_it_changes_only_the_method(run):
    result = run('[scenarios.costs]\norders.fixed_cost = 35\n[scenarios.paper]\norders.conventions = "paper"')
    fallen, own_anchor = result.scenarios["costs"].figures, run(fixed_cost=35).figures
    value = result.figures["orders.pretax_value"].mean - 500
    loss = 1500 * 10 / (1.06 ** (1 / 12) - 1) / value
    opening_loss = own_anchor["orders.asset_value"].mean - fallen["orders.asset_value"].mean
    assert opening_loss == pytest.approx(loss, rel=0.1)
    assert result.scenarios["paper"].figures["orders.pd"] == run(conventions='"paper"').figures["orders.pd"]


def test_orders_that_fell_since_the_accounts_raise_the_pd(run):
    fresh, dated = (run(last_months=0.6, liabilities=1400, accounts_date=f'"2024-{month}"') for month in ("12", "09"))
    assert fresh.exhibits["orders.opening"]["asset_value"][0] == pytest.approx(2000)
    assert dated.exhibits["orders.opening"]["asset_value"][0] < 1800
    assert dated.figures["orders.pd"].mean > 1.3 * fresh.figures["orders.pd"].mean


def test_a_scenario_with_later_orders_keeps_the_base_case_s_accounts(run):
    later = run('[scenarios.later]\norders.as_of = "2024-12"', last_months=0.6, liabilities=1400, as_of='"2024-09"')
    stated = run(last_months=0.6, liabilities=1400, accounts_date='"2024-09"')
    assert later.scenarios["later"].figures["orders.pd"] == stated.figures["orders.pd"]


def test_a_difference_from_a_base_with_one_draw_holds_that_draw_s_error(run):
    result = run('[scenarios.believed]\norders.wacc = { dist = "normal", mean = 0.06, sd = 1e-7 }')
    case, base = result.scenarios["believed"], result.figures["orders.pd"]
    expected = np.hypot(base.mcse, case.figures["orders.pd"].mcse)
    assert case.differences["orders.pd"].mcse == pytest.approx(expected, rel=0.01)


def test_a_change_of_method_does_not_hide_a_scenario_s_other_changes(run):
    dearer = "orders.fixed_cost = 35\norders.downgrade = 2\n"
    result = run(f"[scenarios.plain]\n{dearer}[scenarios.method]\n{dearer}orders.min_customers = 10")
    assert result.scenarios["method"].figures["orders.pd"] == result.scenarios["plain"].figures["orders.pd"]


def test_a_longer_sales_lag_collects_nothing_twice_and_warns(run):
    result = run("[scenarios.slow]\norders.sales_lag = 6")
    assert result.scenarios["slow"].figures["orders.pd"] == run(sales_lag=6).figures["orders.pd"]
    assert verdicts(result)["scenarios.slow.orders.lags"] == "warn"


def test_a_refit_that_finds_the_same_posterior_brings_no_gain_or_loss(run, tmp_path):
    run()
    case = read_case(open_study(tmp_path / "study.toml")).with_fitted({})
    inputs, rng = case.inputs["orders"], np.random.default_rng(0)
    fits = [{**case.parameters, "orders.fixed_cost": fitted(rng.normal(25, 3, 500), "costs", "")} for _ in range(2)]
    pair = anchored(inputs, fits[1], anchored(inputs, fits[0], None, plug_in=False), plug_in=False).draws
    assert prepare(pair.model, 1, pair.base, tilted=False).opening.asset_value.std() < 30  # Unpaired, it is over 200.


def test_fewer_orders_do_not_help_a_firm_that_loses_money(run):
    result = run("[scenarios.fewer]\norders.order_scale = 0.9", fixed_cost=70, liabilities=0)
    assert result.figures["orders.enterprise_value"].mean < 0
    assert result.scenarios["fewer"].differences["orders.pd"].mean > 0
    assert verdicts(result)["orders.anchor"] == "warn"
    assert verdicts(result).get("scenarios.fewer.orders.opening_value") is None


def test_a_stress_that_sinks_the_firm_at_once_says_so(run):
    result = run("[scenarios.half]\norders.order_scale = 0.5")
    assert result.scenarios["half"].figures["orders.pd"].mean > 0.99
    assert verdicts(result)["scenarios.half.orders.opening_value"] == "warn"


def test_a_pd_that_no_path_reaches_is_not_shown_as_zero(run):
    result = run(pd=0, liabilities=0, other_assets=1e5)
    assert verdicts(result)["orders.pd.precision"] == "warn"
    assert "too small to resolve" in result.files["report.html"].decode()


def test_a_believed_parameter_gives_an_interval_around_the_plug_in(run):
    result = run(paths=None, liabilities='{ dist = "uniform", lower = 600, upper = 1400 }')
    low, middle, high = (run(liabilities=each).figures["orders.pd"].mean for each in (640, 1000, 1360))
    figure = result.figures["orders.pd"]
    assert figure.plug_in == pytest.approx(middle, rel=0.05)
    assert (figure.lower, figure.upper) == pytest.approx((low, high), rel=0.25)
