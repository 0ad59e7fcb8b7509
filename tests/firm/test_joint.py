"""The joint model on each base: against the base model, against closed forms, and against plain simulation."""

import itertools
from dataclasses import replace
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from support.ledgers import real_ledger_case

import firmrisk
from firmrisk.data.errors import InputError
from firmrisk.data.progress import Clock
from firmrisk.models.calibrated.figures import coming_year
from firmrisk.models.firm.figures import _shares
from firmrisk.simulate.figures import summarise
from firmrisk.simulate.firm.joint import coalitions, shares
from firmrisk.steps.cases import estimates, simulate_case

pytestmark = pytest.mark.xdist_group("order-kernel")

MONTHS = pd.date_range("2022-01-01", periods=36, freq="MS")
LEDGER = pd.DataFrame({"date": MONTHS, "customer": "A", "amount": 100.0})


def orders(sigma=0.1, customer_pd=0.002, **keys):
    fixed = {"customer": ["A"], "alpha": 0, "beta_lag12": 0, "beta_mean12": -4, "sigma": sigma, "rho": 0}
    tables = {"parameters": pd.DataFrame(fixed), "customers": pd.DataFrame({"customer": ["A"], "pd": customer_pd})}
    tables["customer_loading"] = 0.5
    money = {"fixed_cost": 15, "business_assets": 1000, "other_assets": 200, "liabilities": 600}
    return {"ledger": LEDGER, "variable_cost": 0.7, "tax_rate": 0.4, "wacc": 0.06, **tables, **money, **keys}


MARKET = {"equity": 600, "equity_volatility": 0.5, "debt": 600, "rate": 0.02, "horizon_years": 3}
VALUATION = {"cash_flow": 70, "volatility": 8, "discount_rate": 0.06, "years": 5, "debt": 600}
BASES = {"orders": orders(), "market": MARKET, "valuation": VALUATION}
BASE_FIGURES = {
    "orders": ("orders.pd", "orders.enterprise_value"),
    "market": ("market.pd", "market.asset_value"),
    "valuation": ("valuation.below_debt", "valuation.value"),
}
CARBON = {"emissions": 2000, "price": 10_000}  # 20 a year.
RATE = 0.02


def seismic(loss, days=0, recurrence=None, **keys):
    """One fault, whose every rupture destroys the plant."""
    return {
        "intensity_unit": "g",
        "sources": pd.DataFrame({"source": ["fault"], "intensity": [2.0], "intensity_sd": [0.0]}),
        "recurrence": {"fault": recurrence or {"mean_interval": 1 / RATE}},
        "fragility": {"frame": {"medians": [0.1], "beta": 0.2}},
        "assets": [
            {"name": "plant", "value": 1e5, "fragility": "frame", "loss_ratios": [loss / 1e5], "downtime_days": [days]}
        ],
        **keys,
    }


def run(settings=None, **sections):
    return firmrisk.run({"firm": {"name": "F", "money": "JPY million"}, "run": settings or {}, **sections})


def agrees(figure, value, error=0.0):
    return figure.mean == pytest.approx(value, abs=4 * np.hypot(figure.mcse, error), rel=1e-5)


@pytest.mark.parametrize("base", BASES)
def test_with_the_other_risks_switched_off_the_figures_are_the_base_model_s(base):
    found = run(**{base: BASES[base]}, carbon=CARBON | {"price": 0}, seismic=seismic(0)).figures
    pd_name, value_name = BASE_FIGURES[base]
    assert found["firm.pd"].mean == pytest.approx(found[pd_name].mean, rel=1e-4)
    assert found["firm.enterprise_value"].mean == pytest.approx(found[value_name].mean, rel=1e-9)
    assert found[f"firm.pd_share.{base}"].mean == pytest.approx(1, abs=1e-3)


CALM = {
    "orders": (orders(sigma=0, customer_pd=0), 1),
    "market": (MARKET | {"equity_volatility": 0.02}, 3),
    "valuation": (VALUATION | {"volatility": 0.1}, 5),
}


