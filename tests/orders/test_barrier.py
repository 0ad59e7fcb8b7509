"""The real-ledger model's asset value and coming year, at known parameters: closed forms, and bad news."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from support.ledgers import churning_orders, ledger, names, read, real_ledger_case, steady_orders, study
from support.orders_models import churning_firm, steady_firm, with_customers, with_firm

import firmrisk
from firmrisk.data.errors import InputError
from firmrisk.data.progress import Clock
from firmrisk.data.study.study import open_study
from firmrisk.models.calibrated.figures import coming_year
from firmrisk.simulate.figures import difference, error_of_mean
from firmrisk.simulate.orders import outcomes
from firmrisk.simulate.orders.paths import engine, kernel
from firmrisk.steps.cases import estimates, read_cases, simulate_case

pytestmark = pytest.mark.xdist_group("order-kernel")

ORDERS = churning_orders(20, 36, np.random.default_rng(1))
RATE = 1.06 ** (1 / 12) - 1
PDS = ("calibrated.pd", "orders.pd")


def accounts(orders):
    """An 8% margin, and assets of 0.8 times a year's sales."""
    year = orders[:, :24].sum() / 2
    costs = {"variable_cost": 0.75, "fixed_cost": 0.17 * year / 12, "tax_rate": 0.25, "wacc": 0.08}
    sheet = {"business_assets": 0.6 * year, "other_assets": 0.2 * year, "liabilities": 0.5 * year}
    return {**costs, **sheet, "as_of": "2017-12"}


def simulated(orders=ORDERS, base=None, **keys):
    """Each model's outcome. With a ``base``, the case is a scenario on it."""
    case = real_ledger_case(ledger(orders), **accounts(orders) | keys)
    context = case.context(Clock(), detail="draws", paths=25_600, base=base or {})
    found = simulate_case(case, context)
    return found, coming_year(case.parameters, replace(context, earlier=found))[0]


def stopped(orders, months):
    return orders * (np.arange(orders.shape[1]) < orders.shape[1] - months)


@pytest.mark.parametrize(("fixed_cost", "business"), [(10, 1000), (26.5, 3.5 / RATE), (29, 400), (50, 400)], ids=str)
def test_the_business_is_written_down_to_its_present_value_but_not_below_closing_it(fixed_cost, business):
    simulator = engine.prepare(with_firm(steady_firm(0), closure_value=0.4, fixed_cost=fixed_cost), 1)
    assert simulator.opening.asset_value[0] == pytest.approx(200 + business)
    earnings = min(30 - fixed_cost, 0.6 * (30 - fixed_cost))
    values = outcomes.asset_values(engine.trace(simulator, 1), simulator.model.firm.liabilities)[0, 0]
    np.testing.assert_allclose(values, 200 + business + earnings * np.arange(1, 13), rtol=1e-5)


def test_the_enterprise_value_is_never_below_the_closure_value():
    keys = accounts(ORDERS)
    found = estimates(simulated(fixed_cost=5 * keys["fixed_cost"], closure_value=0.4)[0])
    assert found["orders.enterprise_value"].values == pytest.approx(
        0.4 * keys["business_assets"] + keys["other_assets"]
    )
    assert (found["orders.pretax_value"].values < 0).all()


def test_a_lag_moves_nothing_where_every_customer_pays():
    model = with_customers(with_firm(churning_firm(), closure_value=0.5), pd=0)
    prompt, late = (
        engine.trace(engine.prepare(with_firm(model, sales_lag=sales, cost_lag=costs), 1, tilted=False), 4)
        for sales, costs in ((0, 0), (9, 2))
    )
    np.testing.assert_allclose(late.headroom, prompt.headroom, atol=1e-3)


@pytest.mark.parametrize("lag", [0, 3])
def test_the_year_s_income_writes_off_what_a_defaulting_customer_owes(lag):
    simulator = engine.prepare(with_firm(with_customers(steady_firm(0.3), lgd=0.6), sales_lag=lag), 1, tilted=False)
    months = np.arange(12)  # Those with an order, before the default.
    before_tax = np.append(30 * months - 0.6 * 100 * lag, 360) - 120
    chances = np.append(0.7 ** (months / 12) * (1 - 0.7 ** (1 / 12)), 0.7)
    net = outcomes.income(simulator, 1, 200_000).net
    assert net.max() == pytest.approx(0.6 * 240, rel=1e-5)
    assert net.mean() == pytest.approx(chances @ np.minimum(before_tax, 0.6 * before_tax), abs=4 * net.std() / 447)


