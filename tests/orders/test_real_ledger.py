"""The real-ledger model at known parameters: who is modelled, its equations, and the kernel against them."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from support.ledgers import churning_orders, ledger, names, read, real_ledger_case, steady_orders
from support.orders_models import with_firm

from firmrisk.data.parameters import at_point
from firmrisk.data.progress import Clock
from firmrisk.data.vetted.orders.book import CROWD, NEW
from firmrisk.inference import densities, graphs
from firmrisk.inference.libraries import pm
from firmrisk.inference.orders.blocks import blocks_of
from firmrisk.inference.orders.checks.overview import outlier_notes
from firmrisk.models.orders import MODEL
from firmrisk.models.orders.monitoring import pd_against_orders
from firmrisk.simulate.orders import expectation, outcomes
from firmrisk.simulate.orders.build import build
from firmrisk.simulate.orders.draws import take_draws
from firmrisk.simulate.orders.outcomes import total_orders
from firmrisk.simulate.orders.paths import engine, kernel
from firmrisk.simulate.orders.real_ledger import law as real_ledger
from firmrisk.simulate.orders.real_ledger.records import record_of
from firmrisk.steps.cases import simulate_case
from firmrisk.steps.priors import vet_priors

pytestmark = pytest.mark.xdist_group("order-kernel")

ORDERS = churning_orders(30, 40, np.random.default_rng(0))
LINES = ledger(ORDERS)
SAFE = pd.DataFrame({"customer": [*names(len(ORDERS)), CROWD], "pd": 0.0})
FEW_KEYS = {"min_customers": 4, "min_share": 0.3}


def model_of(lines=LINES, values=None, **keys):
    case = real_ledger_case(lines, values, **keys)
    return take_draws(build(case.inputs["orders"], at_point(case.parameters)))


def without_floor(model):
    """With the paper's asset value, which moves with the present value however low that falls."""
    return replace(model, firm=replace(model.firm, closure_value=None))


def mean_and_error(values):
    return values.mean(), values.std(ddof=1) / np.sqrt(values.size)


def test_thousands_of_customers_are_a_few_key_accounts_and_a_crowd_that_keeps_every_order():
    orders = churning_orders(3000, 24, np.random.default_rng(0))
    orders[5] = orders.sum() / 240
    lines = ledger(orders)
    lines.loc[lines["customer"] == "C07", "customer"] = ""
    book = read(lines).book
    assert book.series[0] == "C06"
    assert book.series[9:] == (CROWD, NEW)
    assert book.totals == pytest.approx(orders.sum(axis=0))


def test_key_accounts_are_chosen_on_recent_orders_and_as_the_study_says():
    orders = np.outer([100, *[10] * 4, *[0.5] * 40], np.ones(48))
    orders[0, 12:] = 0
    lines = ledger(orders)
    assert read(lines, min_customers=1).book.customers == ("C02", "C03", "C04", "C05", CROWD)
    assert len(read(lines, min_customers=20).book.customers) == 21
    book = read(lines, min_share=0.95).book
    assert book.orders[book.named, -12:].sum() >= 0.95 * orders[:, -12:].sum()
    rated = pd.DataFrame({"customer": ["C40"], "rating": "B"})
    assert {"C40", "C41"} < set(read(lines, customers=rated, order_scale={"C41": 2}).book.customers)


def test_a_large_customer_with_many_small_products_is_a_key_account_with_all_of_them():
    lines = ledger(np.ones((100, 24)))
    lines = lines.assign(product=lines["customer"], customer=lines["customer"].mask(lines["customer"] < "C51", "Big"))
    book = read(lines, by_product=True).book
    assert book.customers[0] == "Big"
    assert (book.owner == 0).sum() == 5
    assert book.orders[book.owner == 0].sum() == (lines["customer"] == "Big").sum()


def test_customers_in_the_table_of_ratings_are_key_accounts_in_the_fit_too():
    inputs = read(ledger(steady_orders(25, 30, np.random.default_rng(0))), customers=SAFE[:25], min_customers=1)
    assert {len(each.book.customers) for each in inputs.cohorts} == {len(inputs.book.customers)} == {26}


