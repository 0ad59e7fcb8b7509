"""The tables of Motoyama (2021), and the uses that it makes of the model."""

import numpy as np
import pandas as pd
import pytest
from scipy.stats import norm
from support.market import PAPER, figures, study

import firmrisk

YIELD = PAPER | {"rate": 0.01, "net_income": 1000, "drift": "earnings-yield"}
TABLES = [  # table, inputs, yen a tonne, tonnes a year, d2, survival in per cent
    (4, PAPER, 0, 2e6, 1.71, 95.60),
    (5, PAPER, 3_000, 2e6, 1.66, 95.17),
    (5, PAPER, 10_000, 2e6, 1.56, 94.03),
    (5, PAPER, 20_000, 2e6, 1.40, 91.96),
    (6, PAPER, 10_000, 5e5, 1.67, 95.25),
    (6, PAPER, 10_000, 1e6, 1.63, 94.87),
    (7, PAPER, 10_000, -5e5, 1.74, 95.93),
    (7, PAPER, 10_000, -1e6, 1.78, 96.23),
    (7, PAPER, 10_000, -2e6, 1.85, 96.77),
    (9, YIELD, 0, 2e6, 1.75, 96.02),
    (10, YIELD, 3_000, 2e6, 1.75, 96.01),
    (10, YIELD, 10_000, 2e6, 1.75, 95.98),
    (10, YIELD, 20_000, 2e6, 1.74, 95.93),
]
CARBON = {"emissions": 2e6, "price": 10_000}
ASSETS, VOLATILITY = 24_924.917, 0.1232906


def pd_at(assets=ASSETS, debt=15_000):
    return norm.sf((np.log(assets / debt) + (0.0001 - VOLATILITY**2 / 2) * 5) / (VOLATILITY * np.sqrt(5)))


def means(market=PAPER, **carbon):
    return {name: figure.mean for name, figure in figures(study(market, CARBON | carbon)).items()}


@pytest.mark.parametrize(("table", "market", "price", "tonnes", "distance", "survival"), TABLES)
def test_every_printed_survival_probability(table, market, price, tonnes, distance, survival):
    found = means(market, price=price, emissions=tonnes)
    row = firmrisk.merton(**market, carbon_price=price, emissions=tonnes, money="JPY 1e8").iloc[0]
    prefix = "carbon" if price else "market"
    for d2, alive in (
        (found[f"{prefix}.distance"], found[f"{prefix}.survival"]),
        row[["carbon_distance", "carbon_survival"]],
    ):
        assert (round(d2, 2), round(100 * alive, 2)) == (distance, survival)


def test_the_solution_behind_the_tables_and_its_funding_cost():
    found = means()
    assert found["market.asset_value"] == pytest.approx(ASSETS, abs=1e-3)
    assert found["market.asset_volatility"] == pytest.approx(VOLATILITY, abs=1e-7)
    assert found["carbon.haircut"] == pytest.approx(1000 / ASSETS)
    assert np.exp(-5 * found["carbon.funding_cost"]) == pytest.approx(0.940319 * np.exp(-5 * 0.0001), abs=1e-6)


@pytest.mark.parametrize(
    ("keys", "assets", "debt"),
    [
        ({"method": "ebitda", "ebitda": 2500}, ASSETS * (1 - 200 / 2500), 15_000),
        ({"method": "fixed", "haircut": "10%"}, ASSETS * 0.9, 15_000),
        ({"exact": True}, ASSETS, 16_000),
        ({"abatement": 1.5e6, "abatement_cost": 4000, "abatement_investment": 70}, ASSETS - 250 - 300 - 70, 15_000),
        (
            {"emissions": None, "scope_1": 1e6, "scope_2": "50万トン", "scope_3": 9e6, "scopes": [1, 2]},
            ASSETS - 750,
            15_000,
        ),
        ({"emissions": None, "scope_1": 1e6, "scope_3": 2e6}, ASSETS - 1500, 15_000),
    ],
)
def test_each_way_of_paying_for_carbon(keys, assets, debt):
    assert means(**keys)["carbon.pd"] == pytest.approx(pd_at(assets, debt), rel=1e-5)


