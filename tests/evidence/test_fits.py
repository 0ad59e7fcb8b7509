"""Each check on a fit passes on a sound one and catches its planted fault, with the real sampler."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from support.toy_block import NormalMean

from firmrisk.data.study.settings import Thresholds
from firmrisk.inference.convergence import convergence
from firmrisk.inference.densities import log_priors
from firmrisk.inference.evidence import influence, priors, ranks
from firmrisk.inference.sampler import sample

pytestmark = pytest.mark.xdist_group("evidence")
LIMITS = Thresholds()
SOUND = NormalMean(np.random.default_rng(0).normal(2, 1, 30))
OVERRULED = replace(SOUND, prior_mean=-1.0, prior_sd=0.1)


def fit(block, draws=1000, tune=500, seed=1):
    return sample(block, chains=4, draws=draws, tune=tune, seed=seed)


def only(findings):
    (check,) = findings.checks
    return check


@pytest.mark.parametrize("block", [SOUND, OVERRULED, replace(SOUND, values=SOUND.values[:5])])
def test_one_compiled_graph_gives_each_data_set_its_closed_form(block):
    draws, (mean, sd) = fit(block).draws["toy.mean"], block.exact()
    assert draws.mean() == pytest.approx(mean, abs=0.1 * sd)
    assert draws.std() == pytest.approx(sd, rel=0.08)


def test_draws_depend_on_the_seed_and_not_on_earlier_fits():
    first = fit(SOUND).draws["toy.mean"]
    fit(OVERRULED)
    assert np.array_equal(first, fit(SOUND).draws["toy.mean"])
    assert not np.array_equal(first, fit(SOUND, seed=2).draws["toy.mean"])


def test_long_chains_converge_and_short_ones_fail():
    assert only(convergence([fit(SOUND)], LIMITS)).verdict == "pass"
    short = only(convergence([fit(SOUND, draws=10, tune=10)], LIMITS))
    assert (short.name, short.verdict) == ("toy.convergence", "fail")


def test_divergences_stuck_chains_and_poor_energy_are_caught():
    sound = fit(SOUND)
    assert only(convergence([replace(sound, stats={"diverging": np.arange(4000) < 1})], LIMITS)).verdict == "warn"
    assert only(convergence([replace(sound, stats={"diverging": np.arange(4000) < 100})], LIMITS)).verdict == "fail"
    assert only(convergence([replace(sound, draws={"toy.mean": np.ones(4000)})], LIMITS)).verdict == "fail"
    assert only(convergence([replace(sound, stats={"energy": np.arange(4000.0)})], LIMITS)).verdict == "warn"


def test_the_prior_predictive_check_catches_a_prior_far_from_the_data():
    assert only(priors.prior_predictive(SOUND, 1, LIMITS)).verdict == "pass"
    assert only(priors.prior_predictive(OVERRULED, 1, LIMITS)).verdict == "fail"


def sensitivity(block):
    found = fit(block)
    figure = (found.draws["toy.mean"], log_priors(block.pymc(), found.draws), influence.likelihood_of(found).total)
    return only(priors.power_scaling(block.name, {"mean": figure}, LIMITS))


def test_power_scaling_catches_a_prior_that_overrules_the_data():
    assert sensitivity(SOUND).verdict == "pass"
    check, (mean, sd) = sensitivity(OVERRULED), OVERRULED.exact()
    assert check.verdict == "fail"
    assert "pull the other way" in check.message
    # For a normal model, d mean / d log(power) = (prior mean - mean) * sd^2 / prior sd^2.
    assert check.value == pytest.approx(np.log(2) * abs(-1 - mean) * sd / 0.1**2, rel=0.1)


def test_loo_matches_the_closed_form_and_catches_a_fit_that_rests_on_single_points():
    found = influence.leave_one_out("toy", influence.likelihood_of(fit(SOUND)))
    left_out = [replace(SOUND, values=np.delete(SOUND.values, i)).exact() for i in range(30)]
    exact = [stats.norm.logpdf(y, mean, np.hypot(1, sd)) for y, (mean, sd) in zip(SOUND.values, left_out, strict=True)]
    assert only(found).verdict == "pass"
    assert found.exhibits["loo"]["mean_log_density"][0] == pytest.approx(np.mean(exact), abs=0.005)
    torn = replace(SOUND, values=np.array([-9.0, 9.0]))
    assert only(influence.leave_one_out("toy", influence.likelihood_of(fit(torn)))).verdict == "fail"


def calibration(block):
    rng = np.random.default_rng(0)
    refits = (ranks.quantities(ranks.replicate(block, 1, number)) for number in range(40))
    table = pd.DataFrame({name: ranks.rank(values, rng) for name, values in each.items()} for each in refits)
    return only(ranks.judge(block.name, table, 0.9, LIMITS))


def test_simulation_based_calibration_catches_the_wrong_likelihood():
    assert calibration(SOUND).verdict == "pass"
    assert calibration(replace(SOUND, assumed_sd=0.4)).verdict == "fail"
    assert calibration(replace(SOUND, assumed_sd=3.0)).verdict == "fail"


def test_uniform_ranks_seldom_raise_an_alarm():
    rng = np.random.default_rng(0)
    p_values = np.array([ranks.uniformity(rng.random(40)) for _ in range(1000)])
    assert np.mean(p_values < 0.05) <= 0.05
