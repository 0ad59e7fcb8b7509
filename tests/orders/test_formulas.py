"""The order model's NumPy formulas against closed forms, SciPy and statsmodels. Nothing here is sampled."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from scipy import stats
from statsmodels.stats.diagnostic import acorr_ljungbox
from support import ledgers
from support.ledgers import ledger, read, steady_orders

from firmrisk.inference import densities, graphs
from firmrisk.inference.evidence.significance import upper_p
from firmrisk.inference.libraries import pm
from firmrisk.inference.orders.checks import forecasts, residuals
from firmrisk.inference.orders.checks.joint_defaults import all_default, joint_defaults
from firmrisk.inference.orders.paper import classical
from firmrisk.inference.orders.paper.amounts import paper_amounts
from firmrisk.inference.orders.paper.replicas import track
from firmrisk.inference.orders.paper.stability import ahead, largest_roots
from firmrisk.simulate.orders.paper.features import PAPER_SPANS, arrival_features, paper_weights, windows
from firmrisk.simulate.orders.paper.laws import paper_law


@pytest.fixture
def rng():
    return np.random.default_rng(0)


@pytest.fixture
def book(rng):
    orders = steady_orders(4, 40, rng, frequency=[1, 1, 0.8, 0.6])
    orders[0, 20] *= 100
    return read(ledger(orders), amounts="paper").book


def test_each_candidate_of_table_2_is_its_mean_of_log_changes(rng):
    logs = rng.normal(size=20)
    change = np.diff(logs)[::-1]
    by_hand = {"lag1": change[0], "lag12": change[11], "mean11_13": change[10:13], "mean12_14": change[11:14]}
    by_hand |= {f"mean{count}": change[:count] for count in (3, 6, 12)}
    found = paper_weights(list(PAPER_SPANS)) @ windows(logs, logs[0])[-1]
    assert found == pytest.approx([np.mean(by_hand[name]) for name in PAPER_SPANS])


def test_the_features_of_arrivals():
    ordered = np.array([[1] * 8 + [0, 1, 0, 1, 0, 0]])
    assert arrival_features(ordered)[0, -1] == pytest.approx([8 / 12, 2 / 6, 1 / 3, 0, 2])
    assert arrival_features(ordered)[0, 4] == pytest.approx([1, 1, 1, 1, 0])


@pytest.fixture
def replica(book, rng):
    """The paper's block with data from its prior, the truth, and the residuals at it."""
    block, truth = paper_amounts(book, ["lag1", "mean12_14", "mean12"]).replicate(rng)
    truth = densities.completed(block.pymc(), truth)
    beta = np.column_stack(
        [truth["orders.alpha"][0] / block.scale, *(truth[f"orders.beta_{n}"][0] for n in block.features)]
    )
    return block, truth, (beta[block.owner] * block.design).sum(axis=1)


def test_the_law_that_is_simulated_has_the_residuals_that_were_fitted(book, replica):
    block, truth, regression = replica
    law, fitted = paper_law(block.parameters(truth), book), paper_amounts(book, block.features).change - regression
    for series in range(len(book.series)):
        followed = track(law, book, series)
        assert (followed.logs - followed.expected)[followed.explained] == pytest.approx(fitted[block.owner == series])


def test_a_month_is_a_multivariate_normal_over_those_who_ordered(replica):
    block, truth, regression = replica
    sigma, rho, errors = truth["orders.sigma"][0], truth["orders.rho"][0], block.change - regression
    covariance = np.outer(sigma * rho, sigma * rho) + np.diag(sigma**2 * (1 - rho**2))

    def density(rows):
        owners = block.owner[rows]
        return stats.multivariate_normal(cov=covariance[np.ix_(owners, owners)]).logpdf(errors[rows])

    months = [np.flatnonzero(np.array(block.months) == month) for month in dict.fromkeys(block.months)]
    with graphs.interpreted():
        model = block.pymc()
        given = pm.do(model, {each: truth[each.name][0] for each in model.free_RVs})
        assert given.logp().eval() == pytest.approx(sum(map(density, months)))
    assert block.log_likelihood(truth)[0, 0] == pytest.approx(density(months[0]) - density(months[0][1:]))


def test_table_b1_lies_at_the_edge_of_stationarity(rng):
    table = ledgers.truth(ledgers.TABLE_B1)
    inputs = read(ledgers.paper_ledger(table, 31, rng), parameters=table)
    law = paper_law(inputs.fixed.parameters, inputs.book)
    for series, (_, lag12, mean12, *_) in enumerate(ledgers.TABLE_B1):
        polynomial = np.array([1, *[-mean12 / 12] * 11, -mean12 / 12 - lag12])
        assert largest_roots(law, series)[0] == pytest.approx(np.abs(np.roots(polynomial)).max())


def test_forecasts_of_a_random_walk_with_drift(rng):
    table = ledgers.truth([[0.02, 0, 0, 0.3, 0]])
    inputs = read(ledgers.paper_ledger(table, 20, rng), parameters=table)
    law = paper_law(inputs.fixed.parameters, inputs.book)
    followed = track(law, inputs.book, 0)
    mean, variance = ahead(law, 0, followed.lags[:, -1], 5)
    assert mean[0] == pytest.approx(followed.logs[-1] + 0.02 * np.arange(1, 6))
    assert variance[0] == pytest.approx(0.09 * np.arange(1, 6))