def test_a_year_is_fitted_with_the_key_accounts_of_its_start_so_that_leavers_and_newcomers_count():
    orders = steady_orders(3, 30, np.random.default_rng(0))
    orders[0, 20:], orders[2, :24] = 0, 0
    last = read(ledger(orders)).cohorts[-1]
    assert last.book.series == ("C01", "C02", CROWD, NEW)
    assert last.outcome == pytest.approx(np.insert(orders[:, 18:], 2, 0, axis=0))


def test_still_being_a_customer_is_the_sum_over_every_month_of_leaving():
    chance, leaving, silence = 0.6, 0.02, 5
    gone = sum(((1 - leaving) * (1 - chance)) ** month * leaving for month in range(silence))
    stayed = ((1 - leaving) * (1 - chance)) ** silence
    assert real_ledger.still_active(np.array(silence), chance, leaving) == pytest.approx(stayed / (stayed + gone))


def test_the_noise_is_scipys_dagum_distribution_with_a_mean_of_one():
    levels, peer = np.array([0.001, 0.3, 0.99]), stats.burr(1 / 0.4, 0.5)
    logs = real_ledger.log_noise(levels, 0.4, 0.5)
    assert np.exp(logs) == pytest.approx(peer.ppf(levels) / peer.mean())
    assert real_ledger.normal_score(logs, 0.4, 0.5) == pytest.approx(stats.norm.ppf(levels))


def arrivals_month_by_month(block, draws):
    """Each account's year by the forward recursion on "still a customer", and then the firm's months."""
    years, present = block.years, real_ledger.presence(real_ledger.values_in(draws), block.years.record)
    accounts, active = np.zeros_like(present.active), present.active
    for ordered, followed in zip(years.amounts.T > 0, years.trading.T, strict=True):
        active = active * (1 - present.leaving)
        order = active * present.chance
        accounts += np.log(np.where(ordered, order, 1 - order * followed))
        active = np.where(ordered, 1, (active - order) / (1 - order))
    return np.append(accounts, stats.bernoulli.logpmf(years.gaps.sold, block._chance_of_sales(draws)))


def amounts_by_scipy(block, draws):
    """The density of each log amount, about the simulator's mean."""
    years, values, ordered = block.years, block._values(draws), block.years.amounts > 0
    mean = real_ledger.expected_amounts(values, years.record, years.amounts, values["shock_z"][:, years.month])
    noise = stats.burr(1 / real_ledger.sizes(values, years.record).scale[0, ordered.nonzero()[0]], values["skew"])
    ratio = years.amounts[ordered] / mean[0, ordered] * noise.mean()
    return noise.logpdf(ratio) + np.log(ratio)


@pytest.mark.parametrize(("which", "likelihood"), [(0, arrivals_month_by_month), (1, amounts_by_scipy)])
def test_the_likelihood_that_is_fitted_is_that_of_the_simulators_equations(which, likelihood):
    with_gaps = ledger(ORDERS * ~np.isin(np.arange(40), [20, 21, 27, 28, 39]))
    block, truth = blocks_of(read(with_gaps, as_of="2018-04", **FEW_KEYS))[which].replicate(np.random.default_rng(1))
    expected = likelihood(block, truth)
    with graphs.interpreted():
        model = block.pymc()
        given = pm.do(model, {each: truth[each.name][0] for each in model.free_RVs})
        terms = given.logp([given[each.name] for each in model.observed_RVs], sum=False)
        assert np.concatenate([each.eval() for each in terms]) == pytest.approx(expected)
        assert densities.completed(block.pymc(), truth).keys() >= block.declared.keys()


def test_the_kernels_orders_have_the_distribution_that_was_fitted():
    model, rng = model_of(values={"stopping_hazard": 0.3}, customers=SAFE), np.random.default_rng(0)
    values = {name: np.repeat(each, 6000, axis=0) for name, each in model.real_ledger.values.items()}
    record = record_of(model.history.orders, model.history.calendar_month - 1)
    ordered = real_ledger.draw_orders(real_ledger.presence(values, record), 12, rng)
    expected = real_ledger.draw_amounts(values, record, ordered, rng.normal(size=(6000, 1, 12)), rng).sum(axis=1)
    expected *= rng.exponential(12 / 0.3, (6000, 1)) > np.arange(1, 13)
    found = total_orders(model, 50_000, 1)[0]
    pairs = [(found[:, 0], expected[:, 0]), (found[:, -1], expected[:, -1]), (found.sum(axis=1), expected.sum(axis=1))]
    assert min(stats.ks_2samp(*pair).pvalue for pair in pairs) > 1e-4