def test_per_and_roe_after_carbon():
    found = means(PAPER | {"net_income": 1000, "book_equity": 8000})
    assert [found[name] for name in ("market.per", "carbon.per", "market.roe", "carbon.roe")] == [10, 12.5, 0.125, 0.1]
    assert means(PAPER | {"net_income": 150})["carbon.per"] is None


def test_the_drifts_stand_side_by_side():
    neutral, at_yield = means(YIELD | {"drift": "risk-free"}), means(YIELD)
    assert neutral["market.pd_earnings_yield"] == at_yield["market.pd"] == pytest.approx(1 - 0.960246, abs=1e-6)
    assert at_yield["market.pd_risk_neutral"] == neutral["market.pd"] != at_yield["market.pd"]


@pytest.mark.parametrize(
    ("market", "keys"),
    [
        (PAPER, {}),
        (PAPER, {"exact": True}),
        (PAPER, {"method": "ebitda", "ebitda": 2500, "abatement": 1e6, "abatement_cost": 2000}),
        (PAPER | {"default": "first-passage"}, {}),
        (YIELD, {}),
    ],
)
def test_the_threshold_price_gives_the_threshold(market, keys):
    threshold = 1.02 * means(market, **keys)["carbon.pd"]
    price = means(market, **keys, pd_threshold=threshold)["carbon.threshold_price"]
    assert price > 10_000
    assert means(market, **keys, price=price)["carbon.pd"] == pytest.approx(threshold, rel=1e-7)


def test_a_threshold_that_is_passed_already_or_never():
    assert means(pd_threshold=0.01)["carbon.threshold_price"] == 0
    assert means(pd_threshold=0.1, emissions=-1e6)["carbon.threshold_price"] is None


def test_beliefs_give_the_quantiles_of_the_closed_form():
    price = {"dist": "uniform", "lower": 0, "upper": 20_000}
    found = figures(study(PAPER, CARBON | {"price": price}))["carbon.pd"]
    assert (found.lower, found.upper) == pytest.approx((pd_at(ASSETS - 100), pd_at(ASSETS - 1900)), rel=0.01)
    assert found.plug_in == pytest.approx(1 - 0.940319, abs=1e-6)


@pytest.mark.parametrize("key", list(PAPER))
def test_any_input_of_a_snapshot_may_be_a_distribution(key):
    ends = 0.5 * PAPER[key], 1.5 * PAPER[key]
    found = figures(study(PAPER | {key: {"dist": "uniform", "lower": ends[0], "upper": ends[1]}}))["market.pd"]
    at_ends = sorted(firmrisk.merton(**PAPER | {key: np.array([0.55, 1.45]) * PAPER[key]})["pd"])
    assert [found.lower, found.upper] == pytest.approx(at_ends, abs=0.02 * np.ptp(at_ends))


def test_paths_are_summed_over_the_years_of_the_horizon():
    prices = pd.DataFrame({"year": [2025, 2030], "price": [5_000, 15_000]})
    tonnes = pd.DataFrame({"year": range(2025, 2031), "emissions": [2e6, 2e6, 1e6, 1e6, 1e6, 1e6]})
    assert means(price=prices, start_year=2025)["carbon.cost"] == pytest.approx(2 * (50 + 70 + 90 + 110 + 130))
    half_year_on = means(PAPER | {"as_of": "2025-06"}, price=prices, emissions=tonnes)
    assert half_year_on["carbon.cost"] == pytest.approx(2 * (25 + 70) + 90 + 110 + 130 + 75)


