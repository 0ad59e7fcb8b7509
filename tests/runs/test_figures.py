"""Parameter uncertainty and Monte Carlo error are kept apart."""

import numpy as np
import pytest
from scipy import signal

from firmrisk.data.results import Figure, Meaning
from firmrisk.models.precision import precision_check
from firmrisk.reports.numbers import number, shown
from firmrisk.simulate.budget import split_variance
from firmrisk.simulate.figures import Estimate, difference, summarise

NUMBER, PD = Meaning("value", "number"), Meaning("PD", "probability")


def test_the_interval_is_cleared_of_simulation_noise():
    rng = np.random.default_rng(0)
    noisy = rng.normal(10, 1, (20_000, 1)) + rng.normal(0, 2, (20_000, 4))
    figure = summarise(Estimate(NUMBER, noisy), 0.9)
    assert (figure.lower, figure.upper, figure.sd) == pytest.approx((8.355, 11.645, 1), abs=0.06)


def test_known_parameters_give_no_interval_but_an_error():
    batches = np.random.default_rng(0).normal(5, 1, (1, 400))
    figure = summarise(Estimate(NUMBER, batches), 0.9)
    assert figure.lower == figure.mean == figure.upper
    assert (figure.sd, figure.mcse) == (0, pytest.approx(0.05, rel=0.1))


@pytest.mark.parametrize("draws", [1, 50])
def test_an_error_that_all_draws_share_counts_however_many_they_are(draws):
    assert summarise(Estimate(NUMBER, np.ones(draws), shared_error=0.3), 0.9).mcse == pytest.approx(0.3)


def test_the_error_of_the_mean_allows_for_correlated_draws():
    chains = signal.lfilter([1], [1, -0.8], np.random.default_rng(0).normal(size=(300, 4000)))
    figures = [summarise(Estimate(NUMBER, chain), 0.9) for chain in chains]
    spread = np.std([figure.mean for figure in figures])
    assert np.mean([figure.mcse for figure in figures]) == pytest.approx(spread, rel=0.15)


def test_shared_noise_cancels_in_a_difference():
    base = np.random.default_rng(0).normal(size=(100, 4))
    change = summarise(difference(Estimate(NUMBER, base + 0.001, 3.0), Estimate(NUMBER, base, 1.0)), 0.9)
    assert (change.mean, change.mcse, change.plug_in) == pytest.approx((0.001, 0, 2.0), abs=1e-12)


def test_a_figure_that_does_not_exist_is_none():
    assert summarise(Estimate(NUMBER, np.array([1.0, np.nan])), 0.9) == Figure(*[None] * 7)


def test_tiny_probabilities_keep_their_spread():
    figure = summarise(Estimate(PD, np.array([1e-200, 3e-200])), 0.9)
    assert figure.sd / 1e-200 == pytest.approx(2**0.5)


@pytest.mark.parametrize("noise", [0.0, 3.0])
def test_the_budget_matches_a_known_decomposition_whatever_the_noise(noise):
    """a + 2b + cd has variance 6, with total effects of 1, 4, 1 and 1."""
    rng = np.random.default_rng(0)
    draws, order = dict(zip("abcd", rng.normal(size=(4, 40_000)), strict=True)), rng.permutation(40_000)
    paths = rng.normal(0, noise, (40_000, 4))

    def estimate(a, b, c, d):
        return Estimate(NUMBER, (a + 2 * b + c * d)[:, None] + paths * (1 + 0.3 * a[:, None]))

    moved = {name: estimate(**{**draws, name: values[order]}) for name, values in draws.items()}
    parts = split_variance(estimate(**draws), moved).contributions
    assert [part.total_effect for part in parts.values()] == pytest.approx([1 / 6, 4 / 6, 1 / 6, 1 / 6], abs=0.02)
    assert [part.share for part in parts.values()] == pytest.approx([1 / 7, 4 / 7, 1 / 7, 1 / 7], abs=0.015)


def test_the_precision_check_grades_the_relative_error():
    def verdict(batches, leading=0):
        return precision_check("pd", Estimate(PD, np.array([batches])), 0.02, 1000, 100, leading).verdict

    assert verdict([0.0100, 0.0101] * 8) == "pass"
    assert verdict([0.005, 0.015] * 8) == "warn"
    assert verdict([0.0] * 15 + [0.1]) == "fail"
    assert verdict([0.0] * 16) == "warn"
    assert [verdict([5e-6, 15e-6] * 8, leading) for leading in (1e-5, 0.01)] == ["warn", "pass"]
    assert precision_check("pd", Estimate(PD, np.array([0.01])), 0.02, 0, 100) is None


@pytest.mark.parametrize(
    ("value", "kind", "error", "text"),
    [
        (0.0012345, "probability", 0.00003, "0.123%"),
        (0.0012345, "probability", 0.0004, "0.12%"),
        (3.7587e-40, "probability", None, "3.76e-40"),
        (0.955994, "probability", None, "95.60%"),
        (0.9999712, "probability", None, "99.99712%"),
        (0.99996, "probability", 0.002, ">99.9%"),
        (29565.219, "money", None, "29,565"),
        (29565.219, "money", 240, "29,600"),
        (-0.5, "number", 0.02, "-0.50"),
        (None, "money", None, "–"),
    ],
)
def test_digits_follow_the_monte_carlo_error(value, kind, error, text):
    assert number(value, kind, error) == text


def test_a_pd_is_never_shown_as_a_bare_zero():
    assert shown(Figure.exact(0.0), PD).lead == "too small to resolve"