@pytest.mark.parametrize("base", BASES)
def test_ruinous_earthquakes_alone_give_the_chance_of_one(base):
    section, years = CALM[base]
    found = run(**{base: section}, carbon=CARBON | {"price": 0}, seismic=seismic(5000)).figures
    assert agrees(found["firm.pd"], -np.expm1(-RATE * years))
    assert found["firm.pd"].mcse < 0.01 * found["firm.pd"].mean
    assert found["firm.pd_share.seismic"].mean == pytest.approx(1)


def test_a_firm_that_survives_one_earthquake_but_not_two_has_the_poisson_tail():
    found = run(orders=CALM["orders"][0] | {"horizon_months": 18}, seismic=seismic(500)).figures
    assert agrees(found["firm.pd"], stats.poisson.sf(1, 1.5 * RATE))


def test_a_renewal_fault_ruptures_as_its_own_law_says():
    fault = {"mean_interval": 100, "aperiodicity": 0.02, "elapsed_years": 90}
    found = run(market=CALM["market"][0] | {"horizon_years": 10}, seismic=seismic(5000, recurrence=fault)).figures
    passage = stats.invgauss(0.02**2, scale=100 / 0.02**2)
    assert agrees(found["firm.pd"], 1 - passage.sf(100) / passage.sf(90))


def test_days_stopped_cost_the_ledger_s_margin_and_the_value_bears_the_expected_loss():
    calm = CALM["orders"][0]
    stopped, billed = (run(orders=calm, seismic=each).figures for each in (seismic(0, days=720), seismic(720)))
    assert stopped["firm.pd"].mean == pytest.approx(billed["firm.pd"].mean)
    assert billed["firm.pd"].mean > RATE / 10
    lost = stopped["orders.enterprise_value"].mean - stopped["firm.enterprise_value"].mean
    assert lost == pytest.approx((1 - 0.4) * RATE * 720 / 0.06, rel=1e-4)
    assert stopped["seismic.annual_loss"].mean == pytest.approx(RATE * 720, rel=1e-4)


@pytest.mark.parametrize("default", ["maturity", "first-passage"])
def test_earthquakes_on_the_market_model_agree_with_plain_monthly_paths(default):
    quakes = seismic(250, recurrence={"mean_interval": 4})
    found = run(market=MARKET | {"default": default}, seismic=quakes).figures
    rng, paths, volatility = np.random.default_rng(0), 100_000, found["market.asset_volatility"].mean
    assets, alive, variance = np.full(paths, found["market.asset_value"].mean), np.ones(paths), volatility**2 / 24
    for half_month in range(72):
        before, assets = assets, assets * np.exp(rng.normal(0.02 / 24 - variance / 2, np.sqrt(variance), paths))
        if default == "first-passage":
            heights = np.log(np.maximum([before / 600, assets / 600], 1))
            alive *= 1 - np.exp(-2 * heights.prod(axis=0) / variance)
        assets = assets - 250 * rng.poisson(1 / 48, paths) * (half_month % 2 == 0)
    defaulted = 1 - alive * (assets >= 600)
    assert agrees(found["firm.pd"], defaulted.mean(), stats.sem(defaulted))
    assert found["firm.pd"].mean - found["market.pd"].mean > 50 * stats.sem(defaulted)


def test_carbon_on_a_ledger_is_a_dearer_fixed_cost_with_the_anchor_held():
    result = run(
        orders=orders(liabilities=750), carbon=CARBON, scenarios={"dearer": {"orders": {"fixed_cost": 15 + 20 / 12}}}
    )
    dearer, joint = result.scenarios["dearer"].figures, result.figures
    assert agrees(joint["firm.pd"], dearer["orders.pd"].mean, dearer["orders.pd"].mcse)
    assert joint["firm.pd"].mean - joint["orders.pd"].mean > 20 * joint["firm.pd"].mcse
    assert joint["firm.enterprise_value"].mean == pytest.approx(dearer["orders.enterprise_value"].mean)


