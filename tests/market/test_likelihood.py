"""The likelihood, the filter and the maximum-likelihood challenger, against plain and slow calculations."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from scipy import optimize, stats
from scipy.special import logsumexp
from support.market import black_scholes, block, history, peak_bytes, prices, read, real_series

from firmrisk.inference.market.likelihood import maximum_likelihood
from firmrisk.simulate.market import latent


def dynamics(volatility, drift=0.05, noise=0.0, count=1):
    return latent.Dynamics(*(np.full(count, each, dtype=float) for each in (volatility, drift, noise)))


def duan(table, volatility, drift=None):
    """The log density of the log equity, with a root search for each day. No drift means the best one."""
    terms = [(row.debt, volatility, row.rate, row.maturity) for row in table.itertuples()]
    assets = np.array(
        [
            optimize.brentq(lambda a, e=e, t=t: black_scholes(a, *t)[0] - e, e, e + 2 * t[0], xtol=1e-12)
            for e, t in zip(table["equity"], terms, strict=True)
        ]
    )
    delta = black_scholes(assets, table["debt"], volatility, table["rate"], table["maturity"])[1]
    returns, step = np.diff(np.log(assets)), np.diff(table["time"])
    growth = returns.sum() / step.sum() if drift is None else drift - volatility**2 / 2
    jacobian = np.log(assets * delta / table["equity"]).to_numpy()[1:]
    return stats.norm.logpdf(returns, growth * step, volatility * np.sqrt(step)) - jacobian


def test_the_likelihood_is_duans():
    rng = np.random.default_rng(0)
    table = prices(30, assets=90)[["equity"]].assign(
        time=np.cumsum(rng.uniform(0.002, 0.01, 30)),
        debt=np.repeat([100, 110], 15),
        rate=rng.uniform(0.01, 0.02, 30),
        maturity=np.linspace(2, 1, 30),
    )
    series = read(history(table, debt=None, rate=None)).history.series
    found = latent.forecasts(series, dynamics(0.25)).log_density[:, 0]
    assert found == pytest.approx(np.delete(duan(table, 0.25, 0.05), 14), abs=1e-6)


def test_the_kalman_filter_agrees_with_the_exact_filter_on_a_grid():
    noise, volatility = 0.03, 0.2
    table = prices(60, noise=noise, assets=105)
    series = read(history(table)).history.series
    grid = np.linspace(np.log(70), np.log(150), 1500)
    seen = stats.norm.logpdf(
        np.log(table["equity"].to_numpy())[:, None],
        np.log(black_scholes(np.exp(grid), 100, volatility, 0.02, 1)[0]),
        noise,
    )
    move = stats.norm.pdf(grid[:, None] - grid, (0.05 - volatility**2 / 2) / 252, volatility / np.sqrt(252))
    belief, total = np.exp(seen[0] - logsumexp(seen[0])), 0.0
    for day in seen[1:]:
        belief = move @ belief * (grid[1] - grid[0]) * np.exp(day)
        total, belief = total + np.log(belief.sum()), belief / belief.sum()
    draws = dynamics(volatility, noise=noise)
    assert latent.forecasts(series, draws).log_density.sum() == pytest.approx(total, abs=0.1)
    mean, sd = latent.today(series, draws)
    exact_sd = np.sqrt(belief @ (grid - belief @ grid) ** 2)
    assert (mean[0] + np.log(100), sd[0]) == pytest.approx((belief @ grid, exact_sd), abs=0.03 * exact_sd)


def test_the_smoothed_path_covers_the_true_assets():
    table = prices(2000, noise=0.04)
    series = read(history(table)).history.series
    paths = 100 * np.exp(latent.paths(series, dynamics(0.2, noise=0.04, count=300), np.random.default_rng(0)))
    lower, upper = np.quantile(paths, [0.05, 0.95], axis=1)
    assert np.mean((lower < table["truth"]) & (table["truth"] < upper)) == pytest.approx(0.9, abs=0.03)
    assert np.std(np.diff(np.log(paths), axis=0)) * np.sqrt(252) == pytest.approx(0.2, rel=0.03)


@pytest.mark.parametrize("noise", [False, True])
def test_the_table_matches_the_likelihood_wherever_the_prior_leads(noise):
    debt = pd.DataFrame({"date": ["2020-01-01", "2020-06-30"], "debt": [100, 115]})
    found, rng = block(history(prices(250), debt=debt, noise=noise)), np.random.default_rng(0)
    for _ in range(15):
        replica, truth = found.replicate(rng)
        assert replica.table_error(truth) < 1e-3


def test_many_draws_are_interpolated_without_loss():
    series = read(history(prices(50, assets=80))).history.series
    volatility = np.geomspace(0.02, 1, 200)
    np.testing.assert_allclose(
        latent.implied_by_draws(series, volatility), latent.implied(series, volatility), atol=1e-7
    )


@pytest.mark.parametrize(
    ("name", "day", "volatility"),
    [("leh", "2006-12-29", 0.0239), ("leh", "2008-06-30", 0.0406), ("leh", None, 0.0465), ("jpm", None, 0.0453)],
)
def test_maximum_likelihood_on_a_year_of_a_banks_prices(reference_data, name, day, volatility):
    series = read(real_series(reference_data, name, as_of=day, window=252)).history.series
    assert round(maximum_likelihood(series, noise=False).volatility[0], 4) == volatility


@pytest.mark.parametrize(
    ("name", "step", "volatility", "drift", "error"),
    [
        ("dtd_test_mle_input", 0.1, 0.1013221879, 0.0805287002, 5e-8),  # As the DtD package publishes them.
        ("radioshack_adjclose", 1 / 250, 0.260750, -0.209935, 1e-6),
        ("leh", 1 / 252, 0.32610, 0.04916, 1e-5),
        ("jpm", 1 / 252, 0.10595, 0.14434, 1e-5),
    ],
)
def test_maximum_likelihood_with_equal_steps_and_every_return(reference_data, name, step, volatility, drift, error):
    series = read(real_series(reference_data, name, skip_debt_steps=False)).history.series
    best = maximum_likelihood(replace(series, step=np.full(len(series), step)), noise=False)
    assert (best.volatility[0], best.drift[0]) == pytest.approx((volatility, drift), abs=error)


def test_a_debt_that_changes_on_every_row(reference_data):
    """DtD publishes only its iterative estimate for this series, and the likelihood peaks elsewhere."""
    table = pd.read_csv(reference_data / "credit" / "dtd_test_iterative_input.csv")
    inputs = read(real_series(reference_data, "dtd_test_iterative_input"))
    plain = optimize.minimize_scalar(
        lambda sigma: -duan(table, sigma).sum(), bounds=(0.1, 0.5), options={"xatol": 1e-4}
    )
    assert maximum_likelihood(inputs.history.series, noise=False).volatility[0] == pytest.approx(plain.x, abs=1e-4)
    assert [check.name for check in inputs.findings.checks] == ["market.debt_steps"]


def test_todays_assets_are_filtered_without_keeping_every_day():
    series, draws = read(history(prices(250))).history.series, dynamics(0.2, noise=0.01, count=2000)
    assert peak_bytes(lambda: latent.today(series, draws)) < 6 * (250 * 2000 * 8)
