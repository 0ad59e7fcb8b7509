"""The kernel against a plain NumPy reading of the model, and against closed forms."""

import tracemalloc
from dataclasses import replace

import numpy as np
import pytest
from scipy import stats
from support import orders_numpy
from support.orders_models import lumpy_firm, paper_firm, steady_firm, with_customers, with_firm, with_uncertainty

from firmrisk.data.study.orders import DEPARTURES
from firmrisk.simulate.orders import outcomes
from firmrisk.simulate.orders.arrays import Arrivals, Stress
from firmrisk.simulate.orders.draws import take_draws
from firmrisk.simulate.orders.expectation import present_value
from firmrisk.simulate.orders.outcomes import total_orders
from firmrisk.simulate.orders.paths import engine, kernel

pytestmark = pytest.mark.xdist_group("order-kernel")

PAPERS = frozenset(DEPARTURES)
RISKY = with_customers(lumpy_firm(), pd=np.array([0.1, 0.05, 0.2, 0.1, 0.3]))
FIRMS = {
    "the paper's model": with_firm(with_customers(paper_firm(), pd=0.05), liabilities=7000),
    "every option": RISKY,
    "the paper's conventions": replace(with_firm(RISKY, fixed_cost=20, cost_lag=3), conventions=PAPERS),
    "older accounts": with_firm(RISKY, accounts_age=5),
    "stresses": replace(RISKY, stress=Stress(0.8, np.array([1, 1, 0, 2, 1, 1, 0.5]))),
    "no lags, 30 months": replace(with_firm(RISKY, sales_lag=0, cost_lag=0), horizon=30),
    "the longest lags, 2 months": replace(with_firm(RISKY, sales_lag=12, cost_lag=12), horizon=2),
    "a loss-maker": with_firm(RISKY, fixed_cost=150, liabilities=-3000),
    "a closure value": with_firm(RISKY, closure_value=0.5, accounts_age=3, liabilities=2000),
    "a write-down": with_firm(RISKY, closure_value=0.3, business_assets=6000, liabilities=2500),
    "a rising running cost": replace(RISKY, running_cost=np.linspace(1, 6, 40)[None]),
}


def traced(model, blocks, base=None):
    paths = engine.trace(engine.prepare(model, 1, base, tilted=False), blocks)
    return paths, paths.orders[0].astype(float) * paths.unit, outcomes.asset_values(paths, model.firm.liabilities)[0]


def mean_and_error(batches):
    return batches.mean(), batches.std(ddof=1) / np.sqrt(batches.size)


@pytest.mark.parametrize("name", FIRMS)
def test_paths_have_the_distribution_of_the_numpy_reading(name):
    model = FIRMS[name]
    base = replace(model, running_cost=None)
    expected = orders_numpy.simulate(model, 8000, base=base)
    paths, orders, values = traced(model, 1500, base)
    assert present_value(take_draws(model))[0] == pytest.approx(expected.present_value, rel=1e-10)
    pairs = [(orders.sum(axis=1), expected.orders.sum(axis=1)), (values.min(axis=1), expected.asset_value.min(axis=1))]
    pairs += [(values[:, month], expected.asset_value[:, month]) for month in (0, -1)]
    pairs += [(engine.incomes(engine.prepare(model, 1, tilted=False), 1500, 1)[0][0], expected.income)]
    assert min(stats.ks_2samp(*pair).pvalue for pair in pairs) > 1e-4
    defaulted = paths.default_month[0] < model.horizon
    assert stats.ttest_ind(defaulted * 1.0, expected.defaulted * 1.0).pvalue > 1e-4


