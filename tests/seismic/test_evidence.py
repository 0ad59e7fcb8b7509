"""Each check passes on sound data and objects to a planted fault."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from support import seismic as plain
from support.seismic import fitted_case, history_study, record_study, survey_study, verdicts

import firmrisk
from firmrisk.data.examples.seismic import synthetic_survey
from firmrisk.data.progress import Clock
from firmrisk.data.study.settings import Thresholds
from firmrisk.inference.sampler import sample
from firmrisk.inference.seismic import condense, damage_checks, series_checks
from firmrisk.steps.replications import calibration_test

pytestmark = pytest.mark.xdist_group("seismic")
RECORD = "seismic.recurrence.a"


def survey(seed, buildings=1200, beta=0.4):
    """Its buildings are dealt out in order of damage, so that the areas are alike by design."""
    table = synthetic_survey(np.random.default_rng(seed), buildings, np.array(plain.MEDIANS), beta)
    turns = table.sort_values(["damage_state", "intensity"]).index.argsort()
    return table.assign(area=np.array(list("ABCDEFGHIJKL"))[turns % 12])


def independent(table, **keys):
    return verdicts(survey_study(table, effects=False, **keys))


def test_a_sound_survey_passes():
    found = independent(survey(1), medians=plain.MEDIANS, beta=0.4)
    assert found == dict.fromkeys(
        ("predictive", "residuals", "areas", "grouping", "held_out", "held_out_areas", "choice"), "pass"
    )


@pytest.mark.slow
def test_a_sound_survey_of_unlike_areas_passes():
    found = verdicts(survey_study(plain.clustered_survey(np.random.default_rng(10), 16, 60)))
    assert found == dict.fromkeys(("predictive", "residuals", "held_out", "held_out_areas"), "pass")


def test_unlike_areas_that_are_fitted_as_alike_miss_their_intervals():
    assert independent(plain.clustered_survey(np.random.default_rng(10), 40, 100))["held_out_areas"] == "warn"


@pytest.mark.slow
def test_the_residual_test_of_a_survey_has_its_stated_size():
    """At the posterior mean its p-values would crowd towards 1."""
    (fit,) = fitted_case(plain.every_graph()["counts of failures"])[0].fits.values()
    rng, found = np.random.default_rng(11), []
    for seed in range(60):
        block = fit.block.replicate(rng)[0]
        model = block.probit(sample(block, chains=1, draws=20, tune=150, seed=seed).draws)
        found.append(next(damage_checks._residual_tests(block, model[-1], Thresholds(), rng)).value)
    assert np.mean(np.array(found) < 0.5) == pytest.approx(1 - (1 - 0.5 / 3) ** 3, abs=0.19)  # Three tests in one.


@pytest.mark.parametrize("keys", [{}, {"process": "poisson"}])
def test_the_residual_test_of_a_record_has_its_stated_size(keys, monkeypatch):
    monkeypatch.setattr(series_checks, "REPLICATES", 200)
    rng, block = np.random.default_rng(12), firmrisk.build(record_study(np.full(9, 50.0), **keys)).blocks[RECORD]
    records = rng.exponential(50, (200, 9)) if keys else rng.wald(50, 50 / 0.3**2, (200, 9))
    found = [series_checks._shape_p(replace(block, intervals=each), rng) for each in records]
    assert np.mean(np.array(found) < 0.2) == pytest.approx(0.2, abs=0.085)


def test_buildings_that_no_shaking_damages_fail_the_fit():
    table = survey(2, beta=0.2)  # At 0.4, one posterior draw in 20 leaves the residual test at a warning.
    table.loc[table["area"] < "E", "damage_state"] = 0
    found = independent(table)
    assert (found["predictive"], found["residuals"], found["areas"]) == ("fail", "fail", "warn")


def test_a_later_survey_that_grades_the_other_way_fails_the_forecast():
    table = survey(3).assign(date=np.repeat(["2011-03-11", "2016-04-14"], [900, 300]))
    table["damage_state"] = np.where(table["date"] > "2016", 4 - table["damage_state"], table["damage_state"])
    assert independent(table)["held_out"] == "fail"


def test_a_confident_wrong_catalogue_loses_to_a_vague_prior():
    keys = {"medians": [3 * each for each in plain.MEDIANS], "beta": 0.4, "catalogue_sd": 0.03}
    assert independent(survey(4, 150), **keys)["choice"] == "warn"


def test_condensing_too_coarsely_is_caught(monkeypatch):
    monkeypatch.setattr(condense, "MOST_NODES", 1)
    assert independent(survey(5))["grouping"] == "fail"


@pytest.mark.slow
def test_a_sound_record_passes():
    found = verdicts(record_study(np.random.default_rng(6).wald(100, 100 / 0.3**2, 10)))
    assert found == dict.fromkeys(("predictive", "residuals", "out_of_time", "choice"), "pass")


@pytest.mark.slow
def test_regular_earthquakes_fail_as_poisson():
    found = verdicts(record_study(np.random.default_rng(7).wald(50, 50 / 0.1**2, 25), process="poisson"))
    assert (found["predictive"], found["residuals"], found["choice"]) == ("fail", "fail", "warn")


@pytest.mark.slow
def test_missing_earthquakes_fail_the_forecast():
    intervals = np.r_[np.random.default_rng(8).wald(50, 50 / 0.1**2, 14), 300]
    assert verdicts(record_study(intervals))["out_of_time"] == "fail"


@pytest.mark.slow
def test_cash_flows_pass_as_a_walk_and_fail_with_a_shock_or_a_cycle():
    steps = np.random.default_rng(9).normal(0, 60, 30)
    assert verdicts(history_study(600 + steps.cumsum())) == dict.fromkeys(
        ("predictive", "residuals", "out_of_time"), "pass"
    )
    shocked = verdicts(history_study(600 + steps.cumsum() - 900 * (np.arange(30) > 27)))
    assert (shocked["predictive"], shocked["out_of_time"]) == ("fail", "fail")
    assert verdicts(history_study(600 + steps / 2 + 80 * (-1) ** np.arange(30)))["residuals"] == "fail"


@pytest.mark.slow
@pytest.mark.parametrize("name", ["counts of failures", "areas", "renewal", "cash flow"])
def test_simulation_based_calibration(name):
    case, _ = fitted_case(plain.every_graph()[name])
    (fit,) = case.fits.values()
    assert calibration_test(case, fit.block, 20, Clock()).checks[0].verdict == "pass"


def test_the_folds_of_a_large_survey_sum_to_its_likelihood():
    table = pd.DataFrame({"intensity": [0.2, 0.5, 0.9], "trials": [7, 5000, 30], "failures": [1, 2000, 27]})
    (fit,) = fitted_case(survey_study(table))[0].fits.values()
    draw = {name: each[:1] for name, each in fit.draws.items()}
    log_medians, beta = np.log(draw["seismic.fragility.f.medians"]), draw["seismic.fragility.f.beta"]
    chance = plain.stats.norm.cdf((np.log(table["intensity"]) - log_medians.item()) / beta.item())
    expected = table["failures"] @ np.log(chance) + (table["trials"] - table["failures"]) @ np.log1p(-chance)
    assert fit.block.log_likelihood(draw).sum() == pytest.approx(expected)
