"""The loss engine against published tables, closed forms and exact convolutions."""

import itertools

import numpy as np
import pandas as pd
import pytest
from scipy import stats

from firmrisk.data.parameters import stream
from firmrisk.simulate.book import sampling
from firmrisk.simulate.book.attribution import uncertainty_shares
from firmrisk.simulate.book.draws import levels, pairing
from firmrisk.simulate.book.model import LossModel, Values, irb_capital, lifetime_pd
from firmrisk.simulate.book.sampling import plan_for
from firmrisk.simulate.book.tail import simulate_loss
from firmrisk.simulate.figures import summarise

NODES, WEIGHTS = np.polynomial.hermite_e.hermegauss(60)
WEIGHTS = WEIGHTS / WEIGHTS.sum()


def known(pds, losses, correlation, sectors=None, between=0.5):
    values = Values(np.asarray(pds, float), np.asarray(losses, float), correlation, between)
    return LossModel(np.zeros(len(pds), int) if sectors is None else np.asarray(sectors), values, lambda _: values, 1)


def simulated(model, seed=1, precision=None):
    loss = simulate_loss(model, plan_for(model, seed), precision)
    return loss, {name: summarise(each, 0.9) for name, each in loss.estimates().items()}


def convolved(pds, losses, rho, factors):
    """``(factor, loss)``: the exact law of whole-number losses, given each row of the firms' factors."""
    given = stats.norm.cdf((stats.norm.ppf(pds) - np.sqrt(rho) * factors) / np.sqrt(1 - rho))
    law = np.zeros((len(given), sum(losses) + 1))
    law[:, 0] = 1
    for chance, loss in zip(given.T, losses, strict=True):
        law = law * (1 - chance[:, None]) + np.roll(law, loss, axis=1) * chance[:, None]
    return law


def var_and_es(law, tail):
    var = int(np.argmax(1 - law.cumsum() <= tail))
    return var, var + (law * np.maximum(np.arange(len(law)) - var, 0)).sum() / tail


@pytest.mark.parametrize(
    ("pd_", "rho", "exact"), [(0.0006, 0.0258, (14, 21)), (0.005, 0.038, (109, 155)), (0.075, 0.0921, (1620, 2209))]
)
def test_ten_thousand_like_firms_have_the_quantiles_of_mcneil_frey_and_embrechts_table_8_4(pd_, rho, exact):
    loss, _ = simulated(known(np.full(10_000, pd_), np.ones(10_000), rho))
    for tail, defaults in zip((0.05, 0.01), exact, strict=True):
        assert loss.distribution.quantile(tail) == pytest.approx(defaults, rel=0.01, abs=1)
    assert np.ptp(loss.contributions(0.01)) == 0


@pytest.mark.parametrize(
    ("bank", "adjustment", "var", "es"),
    [
        ("CAF", 7.288, 21.887, 23.476),
        ("ADB", 4.530, 13.650, 15.394),
        ("AfDB", 5.260, 19.703, 21.768),
        ("IDB", 5.969, 17.663, 19.086),
    ],
)
def test_the_development_banks_have_their_recomputed_figures(reference_data, bank, adjustment, var, es):
    """Books of Lütkebohmert, Sester and Shen. The figures are by quadrature and convolution, in % of exposure."""
    loans = pd.read_csv(reference_data / "book/mdb_loan_books_2022.csv").query("bank == @bank")
    _, found = simulated(known(loans["pd"], 45 * loans["exposure"] / loans["exposure"].sum(), None))
    assert (found["var_999"].mean, found["es_999"].mean) == pytest.approx((var, es), rel=0.01)
    assert abs(found["granularity_999"].mean - adjustment) <= 3 * found["granularity_999"].mcse + 0.0005


def test_capital_gives_basels_corporate_risk_weights(reference_data):
    table = pd.read_csv(reference_data / "book/basel_risk_weights.csv")
    weights = 1250 * irb_capital(table["pd"].to_numpy(), 0.45, 2.5)
    assert weights == pytest.approx(table["corporate_recomputed_pct"], abs=5e-5)
    assert weights == pytest.approx(table["corporate_rw_pct"], abs=0.01)  # One unit of the last printed digit.


