"""`validate` moves each stated number both ways, and ranks them."""

import math
from statistics import NormalDist

import pandas as pd
import pytest
from support.studies import fixed_orders
from support.summaries import summary_text

import firmrisk
from firmrisk.data.study.numbers import stated_numbers
from firmrisk.data.study.study import open_study
from firmrisk.reports.summary.translation import LEFT_IN_ENGLISH
from firmrisk.steps.cases import read_case

FIRM = {"name": "Test Works", "money": "JPY million"}


def moves(run, figure):
    return run.exhibits["stated_numbers"].query("figure == @figure").set_index(["key", "side"])["value"]


def check(run):
    return next(each for each in run.checks if each.name == "stated_numbers")


def merton_pd(equity=1000, debt=3000, asset_volatility=0.12, rate=0.01):
    """By bisection on the value of the assets."""
    cdf, low, high = NormalDist().cdf, equity, equity + debt
    for _ in range(100):
        assets = (low + high) / 2
        d2 = (math.log(assets / debt) + rate) / asset_volatility - asset_volatility / 2
        call = assets * cdf(d2 + asset_volatility) - debt * math.exp(-rate) * cdf(d2)
        low, high = (assets, high) if call < equity else (low, assets)
    return cdf(-d2)


def test_each_move_gives_mertons_pd_and_the_largest_effect_comes_first():
    stated = {"equity": 1000, "debt": 3000, "asset_volatility": 0.12, "rate": 0.01}
    run = firmrisk.validate({"firm": FIRM, "market": {**stated, "horizon_years": 1}})
    expected = {
        (f"market.{key}", side): merton_pd(**{key: value * factor})
        for key, value in stated.items()
        for side, factor in (("down", 0.9), ("up", 1.1))
    }
    found = moves(run, "market.pd")
    assert found.to_dict() == pytest.approx(expected, rel=1e-6)
    swings = {key: abs(expected[key, "up"] - expected[key, "down"]) for key, _ in expected}
    assert list(found.index.unique("key")) == sorted(swings, key=swings.get, reverse=True)
    assert (check(run).verdict, check(run).value) == ("warn", 3)
    assert "market.asset_volatility matters most" in summary_text(run)
    assert LEFT_IN_ENGLISH not in summary_text(run, "ja")
    assert "validate.stated_numbers.market.pd" in run.plots


def test_no_warning_where_the_interval_holds_every_move():
    wide = {"dist": "lognormal", "mean": 0.15, "sd": 0.05}
    run = firmrisk.validate(
        {"firm": FIRM, "market": {"equity": 1000, "debt": 3000, "rate": 0, "asset_volatility": wide}}
    )
    assert check(run).verdict == "pass"
    assert set(moves(run, "market.pd").index.unique("key")) == {
        "market.equity",
        "market.debt",
        "market.asset_volatility",
    }


@pytest.mark.xdist_group("orders")
def test_a_simulated_move_is_what_a_run_of_the_moved_study_gives():
    run = firmrisk.validate(fixed_orders(run={"paths": 200_000}))
    found = moves(run, "orders.pd")
    again = firmrisk.run(fixed_orders(run={"paths": 200_000}, orders={"fixed_cost": 55})).figures["orders.pd"]
    assert found["orders.fixed_cost", "up"] == pytest.approx(again.mean, rel=0.03)
    assert found["orders.liabilities", "down"] < run.figures["orders.pd"].mean < found["orders.liabilities", "up"]
    assert math.isnan(found["orders.sales_lag", "down"])
    assert found["orders.sales_lag", "up"] > 0


def test_the_numbers_of_an_earthquake_study_move_by_key_and_every_move_is_a_study():
    asset = {"fragility": "frame", "loss_ratios": [0.1, 0.5]}
    study = {
        "firm": FIRM,
        "seismic": {
            "earthquake": {"intensity": 0.4},
            "fragility": {"frame": {"medians": [0.3, 0.6], "beta": {"dist": "uniform", "lower": 0.3, "upper": 0.5}}},
            "assets": [{"name": "a.b", "value": "1億円", **asset}, {"name": "c", "value": 300, **asset}],
        },
    }
    case = read_case(open_study(study))
    numbers = {each.key.removeprefix("seismic."): each for each in stated_numbers(case.study)}
    curves = {"fragility.frame.medians", "fragility.frame.beta"}
    assert set(numbers) == {"earthquake.intensity", "assets.value", "assets.loss_ratios", *curves}
    moved = {key: read_case(case.study.changed(each.up)).study.sections.seismic for key, each in numbers.items()}
    assert [each.value for each in moved["assets.value"].assets] == pytest.approx([110, 330])
    assert moved["fragility.frame.beta"].fragility["frame"].beta.upper == pytest.approx(0.55)


@pytest.mark.parametrize("scale", [1, 1000])
def test_a_column_that_stands_in_for_a_key_moves_alone(scale):
    sheet = {"business_assets": 2000, "other_assets": 500, "liabilities": 2000}
    table = pd.DataFrame({"date": "2022-12-31"} | {key: [value / scale] for key, value in sheet.items()})
    keys = {**dict.fromkeys(sheet), "balance_sheets": {"file": table, "scale": scale}}
    case = read_case(open_study(fixed_orders(orders=keys)))
    numbers = {each.key: each for each in stated_numbers(case.study)}
    moved = read_case(case.study.changed(numbers["orders.balance_sheets.liabilities"].up))
    found = moved.inputs["orders"].accounts.balance_sheet
    assert {key: found[key] for key in sheet} == pytest.approx(sheet | {"liabilities": 2200})