def test_joint_defaults_match_a_bivariate_normal():
    pds, loadings = np.array([[0.02, 0.05]]), np.array([[0.85, 0.9]])
    peer = stats.multivariate_normal(cov=[[1, 0.765], [0.765, 1]]).cdf(stats.norm.ppf(pds[0]))
    assert all_default(pds, loadings)[0] == pytest.approx(peer, rel=1e-4)
    independent = joint_defaults(["A", "B"], pds, 0 * loadings, 12, 0.9).iloc[0]
    assert [independent["mean"], independent["if_independent"]] == pytest.approx([0.001] * 2)


@pytest.mark.filterwarnings("ignore::FutureWarning")
def test_residual_statistics_match_statsmodels(rng):
    z = rng.normal(size=40).cumsum() * 0.2 + rng.normal(size=40)
    assert residuals.ljung_box(z) == pytest.approx(acorr_ljungbox(z, lags=[10])["lb_stat"].iloc[0])
    assert residuals.series_tests(z, fitted=True)["dickey_fuller_p"] == pytest.approx(
        sm.tsa.adfuller(z, 0, autolag=None)[1]
    )


def test_fitted_residuals_are_rejected_as_often_as_the_level_says_and_skewed_ones_are_caught(rng):
    def rejected(samples, **how):
        p_values = [residuals.series_tests(z, **how)["kolmogorov_smirnov_p"] for z in stats.zscore(samples, axis=1)]
        return np.mean(np.less(p_values, 0.1))

    normal, skewed = rng.normal(size=(300, 48)), rng.gamma(2, size=(50, 48))
    assert rejected(normal, fitted=True) == pytest.approx(0.1, abs=0.05)
    assert rejected(skewed, fitted=True) > 0.6 > rejected(skewed, fitted=False)


def test_a_simulated_p_value_follows_an_exponential_tail(rng):
    null = rng.exponential(size=4000)
    assert np.log([upper_p(x, null) for x in (1, 4, 9)]) == pytest.approx([-1, -4, -9], rel=0.15)


def test_crps_matches_the_closed_form_of_a_normal():
    sample = np.exp(0.5 * stats.norm.ppf((np.arange(20_000) + 0.5) / 20_000))
    closed = 0.5 * (1.2 * (2 * stats.norm.cdf(1.2) - 1) + 2 * stats.norm.pdf(1.2) - 1 / np.sqrt(np.pi))
    assert forecasts.log_crps(sample, np.exp(0.6)) == pytest.approx(closed, rel=1e-3)


def test_the_challenger_picks_the_papers_features_and_matches_least_squares(rng):
    table = ledgers.like_table_b6(8, rng)
    book = read(ledgers.paper_ledger(table, 120, rng), amounts="paper").book
    found = classical.least_squares_amounts(book)
    assert [name for name in PAPER_SPANS if found[f"orders.beta_{name}"].point.any()] == ["mean12", "lag12"]
    change = pd.Series(np.append(np.zeros(12), np.diff(np.log(book.orders[0]))))
    features = pd.concat([change.shift(12), change.shift().rolling(12).mean()], axis=1)[12:]
    peer = sm.OLS(change[12:].to_numpy(), sm.add_constant(features.to_numpy())).fit()
    ours = [found[f"orders.{name}"].point[0] for name in ("alpha", "beta_lag12", "beta_mean12", "sigma")]
    assert ours == pytest.approx([*peer.params, np.sqrt(peer.scale)])


def test_the_challengers_arrivals_match_a_logit_and_its_loadings_the_truth(rng):
    table = ledgers.truth([ledgers.TABLE_B4[0], [0, 0, -3, 0.01, 0, -2.5, 5.0]])
    book = read(ledgers.paper_ledger(table, 600, rng), amounts="paper", find_lost_customers=False).book
    steady, other = (book.series.index(name) for name in ("C01", "C02"))
    found = classical.likeliest_arrivals(book, np.zeros(2, dtype=bool))
    peer = sm.Logit(book.orders[other, 1:] > 0, sm.add_constant(arrival_features(book.orders)[other, 1:-1, 0]))
    ours = [found[f"orders.arrival_{name}"].point[other] for name in ("intercept", "slope")]
    assert ours == pytest.approx(peer.fit(disp=0).params, rel=1e-3)
    assert found["orders.arrival_intercept"].point[steady] == np.inf
    returns = ledgers.returns([0.9, 0.7, 0.5, 0.3], 20_000, rng).drop(columns="date")
    assert classical.one_factor(returns) == pytest.approx([0.9, 0.7, 0.5, 0.3], abs=0.02)


def test_the_exported_table_of_the_papers_estimates_is_one_that_a_study_reads(rng, tmp_path):
    lines = ledger(steady_orders(3, 48, rng, frequency=[1, 0.7, 0.1]))
    inputs = read(lines)
    (tmp_path / "fixed.csv").write_bytes(classical.stated_form(inputs, {})["fixed.csv"])
    stated = read(lines, parameters=str(tmp_path / "fixed.csv")).fixed.parameters
    assert stated["orders.sigma"].point == pytest.approx(
        classical.least_squares_amounts(inputs.book)["orders.sigma"].point
    )
    assert list(stated["orders.arrival_intercept"].labels["series"]) == ["C02"]