def test_mean_orders_after_leaving_and_defaults_have_their_closed_form():
    model = model_of(unrated="CCC", **FEW_KEYS)
    found, expected = total_orders(model, 200_000, 1)[0], expectation.surviving_orders(model)[0].sum(axis=0)
    for month in (0, 5, 11):
        mean, error = mean_and_error(found[:, month])
        assert mean == pytest.approx(expected[month], abs=4 * error)


def test_the_present_value_on_a_path_is_the_mean_of_what_follows_on_it():
    # With no tax, no costs and a book value above the present value, the asset value gives the latter away.
    model = model_of(unrated="B", horizon_months=24, **FEW_KEYS)
    model = with_firm(model, tax_rate=0, variable_cost=0, fixed_cost=0, business_assets=1e6, other_assets=0)
    simulator = engine.prepare(without_floor(model), 1, tilted=False)
    paths = engine.trace(simulator, 4000)
    orders, assets = paths.orders[0].astype(float) * paths.unit, outcomes.asset_values(paths, model.firm.liabilities)[0]
    value = assets[:, 11] - 1e6 - orders[:, :12].sum(axis=1) + simulator.opening.present_value
    growth = 1.06 ** (np.arange(1, 13) / 12)
    realised = orders[:, 12:] @ (1 / growth + 1 / (12 * (growth[0] - 1) * growth[-1]))
    assert realised.mean() == pytest.approx(value.mean(), rel=0.003)
    assert stats.linregress(value, realised).slope == pytest.approx(1, abs=0.02)


def test_the_crowd_loses_what_a_large_portfolio_loses():
    crowd = pd.DataFrame({"customer": [CROWD], "pd": 0.3, "loading": 0.6})
    model = replace(model_of(customers=pd.concat([SAFE[:-1], crowd]), **FEW_KEYS), horizon=1)
    only_crowd = replace(
        model, stress=replace(model.stress, scale=(model.history.customer == model.history.crowd) * 1.0)
    )
    without = replace(only_crowd, customers=replace(model.customers, pd=0 * model.customers.pd))
    exposed, whole = (total_orders(each, 50_000, 1).ravel() for each in (only_crowd, without))
    lost = 1 - exposed[whole > 0] / whole[whole > 0]
    levels, threshold = np.array([0.5, 0.9, 0.99]), stats.norm.ppf(1 - 0.7 ** (1 / 12))
    vasicek = stats.norm.cdf((threshold + 0.6 * stats.norm.ppf(levels)) / 0.8)
    assert np.quantile(lost, levels) == pytest.approx(vasicek, rel=0.05)


@pytest.mark.parametrize(
    ("values", "keys", "liabilities"),
    [({}, {}, 3000), ({"leaving_hazard": 0.003, "level_sd": 0.01}, {"sales_lag": 2, "unrated": "BB"}, 1500)],
)
def test_a_rare_pd_agrees_with_a_long_plain_run(values, keys, liabilities):
    model = without_floor(model_of(values=values, **FEW_KEYS, **keys))
    simulator = engine.prepare(with_firm(model, liabilities=liabilities), 1)
    weighted = engine.run(simulator, 200, 16).batches(kernel.DEFAULTED)
    plain = engine.run(simulator, 2000, 16, tilted=False, purpose="plain").batches(kernel.DEFAULTED)
    (mean, error), (target, target_error) = mean_and_error(weighted), mean_and_error(plain)
    assert target_error < 0.1 * target < 0.001
    assert mean == pytest.approx(target, abs=4 * np.hypot(error, target_error))
    assert error**2 * 200 < target_error**2 * 2000 / 3


def test_a_silence_lowers_expected_orders_by_degrees_unless_the_study_says_that_nobody_has_left():
    def expected(silence, **keys):
        orders = np.full((1, 36), 100.0)
        model = model_of(ledger(orders[:, : 36 - silence]), as_of="2017-12", **keys)
        return expectation.surviving_orders(model)[0, 0].sum()

    year = np.array([expected(silence) for silence in range(8)])
    assert np.all(np.diff(year) < 0)
    assert year[-1] < 0.01 * year[0] < 0.02 * year[1]
    assert year[0] > expected(7, find_lost_customers=False) > 0.4 * year[0]  # It is there, but orders less often.


