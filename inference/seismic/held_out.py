"""Forecasts of buildings that a fit has not seen: their score, and the coverage of whole areas' damage."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
import pandas as pd
from scipy import stats

from firmrisk.data.parameters import Array, Draws, spread_over
from firmrisk.data.results import Findings
from firmrisk.data.study.settings import Thresholds
from firmrisk.data.vetted.fragility import Survey
from firmrisk.inference.evidence.significance import p_check, p_text
from firmrisk.inference.seismic import probit
from firmrisk.inference.seismic.fragility import FragilityBlock
from firmrisk.inference.seismic.probit import Probit

LEAST_AREAS, HELD_OUT, FORECAST_DRAWS = 8, 0.25, 500
WHOLE_AREAS = "whole areas"


def hold_out(survey: Survey, rng: np.random.Generator) -> tuple[Survey, Survey, str]:
    """About three quarters to fit and a quarter to forecast: the latest, or whole areas, or buildings at random."""
    months, areas = np.unique(survey.month), np.unique(survey.area)
    if len(months) > 1:
        earlier = np.cumsum([survey.count[survey.month == month].sum() for month in months[:-1]])
        last = months[np.abs(earlier / survey.count.sum() - (1 - HELD_OUT)).argmin()]
        held, how = survey.count * (survey.month > last), "the latest observations"
    elif len(areas) >= LEAST_AREAS:
        chosen = rng.choice(areas, round(HELD_OUT * len(areas)), replace=False)
        held, how = survey.count * np.isin(survey.area, chosen), WHOLE_AREAS
    else:
        held, how = rng.binomial(survey.count.astype(np.int64), HELD_OUT).astype(float), "buildings at random"
    fit, test = (replace(survey, count=count).take(count > 0) for count in (survey.count - held, held))
    return fit, test, how


def held_out_score(block: FragilityBlock, draws: Draws, test: Survey, how: str, limits: Thresholds) -> Findings:
    """The ranked probability score of the curves, against that of each class's shares of damage at any intensity."""
    states, known, model = block.prior.states, block.survey, block.probit(draws)
    some = spread_over(len(model.beta), 100)
    forecast = sum(probit.exceedance(test, model[draw]) for draw in some) / len(some)
    tally = np.full((model.beta.shape[1], states + 1), 0.5)
    np.add.at(tally, (known.group, known.state), known.count)
    naive = 1 - np.cumsum(tally / tally.sum(axis=1, keepdims=True), axis=1)[test.group, :-1]
    happened, count = test.state[:, None] > np.arange(states), test.count.sum()
    ours, theirs = (np.mean((each - happened) ** 2, axis=1) for each in (forecast, naive))
    score, rival = (float(test.count @ each / count) for each in (ours, theirs))
    excess = ours - theirs - score + rival
    error, freedom = np.sqrt(test.count @ excess**2 + 1e-12) / count, count - 1
    if "area" in block.groupings and (areas := len(np.unique(test.area))) > 1:  # Buildings of one area err together.
        by_area = np.bincount(test.area, test.count * excess)
        error, freedom = max(error, np.sqrt(by_area @ by_area * areas / (areas - 1)) / count), areas - 1
    p = float(stats.t.cdf((rival - score) / error, freedom))
    message = (
        f"Forecasting {count:,.0f} held-out observations ({how}), the curves {block.title} have a ranked "
        f"probability score of {score:.3g}, against {rival:.3g} for one that ignores intensity. Lower is better."
    )
    advice = "The curves do not carry over to other buildings. Check that all rows measure intensity and damage alike."
    check = p_check(f"{block.name}.held_out", p, message, advice, limits)
    row = {"subject": f"damage, {block.title}", "forecasts": int(count), "score": score, "naive_score": rival}
    return Findings((check,), exhibits={"seismic.forecasts": pd.DataFrame([row])})


def damage_by_area(model: Probit, test: Survey, state: int, rng: np.random.Generator) -> tuple[Array, Array]:
    """Each area's share of buildings in ``state`` or worse: as observed, and as simulated, ``(draw, area)``.

    An area that the fit had no building of has effects from their prior, as a new one does.
    """
    area, count = np.unique(test.area, return_inverse=True)[1], test.count.astype(np.int64)
    simulated = []
    for draw in spread_over(len(model.beta), FORECAST_DRAWS):
        chance = probit.exceedance(test, model[draw])[:, state - 1]
        simulated.append(np.bincount(area, rng.binomial(count, chance)))
    sizes = np.bincount(area, count)
    return np.bincount(area, count * (test.state >= state)) / sizes, np.array(simulated) / sizes


def area_coverage(
    block: FragilityBlock, draws: Draws, test: Survey, interval: float, limits: Thresholds, rng: np.random.Generator
) -> Findings:
    """How many held-out areas have their share of heavy damage within its predictive interval."""
    heavy = block.prior.states // 2 + 1
    observed, simulated = damage_by_area(block.probit(draws), test, heavy, rng)
    lower, upper = np.quantile(simulated, [(1 - interval) / 2, (1 + interval) / 2], axis=0)
    covered = np.sum((lower <= observed) & (observed <= upper))
    as_simulated = np.sum((lower <= simulated) & (simulated <= upper), axis=1)
    p = max(float(np.mean(as_simulated <= covered)), 1 / len(as_simulated))
    message = (
        f"In {covered} of {len(observed)} held-out areas of {block.title}, the share of buildings in damage state "
        f"{heavy} or worse lay within its {interval:.0%} interval ({p_text(p)})."
    )
    advice = (
        "The intervals are too narrow for a new site. Leave effects = true, or give the assets an uncertain "
        "amplification."
    )
    return Findings.of(p_check(f"{block.name}.held_out_areas", p, message, advice, limits, may_fail=False))