def test_an_investment_earns_no_tax_relief_however_it_is_paid_and_a_premium_does():
    retrofit = {"cost": 50, "strength": 1.0001}
    measures = {
        "cash": {"retrofit": retrofit},
        "loan": {"retrofit": retrofit | {"loan_years": 10, "loan_rate": 0.06}},
        "premium": {"insurance": {"premium": 3}},
    }
    scenarios = {name: {"seismic": keys} for name, keys in measures.items()}
    result = run({"paths": 4096}, orders=orders(), seismic=seismic(0), scenarios=scenarios)
    changes = [case.differences["firm.enterprise_value"].mean for case in result.scenarios.values()]
    assert changes == pytest.approx([-50, -50, -(1 - 0.4) * 3 / 0.06])


@pytest.mark.parametrize(
    ("base", "measure"),
    [
        ({"orders": orders(), "market": MARKET}, "real-world"),
        ({"market": MARKET}, "risk-neutral"),
        ({"market": MARKET | {"drift": 0.07}}, "real-world"),
        ({"valuation": VALUATION}, "real-world"),
    ],
)
def test_the_joint_pd_has_its_base_s_measure_and_every_pd_says_its_own(base, measure):
    result = run({"paths": 4096}, **base, carbon=CARBON)
    assert result.results["measures"]["firm.pd"] == measure
    for name in (name for name in result.figures if name.endswith(".pd")):
        assert result.meanings[name].label.endswith(result.measures[name])


@pytest.mark.parametrize("base", ["orders", "market"])
def test_the_bridge_leads_from_a_measure_s_npv_to_its_change_in_value(base):
    retrofit = {"seismic": {"retrofit": {"cost": 50, "strength": 100}}}  # It removes all damage.
    quakes = seismic(500, discount_rate=0.03, years=20)
    result = run({"paths": 4096}, **{base: BASES[base]}, seismic=quakes, scenarios={"retrofit": retrofit})
    row, saved = result.exhibits["firm.npv_bridge"].iloc[0], RATE * 500
    worth = saved / 0.06 if base == "orders" else saved * np.exp(-0.02 * np.arange(1, 4)).sum()
    assert row["npv"] == pytest.approx(saved * (1 - 1.03**-20) / 0.03 - 50, rel=1e-4)
    assert row["npv"] + row["horizon"] == pytest.approx(worth - 50, rel=1e-4)
    assert row["tax"] == pytest.approx(-0.4 * worth if base == "orders" else 0, abs=0.01)
    assert row["change"] == pytest.approx(result.scenarios["retrofit"].differences["firm.enterprise_value"].mean)
    assert row["change"] == pytest.approx(row[["npv", "noise", "horizon", "tax", "other"]].sum())


def test_a_scenario_that_reuses_the_base_case_s_work_gives_the_figures_of_a_study_of_its_own():
    cheaper, dearer = {"price": 5000}, {"assets": seismic(700)["assets"]}
    settings, study = {"paths": 8192}, {"orders": orders(), "carbon": CARBON, "seismic": seismic(550)}
    both = run(settings, **study, scenarios={"carbon": {"carbon": cheaper}, "seismic": {"seismic": dearer}})
    for section, change in (("carbon", cheaper), ("seismic", dearer)):
        alone = run(settings, **study | {section: study[section] | change}).figures
        for name in ("firm.pd", "firm.pd_share.carbon", "firm.enterprise_value"):
            assert both.scenarios[section].figures[name] == alone[name] != both.figures[name]


def test_price_paths_are_weighted_outcomes():
    prices = pd.DataFrame(
        {"scenario": ["low", "low", "high", "high"], "year": [2025, 2040] * 2, "price": [0, 0, 3e4, 3e4]}
    )
    weighted = run(orders=orders(), carbon=CARBON | {"price": prices, "weights": {"low": 0.8, "high": 0.2}}).figures
    high = run(orders=orders(), carbon=CARBON | {"price": 3e4}).figures
    for joint, base in zip(("firm.pd", "firm.enterprise_value"), BASE_FIGURES["orders"], strict=True):
        assert agrees(weighted[joint], 0.8 * high[base].mean + 0.2 * high[joint].mean, 0.2 * high[joint].mcse)