def test_the_coming_year_adds_the_profit_since_the_accounts_and_ignores_the_horizon():
    keys = accounts(ORDERS) | {"cash": 100, "total_liabilities": 9000, "accounts_date": "2017-07", "sales_lag": 2}
    year, short = (simulated(**keys, horizon_months=months)[1] for months in (12, 3))
    profit = 0.25 * ORDERS[:, -5:].sum() - 5 * keys["fixed_cost"]
    profit = min(profit, 0.75 * profit)
    assert year.assets.ravel() == pytest.approx(keys["business_assets"] + keys["other_assets"] + profit, rel=1e-4)
    assert year.cash.ravel() == pytest.approx(100 + profit, rel=1e-3)
    assert (year.total_liabilities == 9000).all()
    np.testing.assert_array_equal(year.net_income, short.net_income)


def test_an_earlier_anchor_is_the_value_that_was_known_in_its_month():
    keys = {"min_customers": 3, "min_share": 0.3, "customer_loading": 0.5, "closure_value": 0.5}
    then, now = (
        real_ledger_case(ledger(ORDERS), as_of=month, accounts_date="2016-12", **keys)
        for month in ("2016-12", "2017-12")
    )
    assert then.inputs["orders"].chosen != now.inputs["orders"].chosen
    states = (
        simulate_case(each, each.context(Clock(), detail="draws", paths=32))["orders"].state for each in (then, now)
    )
    known, anchor = (engine.prepare(each.case.draws.model, 1, tilted=False).opening.anchor for each in states)
    np.testing.assert_allclose(anchor, known, rtol=1e-9)


@pytest.mark.parametrize("closure_value", [0.0, 0.7], ids=["trading", "closed"])
def test_importance_sampling_agrees_with_plain_paths_whichever_value_binds(closure_value):
    model = with_firm(churning_firm(), closure_value=closure_value, sales_lag=2)
    paths = engine.trace(engine.prepare(model, 2, tilted=False), 2000)
    lowest = outcomes.asset_values(paths, model.firm.liabilities).min(axis=2)
    simulator = engine.prepare(with_firm(model, liabilities=np.quantile(lowest, 0.001)), 1)
    tilted, plain = (
        engine.run(simulator, blocks, 16, tilted=tilt).batches(kernel.DEFAULTED)
        for blocks, tilt in ((100, True), (1500, False))
    )
    errors = [each.std() / np.sqrt(each.size) for each in (tilted, plain)]
    assert tilted.mean() == pytest.approx(plain.mean(), abs=4 * np.hypot(*errors))
    assert errors[0] ** 2 * 100 < errors[1] ** 2 * 1500  # Path for path, it has less variance.


def test_a_firm_whose_closure_value_covers_everything_has_a_barrier_pd_of_exactly_zero():
    found = estimates(simulated(closure_value=0.9)[0])
    assert found["orders.pd"].values.ndim == 1
    assert not found["orders.pd"].values.any()
    assert found["calibrated.pd"].by_draw.min() > 0


def worse_news(orders, keys, size):
    """Each piece of bad news, as a ledger and the keys that change. ``size`` is from 0 to 1."""
    largest = names(len(orders))[orders[:, -6:].sum(axis=1).argmax()]
    return {
        "erased sales": (stopped(orders, 1 + int(5 * size)), {}),
        "lower sales": (orders - size * (orders - stopped(orders, 4)), {}),
        "variable costs": (orders, {"variable_cost": keys["variable_cost"] + 0.1 * size}),
        "fixed costs": (orders, {"fixed_cost": keys["fixed_cost"] * (1 + size)}),
        "liabilities": (orders, {"liabilities": keys["liabilities"] * (1 + size / 2)}),
        "a lost customer": (orders, {"lost_customers": [largest]}),
        "less cash": (orders, {"cash": keys["cash"] * (1 - size)}),
        "a longer lag": (orders, {"sales_lag": keys["sales_lag"] + 1 + int(6 * size)}),
    }