@pytest.mark.parametrize("form", ["default", "paper", "closure value"])
@pytest.mark.parametrize("fate", ["lives", "defaults", "leaves"])
def test_a_path_with_no_chance_in_it_is_the_numpy_reading_to_float32(form, fate):
    model, conventions = lumpy_firm(), PAPERS if form == "paper" else frozenset()
    model = with_firm(model, closure_value=0.4) if form == "closure value" else model
    jumps = replace(model.amounts.jumps, probability=np.array([[0, 1, 0, 0, 0, 0, 1.0]]), sd=np.zeros((1, 7)))
    amounts = replace(model.amounts, sigma=np.zeros((1, 7)), jumps=jumps)
    # Series 1 and 3 order in every other month, and series 4 never again.
    slopes = np.zeros((1, 7, 5))
    slopes[0, 1, 3], slopes[0, 3, 4] = -200, 200
    arrivals = Arrivals(np.array([[np.inf, 100, np.inf, -100, -np.inf, np.inf, np.inf]]), slopes)
    model = replace(model, amounts=amounts, arrivals=arrivals, conventions=conventions)
    base = with_customers(with_firm(model, accounts_age=2), pd=0, leaving=0, lgd=0.6)
    second = np.array([0, 1, 0, 0, 0])
    model = with_customers(base, pd=second * (fate == "defaults"), leaving=second * (fate == "leaves"))
    expected = orders_numpy.simulate(model, 1, base=base)
    _, orders, values = traced(model, 1, base)
    np.testing.assert_allclose(orders[0], expected.orders[0], rtol=3e-6)
    np.testing.assert_allclose(values[0], expected.asset_value[0], atol=2e-5 * model.firm.business_assets[0])
    income = engine.incomes(engine.prepare(model, 1, base, tilted=False), 1, 1)[0]
    assert income[0, 0] == pytest.approx(expected.income[0], abs=1e-5 * expected.orders.sum())


def test_a_steady_firm_is_worth_its_perpetuity():
    model = with_firm(steady_firm(pd=0), sales_lag=0)
    assert engine.prepare(model, 1).opening.present_value == pytest.approx((0.3 * 100 - 10) / (1.06 ** (1 / 12) - 1))


@pytest.mark.parametrize("pd", [0.3, 1e-3, 1e-8])
def test_a_firm_that_falls_with_its_only_customer_has_that_customer_s_pd(pd):
    mean, error = mean_and_error(engine.run(engine.prepare(steady_firm(pd), 1), 64, 16).batches(kernel.DEFAULTED))
    assert mean == pytest.approx(pd, abs=4 * error)
    assert error < 0.02 * pd


def test_a_firm_that_may_stop_sells_and_is_worth_what_its_chance_of_trading_allows():
    model = with_firm(steady_firm(0), sales_lag=0, fixed_cost=0)
    model = replace(model, arrivals=replace(model.arrivals, stopping=np.array([0.05]), trading=np.array([0.8])))
    selling, rate = 0.8 * 0.95 ** np.arange(1, 13), 1.06 ** (1 / 12) - 1
    np.testing.assert_allclose(traced(model, 2000)[1].mean(axis=0), 100 * selling, atol=0.8)
    value = 30 * (selling @ (1 + rate) ** -np.arange(1.0, 13) + selling.mean() / rate / 1.06)
    assert engine.prepare(model, 1).opening.present_value[0] == pytest.approx(value)


def test_accounts_early_in_a_short_ledger_invent_no_gain():
    model = replace(
        with_firm(steady_firm(0), accounts_age=9), arrivals=Arrivals(np.full((1, 1), -0.2), 4 * np.eye(5)[:1, None])
    )
    short = replace(model, history=replace(model.history, orders=model.history.orders[:, -13:]))
    assert engine.prepare(short, 1).opening.asset_value == pytest.approx(engine.prepare(model, 1).opening.asset_value)


def test_customers_default_together_as_the_one_factor_probit_says():
    model = replace(with_customers(paper_firm(3), pd=0.6, loading=np.array([0.9, 0.7, -0.3])), horizon=1)
    first_month = traced(model, 20_000)[0].event_month[0] == 0
    threshold = stats.norm.ppf(1 - 0.4 ** (1 / 12))
    for pair, correlation in (([0, 1], 0.63), ([0, 2], -0.27)):
        both = stats.multivariate_normal(cov=[[1, correlation], [correlation, 1]]).cdf([threshold] * 2)
        assert stats.binomtest(first_month[:, pair].all(axis=1).sum(), len(first_month), both).pvalue > 1e-4


def test_a_given_default_is_conditioning_and_so_takes_other_customers_with_it():
    model = with_firm(with_customers(paper_firm(), pd=0.05), liabilities=4000)
    expected = orders_numpy.simulate(model, 30_000)
    chosen = expected.customer_defaulted[:, 3]
    simulator = engine.prepare(replace(model, stress=Stress(given_default=3)), 1)
    found = [engine.run(simulator, 200, 16, tilted=tilted) for tilted in (True, False)]
    for batches, reference in (
        (found[0].batches(kernel.DEFAULTED), expected.defaulted[chosen]),
        (found[1].batches(kernel.DEFAULTED), expected.defaulted[chosen]),
        (outcomes.outcome_batches(simulator, found[1])[1], expected.asset_value[chosen, -1]),
    ):
        (mean, error), (target, target_error) = mean_and_error(batches), mean_and_error(reference)
        assert mean == pytest.approx(target, abs=4 * np.hypot(error, target_error))
    assert expected.defaulted[chosen].mean() > 3 * expected.defaulted.mean()


