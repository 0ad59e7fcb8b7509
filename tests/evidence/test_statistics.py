"""The statistics that the models share, against closed forms and libraries."""

import numpy as np
import pytest
from scipy import stats
from statsmodels.stats.diagnostic import acorr_ljungbox

from firmrisk.inference.evidence.scores import auc, crps
from firmrisk.inference.evidence.significance import kolmogorov_distance, lilliefors, ljung_box


def test_crps_of_a_normal_is_gneiting_and_rafterys():
    sample, outcomes = stats.norm.ppf((np.arange(20_000) + 0.5) / 20_000), np.array([0.0, 1.5])
    exact = outcomes * (2 * stats.norm.cdf(outcomes) - 1) + 2 * stats.norm.pdf(outcomes) - np.pi**-0.5
    assert crps(np.tile(sample, (2, 1)), outcomes) == pytest.approx(exact, abs=1e-4)


def test_auc_is_mann_and_whitneys_from_rows_or_from_counts():
    rng = np.random.default_rng(1)
    risk = rng.integers(5, size=400)
    defaulted = rng.random(400) < 0.05 * (1 + risk)
    pairs = stats.mannwhitneyu(risk[defaulted], risk[~defaulted]).statistic
    assert auc(risk, defaulted)[0] == pytest.approx(pairs / defaulted.sum() / (~defaulted).sum())
    assert auc(np.arange(5), np.bincount(risk, defaulted), np.bincount(risk)) == pytest.approx(auc(risk, defaulted))
    assert np.isnan(auc(risk, np.zeros(400))).all()


def test_ljung_box_and_kolmogorovs_distance_are_the_libraries():
    series = np.random.default_rng(1).normal(size=(3, 60))
    assert ljung_box(series, 7) == pytest.approx([acorr_ljungbox(each, [7])["lb_stat"].item() for each in series])
    assert kolmogorov_distance(stats.norm.cdf(series)) == pytest.approx(stats.kstest(series, "norm", axis=1).statistic)


def test_lilliefors_goes_far_enough_into_the_tail_to_fail_a_check():
    rng = np.random.default_rng(1)
    assert lilliefors(rng.normal(size=500))[1] > 0.05
    assert lilliefors(rng.standard_t(2, size=500))[1] < 1e-8