def test_capital_is_zero_at_certainty_has_no_pole_and_holds_the_maturity_within_one_to_five():
    assert irb_capital(np.array([0.0, 1.0]), 0.45, 2.5).tolist() == [0, 0]
    tiny = irb_capital(np.geomspace(1e-9, 1e-5, 50), 0.45, 5)
    assert tiny.min() > 0
    assert (np.diff(tiny) > 0).all()
    short, one, five, long = irb_capital(np.full(4, 0.01), 0.45, np.array([0.2, 1, 5, 30]))
    assert short == one < five == long


def test_the_lifetime_pd_takes_each_years_hazard_then_the_last_and_a_part_year_in_proportion():
    hazards = np.tile([0.1, 0.2], (5, 1))
    expected = [0, 0.05, 0.1, 0.1 + 0.9 * 0.2 / 4, 1 - 0.9 * 0.8**2 * (1 - 0.2 / 2)]
    assert lifetime_pd(hazards, np.array([0, 0.5, 1, 1.25, 3.5])) == pytest.approx(expected)
    assert lifetime_pd(np.array([[0.0], [1.0], [1.0]]), np.array([3, 0.5, 3])).tolist() == [0, 0.5, 1]


@pytest.mark.slow
def test_a_small_book_with_uncertain_pds_and_correlation_is_within_three_errors_of_its_convolution():
    rng = np.random.default_rng(3)
    pds, losses = np.geomspace(0.002, 0.05, 12), rng.integers(20, 400, 12).tolist()
    states = list(itertools.product([0.5, 1.0, 2.5], [0.05, 0.2, 0.4]))
    laws = [WEIGHTS @ convolved(pds * times, losses, rho, NODES[:, None]) for times, rho in states]
    exact = [each for tail in (0.01, 0.001) for each in var_and_es(np.mean(laws, axis=0), tail)]
    own = sorted(var_and_es(law, 0.001)[0] for law in laws)
    scores = []
    for seed in range(20):
        drawn = [states[each] for each in np.random.default_rng(seed).integers(len(states), size=120)]
        values = [Values(pds * times, np.array(losses, float), rho, 0.5) for times, rho in drawn]
        model = LossModel(np.zeros(12, int), known(pds * 4 / 3, losses, 0.22).mean, values.__getitem__, len(values))
        found = simulated(model, seed)[1]
        names = ("var_99", "es_99", "var_999", "es_999")
        scores.append([(found[name].mean - true) / found[name].mcse for name, true in zip(names, exact, strict=True)])
        assert own[0] * 0.9 < found["var_999"].lower < own[2]
        assert own[-3] < found["var_999"].upper < own[-1] * 1.1
    assert (np.abs(scores) > 3).mean() <= 0.025  # A normal error would pass three SDs in 0.3% of the 80 figures.
    assert 0.4 < np.std(scores) < 1.3
    assert np.abs(np.mean(scores, axis=0)).max() < 3 / np.sqrt(20)


@pytest.mark.parametrize("large_share", [0.025, 100])
def test_sectors_and_contributions_agree_with_a_convolution_whether_firms_count_as_large_or_small(
    monkeypatch, large_share
):
    monkeypatch.setattr(sampling, "LARGE_SHARE", large_share)
    pds, sectors = np.tile([0.003, 0.01, 0.03], 10), np.repeat([0, 1], [20, 10])
    losses, between = np.random.default_rng(1).integers(5, 30, 30).tolist(), 0.3
    nodes, weights = np.polynomial.hermite_e.hermegauss(36)
    first, other = (each.ravel() for each in np.meshgrid(nodes, nodes))
    factors = np.column_stack([first, between * first + np.sqrt(1 - between**2) * other])[:, sectors]
    weights = np.outer(weights, weights).ravel() / weights.sum() ** 2
    law = weights @ convolved(pds, losses, 0.3, factors)
    var, es = var_and_es(law, 0.001)
    loss, found = simulated(known(pds, losses, 0.3, sectors, between), precision=0.006)
    assert abs(found["var_999"].mean - var) <= 3 * found["var_999"].mcse + 1e-9
    assert abs(found["es_999"].mean - es) <= 3 * found["es_999"].mcse

    parts = loss.contributions(0.001)
    assert parts.sum() == pytest.approx(found["es_999"].mean)
    in_tail = (np.arange(len(law)) > var) + (np.arange(len(law)) == var) * (0.001 - law[var + 1 :].sum()) / law[var]
    for firm in (0, 14, 29):
        defaulted = convolved(np.where(np.arange(30) == firm, 1, pds), losses, 0.3, factors)
        chance = stats.norm.cdf((stats.norm.ppf(pds[firm]) - np.sqrt(0.3) * factors[:, firm]) / np.sqrt(0.7))
        assert parts[firm] == pytest.approx(losses[firm] * (weights * chance) @ defaulted @ in_tail / 0.001, rel=0.12)