def test_carbon_on_a_valuation_shifts_its_normal_distribution():
    found = run(valuation=VALUATION, carbon=CARBON).figures
    mean = (70 - 20) / 0.06
    assert found["firm.enterprise_value"].mean == pytest.approx(mean)
    assert found["firm.pd"].mean == pytest.approx(stats.norm.cdf(600, mean, found["valuation.value_sd"].mean))


def test_a_valuation_with_no_debt_has_a_joint_value_and_no_pd():
    result = run(valuation={key: value for key, value in VALUATION.items() if key != "debt"}, carbon=CARBON)
    assert [name for name in result.figures if name.startswith("firm.")] == ["firm.enterprise_value"]
    assert "What each risk takes" in result.files["report.html"].decode()


def test_with_uncertain_parameters_the_shares_sum_to_one_and_measures_move_the_joint_pd():
    measures = {
        "cover": {"seismic": {"insurance": {"premium": 1, "deductible": 100}}},
        "dear_cover": {"seismic": {"insurance": {"premium": 200, "deductible": 100}}},
        "abatement": {"carbon": {"abatement": 1500, "abatement_cost": 1000, "abatement_investment": 5}},
    }
    carbon = CARBON | {"price": {"dist": "normal", "mean": 10_000, "sd": 2000}}
    settings = {"chains": 1, "draws": 600, "paths": 60_000}
    result = run(settings, orders=orders(), carbon=carbon, seismic=seismic(550), scenarios=measures)
    for case in (result, *result.scenarios.values()):
        split = [figure for name, figure in case.figures.items() if name.startswith("firm.pd_share.")]
        assert len(split) == 3
        assert sum(each.mean for each in split) == pytest.approx(1)
        assert sum(each.plug_in for each in split) == pytest.approx(1)
    figure = result.figures["firm.pd"]
    assert figure.lower < figure.plug_in < figure.upper
    change = {name: case.differences["firm.pd"] for name, case in result.scenarios.items()}
    assert change["cover"].mean < -3 * change["cover"].mcse
    assert change["abatement"].mean < -3 * change["abatement"].mcse
    assert change["dear_cover"].mean > change["cover"].mean
    assert "Each risk's share of the PD" in result.files["report.html"].decode()


@pytest.mark.parametrize(
    "base",
    [
        {"orders": orders(fixed_cost=60, liabilities=900)},
        {"market": MARKET | {"drift": -0.3}},
        {"valuation": VALUATION | {"debt": 1200}},
    ],
)
def test_a_risk_that_costs_nothing_has_no_share_even_where_the_expected_path_defaults(base):
    found = run({"paths": 20_000}, **base, carbon=CARBON | {"price": 0}, seismic=seismic(0)).figures
    assert found["firm.pd"].mean > 0.5
    assert [found[f"firm.pd_share.{risk}"].mean for risk in ("carbon", "seismic")] == pytest.approx([0, 0], abs=1e-3)


def test_a_cost_that_alone_would_sink_the_firm_leaves_the_shares_between_0_and_1():
    found = run(market=MARKET, carbon=CARBON | {"emissions": 21_000}).figures
    base, joint = found["market.pd"].mean, found["firm.pd"].mean
    assert 0.5 < joint < 0.9
    assert found["firm.pd_share.market"].mean == pytest.approx(base / joint / 2)


def test_shares_are_the_mean_gains_over_every_order_of_switching_on():
    risks, rng = ("a", "b", "c"), np.random.default_rng(0)
    pds = {some: rng.uniform(0.1, 0.2, (5, 4)) * len(some) for some in coalitions(risks)}
    pds[frozenset()] = np.zeros((5, 4))
    gains = dict.fromkeys(risks, 0.0)
    for order in itertools.permutations(risks):
        for place, risk in enumerate(order):
            gains[risk] += (pds[frozenset(order[: place + 1])] - pds.get(frozenset(order[:place]), 0)).mean(axis=1) / 6
    for risk, share in shares(risks, pds).items():
        np.testing.assert_allclose(share.mean(axis=1), gains[risk] / pds[frozenset(risks)].mean(axis=1))