def year_ahead(orders, values=None, **keys):
    return expectation.surviving_orders(model_of(ledger(orders), values, **keys))[0].sum(axis=1)


def test_a_firm_that_sold_every_month_has_stopped_after_a_few_empty_ones_and_a_quarterly_biller_has_not():
    def trading(orders, silence, **keys):
        month = str(pd.Period("2016-12") + silence)
        return model_of(ledger(orders), {"stopping_hazard": 0.015}, as_of=month, **keys).arrivals.trading.item()

    monthly, quarterly = np.ones((200, 24)), np.tile([0.0, 0.0, 1.0], (200, 8))
    # After 23 months of sales, a gap of one month has the chance 1 / 25, by Laplace's rule of succession.
    stopping = -np.expm1(-0.015 / 12)
    assert trading(monthly, 1) == pytest.approx(1 / (1 + stopping / ((1 - stopping) / 25)))
    assert trading(monthly, 0) == trading(monthly, 6, find_lost_customers=False) == 1
    assert trading(monthly, 6) < 0.01
    assert trading(quarterly, 2) > 0.99


def test_the_crowds_silence_counts_though_a_key_account_goes_on():
    def of_crowd(silence):
        orders = np.vstack([np.full(36, 50.0), np.ones((200, 1)) * (np.arange(36) < 36 - silence)])
        return year_ahead(orders, {"stopping_hazard": 0.015}, min_customers=1)[-2]

    years = np.array([of_crowd(silence) for silence in range(7)])
    assert np.all(np.diff(years) < 0)
    assert years[-1] < 0.01 * years[0]


def test_a_silence_that_ends_the_ledger_teaches_whether_the_firm_trades_and_not_how_its_customers_order():
    years = blocks_of(read(LINES, as_of="2018-10"))[0].years
    assert years.months[years.month[years.trading].max()] == "2018-04"
    assert years.gaps.silence[-7:].tolist() == [0, 0, 1, 2, 3, 4, 5]


@pytest.mark.parametrize("seed", range(5))
def test_erasing_recent_sales_lowers_the_forecast_by_degrees(seed):
    orders = churning_orders(12, 30, np.random.default_rng(seed), frequency=0.5, sd=1.0)
    values = {"stopping_hazard": 0.015}
    years = [year_ahead(orders * (np.arange(30) < 30 - erased), values, as_of="2017-06").sum() for erased in range(7)]
    assert np.all(np.diff(years) < 0)


def test_a_firm_that_sells_to_each_customer_once_wins_more_new_business_than_one_with_lasting_customers():
    def gain(orders, **keys):
        return year_ahead(orders, **keys)[-1] / year_ahead(orders, {"turnover_slope": 0.0}, **keys)[-1]

    assert gain(100 * np.eye(24), min_customers=24) == pytest.approx(4**0.3)
    assert gain(np.full((3, 24), 100.0)) == pytest.approx((4 * 0.13 / (1 - 0.87**24)) ** 0.3)


def test_a_lone_outlier_counts_as_three_of_the_next_largest_and_is_named():
    def with_orders(*amounts):
        orders = np.full((1, 24), 100.0)
        orders[0, 20 : 20 + len(amounts)] = amounts
        return orders

    assert year_ahead(with_orders(1e4)) == pytest.approx(year_ahead(with_orders(300)))
    assert year_ahead(with_orders(1e4, 1e4))[0] > 10 * year_ahead(with_orders(300))[0]
    (note,) = outlier_notes(read(ledger(with_orders(1e4))).book)
    assert "C01 in 2016-09, 10,000," in note
    assert "count it as 300;" in note
    assert not outlier_notes(read(ledger(with_orders(300))).book)


def test_a_lower_last_month_lowers_the_forecast():
    orders = np.full((1, 14), 10.0)
    orders[0, [3, 12]] = 1000
    years = [year_ahead(orders, last_month_scale=scale) for scale in (0.5, 1.0, 1.5)]
    assert np.all(np.diff(years, axis=0)[:, [0, -1]] > 0)