def test_one_rare_large_default_decides_the_shortfall_and_is_resolved():
    loss, found = simulated(known([1e-5, *[0.01] * 200], [100_000, *[1] * 200], 0.0), precision=0.1)
    rest = var_and_es(stats.binom.pmf(np.arange(201), 200, 0.01), 0.001 - 1e-5)
    assert abs(found["var_999"].mean - rest[0]) <= 3 * found["var_999"].mcse  # 7 is exceeded with a chance of 0.102%.
    assert found["es_999"].mean == pytest.approx(0.01 * 100_002 + 0.99 * rest[1], rel=0.01)
    assert loss.contributions(0.001)[0] == pytest.approx(1000, rel=0.01)


def test_the_error_spans_a_jump_of_the_quantile():
    found = simulated(known([0.001], [100], 0.2), precision=0.9)[1]["var_999"]
    assert (round(found.mean, 9) in (0, 100), found.mcse) == (True, pytest.approx(100 / 3))


@pytest.mark.parametrize("firms", [1, 60])
def test_certain_defaults_and_survivals_are_ordinary(firms):
    loss, found = simulated(known([0, 1, 0.5] * firms, [7, 3, 0] * firms, None))
    assert [found[name].mean for name in ("var_99", "es_999", "granularity_999")] == pytest.approx(
        [3 * firms, 3 * firms, 0], abs=1e-4
    )
    assert loss.contributions(0.001) == pytest.approx([0, 3, 0] * firms)


def test_the_number_of_threads_changes_nothing(monkeypatch):
    model = known(np.full(300, 0.02), np.random.default_rng(0).lognormal(size=300), None, np.arange(300) % 3)
    together = simulated(model, precision=0.1)[1]
    monkeypatch.setattr(sampling, "MOST_THREADS", 1)
    assert simulated(model, precision=0.1)[1] == together


def test_the_budget_of_a_fine_book_is_that_of_vasiceks_formula():
    def vasicek(pd_, lgd):
        return lgd * stats.norm.cdf((stats.norm.ppf(pd_) + np.sqrt(0.2) * 3.0902) / np.sqrt(0.8))

    pds, lgds = 0.01 + 0.02 * levels(1, "pd")[:128], 0.3 + 0.2 * levels(1, "lgd")[:128]
    ones = np.ones(4000)
    values = [Values(pd_ * ones, lgd * ones, 0.2, 0.5) for pd_, lgd in zip(pds, lgds, strict=True)]
    model = LossModel(np.zeros(4000, int), Values(0.02 * ones, 0.4 * ones, 0.2, 0.5), values.__getitem__, 128)
    shares = uncertainty_shares(model, plan_for(model, 1))
    of_pd, of_lgd = vasicek(pds, 0.4).var(), vasicek(0.02, lgds).var()
    assert list(shares) == ["pd", "lgd"]
    assert shares["pd"][0] == pytest.approx(of_pd / (of_pd + of_lgd), abs=0.04)


def test_firms_with_one_seed_share_the_templates_belief_and_nothing_else():
    price, own = (stats.norm.ppf(stream(1, key).random(4000)) for key in ("carbon.price", "market.debt"))
    probits = -2 + 0.3 * price + 0.4 * own

    def correlation(shared):
        pairs = [pairing(stats.norm.cdf(probits), np.arange(4000), shared, firm, (1, 1)) for firm in "AB"]
        return np.corrcoef(probits[pairs[0]], probits[pairs[1]])[0, 1]

    assert correlation([]) == pytest.approx(0, abs=0.1)
    assert correlation(["carbon.price"]) == pytest.approx(0.3**2 / 0.5**2, abs=0.1)