@pytest.mark.parametrize("helping", [0, 40])
def test_a_shares_interval_is_below_zero_where_the_risk_helps_and_not_from_path_noise(helping):
    rng, risks = np.random.default_rng(0), ("orders", "carbon")
    added = np.append(rng.lognormal(-3, 1.5, 400 - helping).clip(max=1), [-0.4] * helping)[:, None]
    base, zero = np.full((400, 32), 0.01), np.zeros((400, 32))
    both = base * (1 + added + rng.normal(0, 0.25, base.shape))
    pds = dict(zip(coalitions(risks), (zero, base, zero, both), strict=True))
    found = summarise(_shares(SimpleNamespace(risks=risks), pds, pds, None)["firm.pd_share.carbon"], 0.9)
    assert found.lower == pytest.approx(np.quantile(added / 2 / (1 + added), 0.05), rel=0.1, abs=0.005)


@pytest.mark.parametrize(
    ("sections", "words"),
    [
        ({"seismic": seismic(1), "carbon": CARBON}, "no model here pays for carbon"),
        ({"orders": orders(), "carbon": {"method": "fixed", "haircut": 0.1}}, "fixed haircut"),
    ],
)
def test_carbon_that_no_model_can_pay_is_refused(sections, words):
    with pytest.raises(InputError, match=words):
        run(**sections)


def test_a_small_risk_raises_the_pd_in_the_table_although_it_is_simulated_on_fewer_draws():
    uncertain = MARKET | {"equity_volatility": {"dist": "lognormal", "mean": 0.5, "sd": 0.15}}
    found = run(market=uncertain, carbon=CARBON, seismic=seismic(5))
    pds = found.exhibits["firm.coalitions"]["pd"]
    base, carbon, earthquakes, everything = pds.iloc[0], pds.iloc[3], pds.iloc[4], pds.iloc[6]
    assert (base, everything) == pytest.approx((found.figures["market.pd"].mean, found.figures["firm.pd"].mean))
    assert base < earthquakes < 1.01 * base
    assert 0.99 * everything < carbon < everything


def year_on_a_real_ledger(horizon_months=12, **sections):
    money = {"fixed_cost": 15, "business_assets": 1000, "other_assets": 200, "cash": 80, "liabilities": 600}
    keys = {"tax_rate": 0, "closure_value": 0.5, "horizon_months": horizon_months, **money}
    case = real_ledger_case(LEDGER, sections=sections, **keys)
    context = case.context(Clock(), detail="figures", paths=64_000)
    found = simulate_case(case, context)
    return coming_year(case.parameters, replace(context, earlier=found))[0], estimates(found)


@pytest.mark.parametrize("horizon_months", [12, 30])
def test_the_coming_year_bears_carbon_earthquakes_and_today_s_investment(horizon_months):
    alone, figures = year_on_a_real_ledger()
    quakes = seismic(300, recurrence={"mean_interval": 5})
    year, joint = year_on_a_real_ledger(horizon_months, carbon=CARBON | {"abatement_investment": 30}, seismic=quakes)
    earthquakes = (alone.net_income - year.net_income - 20) / 300  # The paths of orders are the same.
    np.testing.assert_allclose(earthquakes, earthquakes.round(), atol=0.01)
    assert earthquakes.mean() == pytest.approx(0.2, abs=4 * np.sqrt(0.2 / earthquakes.size))
    assert (year.assets == 1170).all()
    assert (year.cash == 50).all()
    assert joint["calibrated.pd"].by_draw.mean() > 1.2 * figures["calibrated.pd"].by_draw.mean()


def test_no_price_of_carbon_takes_the_business_below_its_closure_value():
    _, figures = year_on_a_real_ledger(carbon=CARBON | {"price": 1e6})
    assert figures["firm.enterprise_value"].by_draw == pytest.approx(0.5 * 1000 + 200)
