"""The changing model's density, filter and outlook, against plain and slow calculations. Nothing is sampled."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from scipy import optimize, stats
from scipy.special import logsumexp
from support.market import black_scholes, block, history, peak_bytes, prices, read

from firmrisk.inference import graphs
from firmrisk.inference.libraries import pt
from firmrisk.simulate.market import latent
from firmrisk.simulate.market.changing import filtering
from firmrisk.simulate.market.changing.months import Months, log_likelihood, simulate_history
from firmrisk.simulate.market.changing.outlook import Outlook
from firmrisk.simulate.market.changing.process import Process, draw_states
from firmrisk.simulate.market.position import Position
from firmrisk.simulate.market.realised import realised_along, realised_at_constant

LONG_RUN, VARIABILITY, PERSISTENCE, FREEDOM, DRIFT = 0.2, 0.5, 0.85, 5.0, 0.04


def process(count=1, variability=VARIABILITY, freedom=FREEDOM):
    return Process(*(np.full(count, each) for each in (LONG_RUN, variability, PERSISTENCE, freedom, DRIFT)))


def plain_density(table, states):
    """Each return's log density, for months of 21 days counted back from the last, and a debt of 100 due in a year."""
    found = []
    for day in range(1, len(table)):
        state = states[-1 - (len(table) - 1 - day) // 21]
        kept = PERSISTENCE ** np.arange(1, 13)
        ahead = stats.lognorm(2 * VARIABILITY * np.sqrt(1 - kept**2), scale=np.exp(2 * VARIABILITY * kept * state))
        terms = (100, LONG_RUN * np.sqrt(ahead.mean().mean()), table["rate"][day], 1)
        before, after = (
            optimize.brentq(lambda a, e=e, t=terms: black_scholes(a, *t)[0] - e, e, e + 200, xtol=1e-12)
            for e in table["equity"][day - 1 : day + 1]
        )
        sigma = LONG_RUN * np.exp(VARIABILITY * state)
        law = stats.t(FREEDOM, (DRIFT - sigma**2 / 2) / 252, sigma * np.sqrt((1 - 2 / FREEDOM) / 252))
        elasticity = after * black_scholes(after, *terms)[1] / table["equity"][day]
        found.append(law.logpdf(np.log(after / before)) - np.log(elasticity))
    return np.array(found)


def test_the_three_forms_of_the_density_are_the_plain_one():
    table, states = prices(50, assets=105).assign(rate=np.linspace(0.01, 0.03, 50)), np.array([0.7, -1.1, 1.4])
    found, expected = block(history(table, rate=None, volatility_model="changing")), plain_density(table, states)
    assert log_likelihood(found.months, process(), states[:, None])[:, 0] == pytest.approx(expected, abs=1e-4)
    for build in (found.pymc, found.sampled):
        assert log_density(found, build, states) == pytest.approx(expected.sum(), abs=1e-3)


def log_density(found, build, states):
    """A PyMC model's log density of the ``states`` and the prices, less the plain one of the states."""
    values = dict(zip(found.priors, (LONG_RUN, VARIABILITY, PERSISTENCE, FREEDOM), strict=False))
    values["sharpe_ratio"] = (DRIFT - found.series.rate.mean()) / LONG_RUN
    of_states = stats.multivariate_normal(cov=PERSISTENCE ** np.abs(np.subtract.outer(range(3), range(3))))
    with graphs.interpreted():
        model = build()
        free = model.free_RVs[-1]  # The states, or the states plus a shift.
        given = {model[name]: value for name, value in values.items()} | {free: np.zeros(3)}
        values[free.name] = states - (1 * model["volatility_z"]).eval(given, on_unused_input="ignore")
        point = {}
        for name, value in values.items():
            transform = model.rvs_to_transforms[model[name]]
            if transform is not None:
                value = transform.forward(pt.as_tensor(np.float64(value)), *model[name].owner.inputs).eval()
            point[model.rvs_to_values[model[name]].name] = value
        total = model.compile_logp([free, *model.observed_RVs, *model.potentials], jacobian=False)(point)
    return total - of_states.logpdf(states)


def long_months(series):
    """Prices on every day of the year, and a distant maturity that draws nearer."""
    return replace(series, step=series.step * 252 / 365, maturity=np.linspace(5, 4.8, len(series)))


def test_the_faster_form_holds_for_long_months_and_a_distant_maturity():
    found = block(history(prices(70, assets=105), volatility_model="changing"))
    found, states = replace(found, series=long_months(found.series)), np.array([0.7, -1.1, 4.0])
    expected = log_likelihood(found.months, process(), states[:, None]).sum()
    assert log_density(found, found.sampled, states) == pytest.approx(expected, abs=1e-7)


def test_the_error_of_the_table_is_tiny_and_a_wrong_table_is_found_out():
    table, states = prices(50, assets=105).assign(rate=np.linspace(0.01, 0.03, 50)), np.array([0.7, -1.1, 1.4])
    found = block(history(table, rate=None, volatility_model="changing"))
    exact = log_likelihood(found.months, process(), states[:, None], exact=True)[:, 0]
    assert exact == pytest.approx(plain_density(table, states), abs=1e-7)

    draws = dict(zip(found.priors, np.array([[LONG_RUN, VARIABILITY, PERSISTENCE, FREEDOM]]).T, strict=False))
    draws |= {"volatility_z": states[None], "sharpe_ratio": np.zeros(1)}
    assert 0 < found.table_error(draws) < 1e-3
    found.months.table[0][:] *= 1.05
    assert found.table_error(draws) > 0.1


def test_each_draw_is_filtered_as_it_would_be_alone():
    rng, series, count = np.random.default_rng(0), read(history(prices(130))).history.series, 300
    draws = replace(process(count), variability=rng.uniform(0.2, 0.9, count), long_run=rng.uniform(0.1, 0.4, count))
    scores, some = rng.normal(size=count), np.arange(0, count, 30)
    alone = [filtering.state_today(series, draws[[each]], scores[[each]])[0] for each in some]
    assert filtering.state_today(series, draws, scores)[some] == pytest.approx(alone, abs=0.02)


def test_the_finest_grid_takes_little_more_memory_than_its_transitions():
    series, lasting = read(history(prices(130))).history.series, replace(process(20), persistence=np.full(20, 0.9999))
    assert peak_bytes(lambda: filtering.state_today(series, lasting, np.zeros(20))) < 1.6 * (20 * 401**2 * 8)


@pytest.mark.parametrize("changed", [lambda series: series, long_months])
def test_the_filter_agrees_with_weighted_draws_of_the_states(changed):
    shocks = np.random.default_rng(0).standard_t(5, 64) * np.repeat([0.5, 1.5], 32)
    series, count = changed(read(history(prices(shocks=shocks, assets=110))).history.series), 40_000
    rng, months = np.random.default_rng(1), Months(series)
    states = draw_states(process(count), rng.standard_normal(count), months.count, rng)
    weights = log_likelihood(months, process(count), states).sum(axis=0)
    assert filtering.forecast_densities(series, process()).sum() == pytest.approx(
        logsumexp(weights) - np.log(count), abs=0.1
    )
    scores = np.array([-1.5, 0, 1.5])
    expected = np.quantile(
        states, stats.norm.cdf(scores), axis=1, weights=np.exp(weights - weights.max()), method="inverted_cdf"
    )
    assert filtering.past_states(months, process(3), scores) == pytest.approx(expected.T, abs=0.05)
    assert filtering.state_today(series, process(3), scores) == pytest.approx(expected[:, -1], abs=0.05)


def test_a_replicated_history_has_standard_normal_residuals():
    debt = pd.DataFrame({"date": ["2020-01-01", "2023-06-30"], "debt": [100, 80]})
    series = read(history(prices(2000, assets=200), debt=debt)).history.series
    log_equity, _ = simulate_history(series, process(), np.random.default_rng(0))
    residuals = filtering.residuals(replace(series, log_equity=log_equity), process())[:, 0]
    assert stats.kstest(residuals, "norm").pvalue > 0.01
    assert abs(np.corrcoef(np.abs(residuals[1:]), np.abs(residuals[:-1]))[0, 1]) < 3 / np.sqrt(2000)


def test_with_no_variability_and_normal_tails_the_forecasts_are_the_constant_models():
    series = read(history(prices(100, assets=105))).history.series
    constant = latent.forecasts(series, latent.Dynamics(np.array([LONG_RUN]), np.array([DRIFT]), np.zeros(1)))
    limit = process(variability=1e-9, freedom=1e9)
    assert filtering.forecast_densities(series, limit) == pytest.approx(constant.log_density, abs=1e-4)
    assert filtering.residuals(series, limit) == pytest.approx(constant.residual, abs=1e-4)


def firm(law, assets, state=0.5, batches=2000, **keys):
    """A firm with a debt of 100, whose PD is measured over a year."""
    state, one = np.array([state]), np.ones(1)
    outlook = Outlook(law, state, law.expected_volatility(state, 1.0), 1 / 252, 0, batches)
    return Position(assets * one, outlook.valuation, law.drift, 100 * one, one, one, one, one, outlook=outlook, **keys)


@pytest.fixture(scope="module")
def day_by_day():
    """On 100,000 plain paths: the variance of the log assets, their least growth, and their realised volatility."""
    rng, count = np.random.default_rng(0), 100_000
    state, (variance, growth, least, squares) = np.full(count, 0.5), np.zeros((4, count))
    for _ in range(12):
        state = PERSISTENCE * state + np.sqrt(1 - PERSISTENCE**2) * rng.standard_normal(count)
        monthly = (LONG_RUN * np.exp(VARIABILITY * state)) ** 2
        for _ in range(21):
            daily = monthly / 252 * (FREEDOM - 2) / rng.chisquare(FREEDOM, count)  # This makes the return a t.
            move = rng.normal((DRIFT - monthly / 2) / 252, np.sqrt(daily))
            variance, growth, squares = variance + daily, growth + move, squares + move**2
            least = np.minimum(least, growth)
    return variance, least, np.sqrt(squares)


@pytest.mark.parametrize("assets", [110, 160, 300])
def test_the_pd_is_that_of_variances_simulated_day_by_day(day_by_day, assets):
    variance = day_by_day[0]
    pds = stats.norm.cdf(np.log(100 / assets), DRIFT - variance / 2, np.sqrt(variance))
    assert firm(process(), assets).pd[0] == pytest.approx(pds.mean(), abs=3 * stats.sem(pds))


@pytest.mark.parametrize("assets", [110, 160, 300])
def test_first_passage_is_a_little_above_that_of_daily_closes(day_by_day, assets):
    """The formula also counts touches between closes, which add 5% to 15% here."""
    touched = np.mean(day_by_day[1] < np.log(100 / assets))
    assert touched < firm(process(), assets, first_passage=True).pd[0] < 1.2 * touched


def test_the_future_volatility_is_that_of_assets_simulated_day_by_day(day_by_day):
    means, found = realised_along(firm(process(), 150).paths, 0.9)
    expected = [day_by_day[2].mean(), *np.quantile(day_by_day[2], [0.05, 0.5, 0.95])]
    assert [means.mean(), found.lower, found.median, found.upper] == pytest.approx(expected, rel=0.01)


def test_a_constant_volatility_is_realised_as_a_chi_distribution():
    means, found = realised_at_constant(np.array([0.3]), np.array([63.0]), 0.9)
    law = stats.chi(63, scale=0.3 / np.sqrt(63))
    expected = [law.mean(), law.std(), *law.ppf([0.05, 0.5, 0.95])]
    assert [means[0], found.sd, found.lower, found.median, found.upper] == pytest.approx(expected, rel=1e-6)


@pytest.mark.parametrize("first_passage", [False, True])
def test_with_no_variability_and_normal_tails_the_pd_is_mertons(first_passage):
    limit = firm(process(variability=1e-9, freedom=1e9), 180, batches=200, first_passage=first_passage)
    assert limit.pd[0] == pytest.approx(limit.select(slice(None)).pd[0], rel=1e-3)
    found, expected = (
        realised_along(limit.paths, 0.9)[1],
        realised_at_constant(np.array([0.2]), np.array([252]), 0.9)[1],
    )
    assert (found.lower, found.upper) == pytest.approx((expected.lower, expected.upper), rel=0.005)
