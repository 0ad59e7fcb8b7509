"""Importance sampling: no bias, an honest error, and an interval that the noise does not widen."""

from dataclasses import replace

import numpy as np
import pytest
from scipy import integrate, stats
from support.orders_models import lumpy_firm, paper_firm, steady_firm, with_customers, with_firm, with_uncertainty

from firmrisk.data.results import Meaning
from firmrisk.models.orders import checks
from firmrisk.simulate.figures import Estimate, summarise
from firmrisk.simulate.orders import outcomes
from firmrisk.simulate.orders.arrays import Amounts, Arrivals, Customers, History
from firmrisk.simulate.orders.paths import engine, kernel, resolve

pytestmark = pytest.mark.xdist_group("order-kernel")

PAPER, LUMPY = paper_firm(), lumpy_firm()
SAFE_CUSTOMERS = with_customers(PAPER, pd=0)


def figure(tally):
    return summarise(Estimate(Meaning("PD", "probability"), tally.batches(kernel.DEFAULTED)), 0.9)


def estimate(model, blocks=100, seed=1, **options):
    return figure(engine.run(engine.prepare(model, seed), blocks, 16, **options))


@pytest.mark.parametrize(
    ("model", "way"),
    [
        (with_firm(SAFE_CUSTOMERS, liabilities=7000), "Orders fall short"),
        (with_firm(PAPER, liabilities=4000), "customers default"),
        (with_firm(with_customers(LUMPY, pd=0, leaving=0), liabilities=2000), "A very large order"),
        (with_firm(with_customers(LUMPY, pd=0, leaving=2e-4), liabilities=1000), "customers leave"),
    ],
)
def test_each_way_of_failing_agrees_with_a_long_plain_run_and_is_named(model, way):
    weighted, plain = estimate(model, 400), estimate(model, 3000, tilted=False)
    assert weighted.mean == pytest.approx(plain.mean, abs=4 * np.hypot(weighted.mcse, plain.mcse))
    assert weighted.mcse**2 * 400 < plain.mcse**2 * 3000 / 4
    assert plain.mcse < 0.1 * plain.mean
    ways, _ = outcomes.ways_to_default(engine.prepare(model, 1), ["customer"] * model.customers.pd.shape[1])
    assert ways["share"].sum() == pytest.approx(1)
    assert ways.loc[ways["way"].str.contains(way), "share"].sum() > 0.5


@pytest.mark.parametrize("pd", [1e-4, 1e-8])
def test_a_rare_fall_in_orders_has_its_closed_form(pd):
    # One month, no lags and no memory: the asset value moves only by the margin on one lognormal order.
    model = with_firm(replace(steady_firm(0), horizon=1), sales_lag=0, tax_rate=0)
    model = replace(model, amounts=replace(model.amounts, sigma=np.full((1, 1), 0.3)))
    order = 100 * np.exp(0.3 * stats.norm.ppf(pd))
    found = estimate(with_firm(model, liabilities=1200 + 0.3 * order - 10))
    assert found.mean == pytest.approx(pd, abs=4 * found.mcse)
    assert found.mcse < 0.03 * pd


@pytest.mark.parametrize("chance", [1e-3, 1e-7])
def test_a_very_large_order_from_a_customer_who_then_defaults_has_its_closed_form(chance):
    # An order of month 1 costs 70% in month 2. If its customer defaults then, only the fixed costs are left.
    model = with_firm(replace(steady_firm(0.002), horizon=2), sales_lag=1, cost_lag=1, tax_rate=0)
    model = replace(model, amounts=replace(model.amounts, sigma=np.full((1, 1), 0.6)))
    order, opening = 100 * np.exp(0.6 * stats.norm.isf(chance)), engine.prepare(model, 1).opening.present_value[0]
    left = -10 / (1.06 ** (1 / 12) - 1)
    liabilities = 1200 + (30 - 10) - (0.7 * order + 10) + 1000 / opening * (left - opening)
    monthly = 1 - 0.998 ** (1 / 12)
    exact, found = (1 - monthly) * monthly * chance, estimate(with_firm(model, liabilities=liabilities), 4000)
    assert found.mean == pytest.approx(exact, abs=4 * found.mcse)
    assert found.mcse < 0.03 * exact