def test_a_study_that_states_a_prior_for_the_uplift_of_release_0_2_is_warned_and_not_refused():
    case = real_ledger_case(LINES, sections={"priors": {"orders.uplift": {"dist": "normal", "mean": 1, "sd": 0.1}}})
    vet_priors(case.study.sections.priors, {each.name: each for each in blocks_of(read(LINES))}, case.study.error)
    found = MODEL.assess(case.inputs["orders"], case.parameters, {}, case.context(Clock()))
    assert [check.verdict for check in found.checks if check.name == "orders.priors"] == ["warn"]


def test_a_stated_rate_of_leaving_and_named_losses_override_the_fit():
    largest = read(LINES).book.series[0]
    model = model_of(leaving_rate=0.1, lost_customers=[largest])
    assert expectation.staying(model)[0, :-2, -1] == pytest.approx(0.9)
    assert not expectation.surviving_orders(model)[0, 0].any()


def test_orders_that_have_stopped_since_the_accounts_sink_the_firm():
    def default_probability(as_of):
        case = real_ledger_case(LINES, as_of=as_of, accounts_date="2018-04", liabilities=2000, closure_value=0)
        return simulate_case(case, case.context(Clock(), detail="draws", paths=10_000))["orders"].estimates["orders.pd"]

    assert default_probability("2018-04").by_draw.mean() < 0.2
    assert default_probability("2018-10").by_draw.mean() > 0.9


def test_stresses_count_and_naming_a_small_customer_alone_is_no_gain_or_loss():
    case = real_ledger_case(LINES, liabilities=3000, **FEW_KEYS)
    context = case.context(Clock(), detail="figures", paths=100_000)
    base = simulate_case(case, context)
    largest, small = case.inputs["orders"].book.series[0], read(LINES, min_customers=20).book.series[19]

    def changed(**keys):
        scenario = real_ledger_case(LINES, liabilities=3000, **FEW_KEYS, **keys)
        return simulate_case(scenario, replace(context, base=base))["orders"]

    before = base["orders"].estimates["orders.pd"].by_draw.mean()
    for keys in ({"order_scale": 0.9}, {"last_month_scale": 0.7}, {"downgrade": 9}, {"given_default": largest}):
        assert changed(**keys).estimates["orders.pd"].by_draw.mean() > 1.1 * before, keys

    def opening_value(**keys):
        pair = changed(**keys).state.case.draws
        return engine.prepare(pair.model, 1, pair.base, tilted=False).opening.asset_value.mean()

    assert opening_value(customers=pd.DataFrame({"customer": [small], "rating": "BBB"})) == pytest.approx(6500)
    for keys in ({"downgrade": 9}, {"leaving_rate": 0.5}):
        loss = 6500 - opening_value(**keys)
        assert 6500 - opening_value(order_scale={small: 1.0}, **keys) == pytest.approx(loss, rel=0.1)
        assert loss > 100


def test_monitor_does_not_know_of_a_loss_before_the_last_order():
    orders = steady_orders(3, 36, np.random.default_rng(0))
    orders[0, 30:] = 0
    inputs = read(ledger(orders), lost_customers=["c01"])
    lost = [MODEL.at_month(inputs, month, "2017-01")["orders"]["lost_customers"] for month in ("2017-05", "2017-06")]
    assert lost == [[], ["c01"]]


def test_the_monitors_correlation_is_with_the_last_twelve_months_orders():
    totals = pd.DataFrame(
        {"month": pd.period_range("2020-01", periods=16, freq="M").astype(str), "orders": np.arange(16.0) ** 2}
    )
    pds = [0.4, 0.1, 0.2, 0.05]
    monitored = pd.DataFrame(
        {"month": totals["month"][12:], "figure": "orders.pd", "calibration": "fixed", "mean": pds}
    )
    years = [totals["orders"][end - 11 : end + 1].sum() for end in range(12, 16)]
    found = pd_against_orders(monitored, totals).exhibits["orders.pd_and_orders"]
    assert found["correlation"].item() == pytest.approx(stats.pearsonr(pds, years).statistic)
    assert not pd_against_orders(monitored.assign(mean=0.1), totals).exhibits
