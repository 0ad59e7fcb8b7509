"""Snapshots with known answers, one at a time and as a table of firms."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import integrate
from scipy.stats import norm
from support.market import PAPER, black_scholes, figures, study

import firmrisk
from firmrisk.simulate.market import merton

pytestmark = pytest.mark.filterwarnings("error")

CASES = pd.DataFrame(
    [
        (3, 10, 0.8, 0.05, 12.39539, 0.212305, 0.126971),  # Hull's textbook example
        (45.6336, 100, 0.730645, 0.05, 140.0000, 0.250000, 0.077675),
        (4_257_875, 28_000_000, 0.313888, 0.059883, 30_630_271, 0.043645, 3.2799e-4),  # solvers stall
        (16.3672122, 86.1801, 0.31428934, 0.03, 100.0000, 0.051452, 2.8239e-4),  # a step to negative assets
        (100, 10, 0.2, 0.03, 109.70446, 0.182308, 3.7587e-40),  # 1 - N(d2) rounds to 0
        (50, 120, 0.45, -0.017, 172.03088, 0.131274, 5.4077e-3),
        (0.02, 100, 1.5, 0.02, 97.98422, 0.000894, 0.658028),
    ],
    columns=["equity", "debt", "equity_volatility", "rate", "A", "sigma", "PD"],
)


@pytest.mark.parametrize("scale", [1, 1e-6, 1e9])
def test_known_cases_in_any_unit_of_money(scale):
    table = CASES.assign(equity=CASES["equity"] * scale, debt=CASES["debt"] * scale)
    found = firmrisk.merton(table)
    assert found["asset_value"].to_numpy() / scale == pytest.approx(CASES["A"].to_numpy(), rel=1e-6)
    assert found["asset_volatility"].to_numpy() == pytest.approx(CASES["sigma"].to_numpy(), abs=1e-6)
    assert found["pd"].to_numpy() == pytest.approx(CASES["PD"].to_numpy(), rel=5e-5, abs=0)
    for keys, expected in zip(table.iloc[:, :4].to_dict("records"), found["pd"], strict=True):
        assert figures(study(keys))["market.pd"].mean == pytest.approx(expected, rel=1e-12, abs=0)


def test_the_matlab_example(reference_data):
    table = pd.read_csv(reference_data / "credit" / "matlab_mertonmodel_example.csv")
    found = firmrisk.merton(
        table, debt=table["liability"], equity_volatility=table["equity_vol"], horizon_years=table["maturity"]
    )
    for ours, theirs in (("pd", "pd"), ("distance", "dd"), ("asset_volatility", "asset_vol")):
        assert found[ours].to_numpy() == pytest.approx(table[theirs].to_numpy(), abs=5e-5)
    assert found["asset_value"].to_numpy() == pytest.approx(table["asset_value"].to_numpy(), rel=1e-5)


def test_the_solver_recovers_the_assets_of_any_firm():
    rng = np.random.default_rng(0)
    volatility, years = np.exp(rng.uniform(np.log([1e-3, 0.02]), np.log([2, 30]), (50_000, 2))).T
    assets = 100 * np.exp(volatility * np.sqrt(years) * rng.uniform(-3, 12, len(years)) - 0.03 * years)
    equity, delta = black_scholes(assets, 100, volatility, 0.03, years)
    table = pd.DataFrame({"equity": equity, "equity_volatility": delta * assets / equity * volatility})
    kept = (table["equity_volatility"] < 5).to_numpy()
    found = firmrisk.merton(table[kept], debt=100, rate=0.03, horizon_years=years[kept])
    np.testing.assert_allclose(found["asset_value"], assets[kept], rtol=1e-6)
    np.testing.assert_allclose(found["asset_volatility"], volatility[kept], rtol=1e-5)


@given(st.floats(-40, 40), st.floats(-12, 4))
def test_inversion_undoes_the_call_even_where_the_call_underflows(d2, log_spread):
    spread = np.exp(log_spread)
    log_assets = spread * (d2 + spread / 2)
    log_equity, elasticity = merton.call(log_assets, spread)
    found = merton.invert(log_equity, spread)
    assert found[0] / spread == pytest.approx(log_assets / spread, abs=1e-6)
    assert found[1] == pytest.approx(elasticity, rel=1e-5)


@pytest.mark.parametrize("drift", [-0.2, 0.0, 0.15])
def test_first_passage_is_the_integral_of_the_hitting_time_density(drift):
    row = firmrisk.merton(**PAPER, drift=drift, default="first-passage").iloc[0]
    gap, sigma = np.log(row["asset_value"] / 15_000), row["asset_volatility"]
    hitting = integrate.quad(lambda t: gap / t * norm.pdf(-gap, (drift - sigma**2 / 2) * t, sigma * t**0.5), 0, 5)[0]
    assert (row["pd"], row["survival"]) == pytest.approx((hitting, 1 - hitting), rel=1e-6)


def test_a_firm_below_its_barrier_or_with_a_carbon_cost_above_its_assets_defaults():
    assert firmrisk.merton(CASES.tail(1), default="first-passage")[["pd", "survival"]].to_numpy().tolist() == [[1, 0]]
    for options in ({}, {"exact": True}, {"default": "first-passage"}, {"method": "ebitda", "ebitda": 100}):
        row = firmrisk.merton(**PAPER, emissions=2e6, carbon_price=1e6, money="JPY 1e8", **options).iloc[0]
        assert (row["carbon_pd"], row["carbon_survival"], row["message"]) == (1, 0, "")


def test_a_bad_row_is_named_and_the_others_get_their_answers():
    faults = {
        "blank": ({"equity": None}, "equity: it is missing"),
        "nan": ({"debt": np.nan}, "debt: it is missing"),
        "infinite": ({"equity": np.inf}, "equity: inf is not a finite"),
        "negative": ({"equity_volatility": -0.3}, "equity_volatility: -0.3 is out of range"),
        "per cent": ({"equity_volatility": 30, "rate": 5}, "Was per cent meant.*rate: 5.*Was per cent meant"),
        "text": ({"debt": "n.a."}, "debt: 'n.a.' is not a number"),
        "truth": ({"debt": True}, "debt: 'True' is not a number"),
        "no tonnes": ({"emissions": np.nan}, "emissions: it is missing"),
        "loss": ({"drift": "earnings-yield", "net_income": -5}, "net_income: .*above 0.*risk-free"),
        "spent": ({"drift": "earnings-yield", "net_income": 150}, "net_income: the cost of carbon leaves none"),
    }
    base = PAPER | {"emissions": 2e6, "drift": "risk-free", "net_income": np.nan}
    good = {
        "plain": base,
        "written": base | {"equity": "1兆円", "equity_volatility": "30%", "emissions": "200万トン"},
        "yield": base | {"drift": "earnings-yield", "net_income": 1000, "rate": 0.01},
    }
    rows = good | {name: base | keys for name, (keys, _) in faults.items()}
    found = firmrisk.merton(pd.DataFrame(rows.values(), index=list(rows)), carbon_price=10_000, money="JPY 1e8")
    assert list(found["carbon_survival"][:3]) == pytest.approx([0.940319, 0.940319, 0.959815], abs=1e-6)
    assert list(found["message"][:3]) == [""] * 3
    for name, (_, words) in faults.items():
        assert pd.Series([found["message"][name]]).str.contains(words).all(), found["message"][name]
        assert found.drop(columns="message").loc[name].isna().all()


def test_arrays_and_empty_tables():
    found = firmrisk.merton(equity=[3, -1], debt=np.array([10, 10]), equity_volatility=0.8, rate="5%")
    assert found["pd"][0] == pytest.approx(0.126971, abs=1e-6)
    assert found["message"][1].startswith("equity")
    assert list(firmrisk.merton(CASES.head(0)).columns) == list(found.columns)


@pytest.mark.parametrize(
    ("table", "keywords", "words"),
    [
        (CASES.drop(columns="debt"), {}, "debt: this input is missing"),
        (CASES.assign(maturity=5), {}, "Is it horizon_years"),
        (CASES.assign(carbon_prices=5), {}, "Is it carbon_price"),
        (CASES, {"horizon": 5}, "Did you mean 'horizon_years'"),
        (CASES, {"debt": [1, 2]}, "there are 7 firms"),
        (CASES, {"debt": CASES["debt"][::-1]}, "index differs"),
        (CASES, {"carbon_price": 100, "emissions": 5}, "money"),
        (CASES, {"carbon_price": 100, "money": "USD"}, "emissions: this input is missing"),
        (CASES, {"emissions": 100, "money": "USD"}, "carbon_price: this input is missing"),
        (CASES, {"haircut": 0.1}, 'method="fixed"'),
        (CASES, {"default": "first passage"}, "first-passage"),
        (None, PAPER | {"equity": np.nan}, "equity"),
    ],
)
def test_a_fault_in_the_call_is_refused(table, keywords, words):
    with pytest.raises(firmrisk.InputError, match=words):
        firmrisk.merton(table, **keywords)