def test_a_rare_joint_default_has_its_closed_form():
    # The firm fails only if all four of its customers do, in the one month: equation (6).
    same = np.ones((1, 4))
    model = replace(
        with_firm(steady_firm(0), liabilities=-200, sales_lag=0),
        history=History(np.full((4, 24), 25.0), np.arange(4), 12),
        amounts=Amounts(np.log(25) * same, np.zeros((1, 4, 15)), 0 * same, 0 * same),
        arrivals=Arrivals(np.inf * same),
        customers=Customers(0.002 * same, 0.6 * same, same),
        horizon=1,
    )
    threshold = stats.norm.ppf(1 - 0.998 ** (1 / 12))
    exact = integrate.quad(
        lambda w: stats.norm.cdf((threshold - 0.6 * w) / 0.8) ** 4 * stats.norm.pdf(w), -12, 0, epsabs=0
    )[0]
    found = estimate(model)
    assert exact < 1e-7
    assert found.mean == pytest.approx(exact, abs=4 * found.mcse)
    assert found.mcse < 0.03 * exact


@pytest.mark.slow
@pytest.mark.parametrize(("liabilities", "pd"), [(7300, 1e-2), (2600, 1e-4), (-1250, 1e-6)])
def test_the_spread_over_50_seeds_is_the_stated_error(liabilities, pd):
    model = with_firm(PAPER, liabilities=liabilities)
    found = [estimate(model, 32, seed) for seed in range(50)]
    means, errors = np.array([(each.mean, each.mcse) for each in found]).T
    assert pd / 2 < means.mean() < 2 * pd
    assert 1 / 1.3 < means.std(ddof=1) / errors.mean() < 1.3


@pytest.mark.slow
@pytest.mark.parametrize("model", [with_firm(PAPER, liabilities=2600), with_firm(LUMPY, liabilities=1000)])
def test_the_interval_from_few_paths_is_that_from_many(model):
    simulator = engine.prepare(with_uncertainty(model, 400), 1)
    few, many = engine.run(simulator, 4), engine.run(simulator, 160, purpose="other")
    truth = np.quantile(many.batches(kernel.DEFAULTED).mean(axis=1), [0.05, 0.5, 0.95])
    found = figure(few)
    assert [found.lower, found.median, found.upper] == pytest.approx(truth, rel=0.2)


def test_noise_alone_makes_almost_no_interval():
    tally = engine.run(engine.prepare(with_firm(LUMPY, liabilities=np.full(2000, 200)), 1), 8)
    low, high = np.quantile(tally.batches(kernel.DEFAULTED).mean(axis=1), [0.05, 0.95])
    found = figure(tally)
    assert high / low > 5
    assert found.upper / found.lower < 1.6


def test_precision_sets_the_paths():
    simulator = engine.prepare(with_firm(PAPER, liabilities=2600), 1)
    rough, fine = (resolve.resolve(simulator, precision) for precision in (0.02, 0.004))
    assert figure(fine).mcse < 0.004 * figure(fine).mean < figure(rough).mcse
    assert 2 * rough.paths < fine.paths < 20 * rough.paths


def test_few_effective_weights_and_a_missed_way_of_failing_are_caught():
    simulator = engine.prepare(with_firm(LUMPY, liabilities=1000), 1)
    weighted, plain = engine.run(simulator, 600, 16), engine.run(simulator, 200, 16, purpose="plain", tilted=False)
    assert [check.verdict for check in checks.sampling_checks("pd", simulator, weighted, plain)] == ["pass", "pass"]
    assert checks.weights_check("pd", engine.run(simulator, 1)).verdict != "pass"
    dominated = weighted.totals.copy()  # As if one path held all the weight.
    dominated[:, kernel.SQUARE] = weighted.by_lane[:, :, kernel.DEFAULTED].sum() ** 2
    assert checks.weights_check("pd", replace(weighted, totals=dominated)).verdict == "fail"
    assert checks.plain_check("pd", replace(weighted, by_lane=weighted.by_lane / 3), plain).verdict == "fail"
    noisy = engine.prepare(with_uncertainty(with_firm(LUMPY, liabilities=-500), 50), 1)
    assert checks.interval_check("pd", noisy, engine.run(noisy, 1)).verdict == "warn"