def test_weighted_paths_mix_the_pds_and_not_the_prices():
    table = pd.DataFrame([(s, y, p) for s, p in (("low", 3e3), ("high", 2e4)) for y in (2025, 2029)])
    table.columns = ["scenario", "year", "price"]
    found = means(price=table, weights={"low": 0.25, "high": 0.75})
    assert found["carbon.survival"] == pytest.approx(0.25 * 0.951750 + 0.75 * 0.919629, abs=1e-6)
    assert norm.cdf(found["carbon.distance"]) == pytest.approx(found["carbon.survival"])


def test_the_ngfs_file(reference_data):
    file = str(reference_data / "credit" / "ngfs_trisk_long.csv")
    keys = {"price": {"file": file, "where": {"scenario_geography": "Global"}}, "start_year": 2030}
    one_year = PAPER | {"horizon_years": 1}
    with pytest.raises(firmrisk.InputError, match=r"US\$2010.*JPY.*price_factor"):
        means(one_year, **keys, weights={"NZ2050": 1})
    with pytest.raises(firmrisk.InputError, match=r"carbon\.weights.*NZ2050"):
        means(one_year, **keys, price_factor=100)
    found = means(one_year, **keys, price_factor=100, weights={"NZ2050": 0.5, "NDC": 0.5})
    assert found["carbon.cost"] == pytest.approx(2 * (103.97 + 52.91) / 2, abs=0.01)


def test_a_trade_pays_both_sides_between_the_cost_of_capture_and_the_carbon_price():
    terms = {"tonnes": 2e6, "carbon_price": 10_000, "money": "JPY 1e8"}
    table = firmrisk.carbon_trade(PAPER | {"emissions": 2e6}, PAPER, capture_cost=0, **terms)
    assert 1 - table["emitter_pd"].iloc[[0, 3, -1]].to_numpy() == pytest.approx(
        [0.955994, 0.951750, 0.940319], abs=1e-6
    )
    assert 1 - table["capturer_pd"].iloc[[0, 5, -1]].to_numpy() == pytest.approx([0.955994, 0.9623, 0.967747], abs=1e-6)
    table = firmrisk.carbon_trade(PAPER | {"emissions": 3e6}, pd.Series(PAPER), capture_cost=4000, **terms)
    assert list(table["price"].iloc[[0, -1]]) == [4000, 10_000]
    assert table["capturer_gain"].iloc[0] == table["emitter_gain"].iloc[-1] == 0
    assert (table[["emitter_gain", "capturer_gain"]].iloc[1:-1] > 0).all(axis=None)
    assert firmrisk.carbon_trade(PAPER | {"emissions": 2e6}, PAPER, capture_cost=12_000, **terms).empty
    with pytest.raises(firmrisk.InputError, match=r"emitter.*less than the tonnes"):
        firmrisk.carbon_trade(PAPER | {"emissions": 1e6}, PAPER, capture_cost=0, **terms)


def test_a_scenarios_weights_replace_those_of_the_base_case():
    paths = pd.DataFrame({"scenario": ["low", "middle", "high"], "year": 2025, "price": [3000, 10_000, 20_000]})
    carbon = {"emissions": 2e6, "price": paths, "start_year": 2025, "weights": {"low": 0.5, "middle": 0.3, "high": 0.2}}
    base = {"firm": {"name": "A", "money": "JPY 100000000"}, "market": PAPER, "carbon": carbon}

    def survival(weights):
        run = firmrisk.run(base | {"scenarios": {"other": {"carbon": {"weights": weights}}}})
        return run.scenarios["other"].figures["carbon.survival"].mean

    low, middle, high = 0.951750, 0.940319, 0.919629  # Recomputed from Motoyama (2021).
    assert survival({"high": 1}) == pytest.approx(high, abs=1e-6)
    assert survival({"low": "50%", "high": "50%"}) == pytest.approx((low + high) / 2, abs=1e-6)
    # Two weights that are swapped keep the third, as stored studies expect.
    assert survival({"low": 0.3, "middle": 0.5}) == pytest.approx(0.3 * low + 0.5 * middle + 0.2 * high, abs=1e-6)
    with pytest.raises(firmrisk.InputError, match=r"they sum to 0\.6"):
        survival({"high": 0.6})