def test_shocks_are_normal_and_independent_across_months_paths_and_draws():
    model = steady_firm(pd=0)
    model = replace(model, amounts=replace(model.amounts, sigma=np.ones((2, 1))))
    shocks = np.log(total_orders(model, 2**16, 1) / 100)
    assert stats.kstest(shocks.ravel(), "norm").pvalue > 1e-4
    assert stats.binomtest((np.abs(shocks) > 4).sum(), shocks.size, 2 * stats.norm.sf(4)).pvalue > 1e-4
    neighbours = np.hstack([shocks[0, 32:], shocks[0, 31:-1], shocks[0, :-32], shocks[1, 32:]])
    for values in (neighbours, neighbours**2):
        assert np.abs(np.corrcoef(values.T) - np.eye(48)).max() < 5 / np.sqrt(len(values))


@pytest.mark.parametrize("unit", [1e-9, 1e12])
def test_the_unit_of_money_changes_nothing(unit):
    model = paper_firm()
    money = ("fixed_cost", "non_operating", "business_assets", "other_assets", "liabilities")
    scaled = with_firm(model, **{name: getattr(model.firm, name) * unit for name in money})
    scaled = replace(scaled, history=replace(model.history, orders=model.history.orders * unit))
    left, right = (engine.run(engine.prepare(each, 1), 200).batches(kernel.DEFAULTED) for each in (model, scaled))
    assert right.mean() == pytest.approx(left.mean(), rel=1e-3)


@pytest.mark.slow
def test_figures_are_the_same_on_any_number_of_cores(monkeypatch):
    model, found = with_uncertainty(lumpy_firm(), 800), []
    for cores in ("1", "5"):
        monkeypatch.setenv("NUMBA_NUM_THREADS", cores)
        found.append(engine.run(engine.prepare(model, 1), 3))
    assert found[0].totals[:, kernel.HITS].sum() > 1000
    np.testing.assert_array_equal(found[0].by_lane, found[1].by_lane)
    np.testing.assert_array_equal(found[0].totals, found[1].totals)


def test_memory_does_not_grow_with_the_paths():
    simulator, peaks = engine.prepare(steady_firm(0.01), 1), []
    for blocks in (600, 6000):
        tracemalloc.start()
        engine.run(simulator, blocks, 16)
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    assert peaks[1] < peaks[0] + 100_000


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("conventions", [frozenset(), PAPERS], ids=["default", "paper"])
def test_wild_draws_give_finite_figures_and_are_counted(conventions):
    rng, model = np.random.default_rng(0), replace(lumpy_firm(), conventions=conventions)
    shape = (300, 7)
    size = rng.lognormal(-1, 2, (300, 1))
    amounts = replace(
        model.amounts,
        intercept=size * rng.normal(0, 3, shape),
        lags=size[..., None] * rng.normal(0, 0.3, (*shape, 15)),
        sigma=size * rng.exponential(1, shape) * (rng.random(shape) < 0.9),
        rho=rng.choice([-1, 0, 0.5, 1], shape),
    )
    arrivals = Arrivals(rng.choice([-np.inf, -50, 0, 50, np.inf], shape), rng.normal(0, 10, (*shape, 5)))
    model = with_customers(replace(model, amounts=amounts, arrivals=arrivals), loading=np.array([1, 0, -1, 0.5, 0.5]))
    model = with_firm(model, variable_cost=rng.uniform(0, 2, 300), business_assets=rng.lognormal(7, 3, 300))
    simulator = engine.prepare(
        replace(model, customers=replace(model.customers, pd=rng.choice([0, 1e-9, 0.1, 1], (300, 5)))), 1
    )
    for tilted in (True, False):
        tally = engine.run(simulator, 8, tilted=tilted)
        assert np.isfinite(tally.by_lane).all()
        assert tally.batches(kernel.WEIGHT).mean() == pytest.approx(1, abs=0.03)
    assert np.isfinite(simulator.opening.present_value**2).all()
    assert simulator.opening.clipped.any()
    assert tally.totals[:, kernel.RUNAWAY].any()