@pytest.mark.parametrize("anchor", ["a scenario", "earlier accounts", "a new one"])
@settings(max_examples=3)
@given(
    seed=st.integers(0, 999),
    customers=st.sampled_from([8, 3, 60]),
    size=st.floats(0.2, 1),
    lag=st.integers(0, 4),
    leverage=st.floats(0.8, 1.3),
)
def test_worse_news_never_lowers_a_pd(anchor, seed, customers, size, lag, leverage):
    orders = churning_orders(customers, 36, np.random.default_rng(seed))
    keys = accounts(orders) | {"sales_lag": lag, "accounts_date": "2017-06" if anchor == "earlier accounts" else None}
    keys |= {"cash": keys["other_assets"] / 2, "liabilities": leverage * keys["liabilities"]}
    base = simulated(orders, **keys)[0]
    for news, (ledger_now, changes) in worse_news(orders, keys, size).items():
        worse = simulated(ledger_now, base if anchor == "a scenario" else None, **keys | changes)[0]
        for name in PDS[:1] if anchor == "a new one" else PDS:  # With a new anchor the level of orders cancels.
            change = difference(estimates(worse)[name], estimates(base)[name])
            assert change.by_draw.mean() >= -4 * error_of_mean(change), (news, name)


@pytest.mark.parametrize("customers", [8, 200])
def test_a_firm_that_has_stopped_fails_a_check_and_looks_no_safer_even_with_a_new_anchor(customers):
    orders = steady_orders(customers, 36, np.random.default_rng(0))
    healthy, silent = (estimates(simulated(each)[0]) for each in (orders, stopped(orders, 6)))
    for name in PDS:
        assert silent[name].by_draw.mean() > 2 * healthy[name].by_draw.mean()
    checks = {each.name: each for each in read(ledger(stopped(orders, 6)), as_of="2017-12").findings.checks}
    assert checks["orders.trading"].verdict == "fail"
    assert "accounts_date" in checks["orders.accounts_date"].advice


def verdicts(orders, **keys):
    return {each.name: each.verdict for each in read(ledger(orders), **keys).findings.checks}


def test_a_fall_warns_until_the_accounts_are_dated_and_a_season_does_not():
    orders = steady_orders(5, 36, np.random.default_rng(0))
    fallen, seasonal = orders - 0.6 * (orders - stopped(orders, 5)), orders * np.resize([1] * 8 + [0.2] * 4, 36)
    assert verdicts(fallen)["orders.accounts_date"] == "warn"
    assert "orders.accounts_date" not in verdicts(fallen, accounts_date="2017-12") | verdicts(seasonal)


def test_an_anchor_in_the_ledger_s_first_year_flatters_a_steady_firm_and_is_warned_of():
    steady = np.ones((9, 36))

    def gain(month):
        found = simulated(steady, accounts_date=month)[0]["orders"].state.case.draws
        opening = engine.prepare(found.model, 1).opening
        return (opening.present_value / opening.anchor).mean()

    assert gain("2015-02") > 1.5 * gain("2016-12")
    assert verdicts(steady, accounts_date="2015-11")["orders.early_accounts"] == "warn"
    assert "orders.early_accounts" not in verdicts(steady, accounts_date="2015-12")


def test_a_study_that_states_no_interest_is_told_so():
    def notes(**keys):
        return " ".join(firmrisk.check(study(ledger(ORDERS), **accounts(ORDERS), **keys))["notes"])

    assert "No interest is charged" in notes()
    assert "No interest is charged" not in notes(non_operating=0)


def test_a_firm_that_bills_every_quarter_has_not_stopped_and_one_with_few_months_is_warned_of():
    orders = steady_orders(5, 36, np.random.default_rng(0))
    assert verdicts(orders * np.resize([1, 0, 0], 36), as_of="2017-12")["orders.trading"] == "pass"
    assert verdicts(orders * (np.arange(36) % 9 == 0), as_of="2017-12")["orders.thin_ledger"] == "warn"


def test_cash_and_total_liabilities_come_from_keys_or_columns_and_must_fit_the_rest():
    lines, unset = ledger(ORDERS), dict.fromkeys(("business_assets", "other_assets", "liabilities"))
    sheets = pd.DataFrame({"date": ["2016-12-31", "2017-06-30"], "cash": [None, 40], "total_liabilities": [500, None]})
    sheets = sheets.assign(business_assets=900, other_assets=100, liabilities=300)
    for month, stated in (("2017-03", {"total_liabilities": 500}), ("2017-12", {"cash": 40})):
        sheet = read(lines, balance_sheets=sheets, as_of=month, **unset).accounts.balance_sheet
        assert {key: sheet[key] for key in sheet.keys() - unset.keys()} == stated
    for key, value in (("cash", 1501), ("total_liabilities", 4499)):
        with pytest.raises(InputError, match=f"orders.{key}.*is part of"):
            read(lines, **{key: value})
    document = study(lines, total_liabilities=5000) | {"scenarios": {"debt": {"orders": {"liabilities": 6000}}}}
    assert "orders.total_liabilities" in [
        each.name for each in read_cases(open_study(document))[1]["debt"].describe().checks
    ]
