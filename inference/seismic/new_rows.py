"""What an old calibration predicts for the buildings, earthquakes and cash flows that it has not seen."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace

import numpy as np
import pandas as pd
from scipy import special

from firmrisk.data.parameters import Array, Parameters, arrays, draw_count, take
from firmrisk.data.study.schema import expected
from firmrisk.data.vetted.fragility import GROUPINGS, Curves, Survey
from firmrisk.data.vetted.seismic import CashFlowHistory, SeismicInputs, Source, month_end
from firmrisk.inference.evidence.new_rows import REPLICATES, NewRows, Statistic
from firmrisk.inference.seismic.recurrence import interval_law

LEAST_BUILDINGS, MOST_BUILDINGS = 10, 2000
LEAST_MONTHS, MOST_RUPTURES = 1, 100_000


def new_rows(old: SeismicInputs, new: SeismicInputs, parameters: Parameters, rng: np.random.Generator) -> list[NewRows]:
    """One entry for each survey, each record of earthquakes, and the history of cash flows."""
    taken = arrays(take(parameters, rng.integers(draw_count(parameters), size=REPLICATES)))
    draws = {name: np.broadcast_to(each, (REPLICATES, *each.shape[1:])) for name, each in taken.items()}
    found = [
        _damage(old.curves[name], curves, curves.survey, draws, rng)
        for name, curves in new.curves.items()
        if curves.survey and name in old.curves and old.curves[name].table
    ]
    earlier = {source.name: source for source in old.sources if source.events is not None}
    for source in new.sources:
        if source.events is not None and source.name in earlier and old.section.as_of and new.section.as_of:
            span = month_end(old.section.as_of), month_end(new.section.as_of)
            found.append(_ruptures(earlier[source.name], source.events, span, draws, rng))
    if old.history and old.fits_cash_flow and new.history:
        found.append(_cash_flows(old.history, new.history, draws, rng))
    return found


def _identities(curves: Curves, survey: Survey) -> pd.MultiIndex:
    names = [np.array(curves.labels[each])[survey.member(each)] for each in GROUPINGS]
    classes = np.array(curves.classes or ("",))[survey.group]
    return pd.MultiIndex.from_arrays([classes, *names, survey.stated.round(9), survey.state, survey.month])


def _damage(
    old: Curves, curves: Curves, survey: Survey, draws: Mapping[str, Array], rng: np.random.Generator
) -> NewRows:
    """Every area and event counts as new. Of very many buildings, some are taken at random."""
    count, subject = survey.count, f"buildings of {curves.name}"
    if old.survey:
        seen = pd.Series(old.survey.count, _identities(old, old.survey)).groupby(level=list(range(6))).sum()
        rows = pd.Series(count, _identities(curves, survey))
        before = rows.groupby(level=list(range(6))).cumsum() - seen.reindex(rows.index, fill_value=0)
        count = np.clip(before.to_numpy(), 0, count)
    if (total := round(count.sum())) < LEAST_BUILDINGS:
        return NewRows(subject, total, LEAST_BUILDINGS)
    chosen = rng.binomial(np.round(count).astype(np.int64), min(MOST_BUILDINGS / total, 1))
    survey = replace(survey, count=count).take(np.repeat(np.arange(len(count)), chosen))

    def of(name: str) -> Array:
        return draws.get(f"{curves.key}.{name}", np.zeros(REPLICATES)).reshape(REPLICATES, -1)

    log_medians = np.log(of("medians")).reshape(REPLICATES, -1, curves.states)
    betas = of("betas")[:, None] if f"{curves.key}.betas" in draws else of("beta")[..., None]
    error, own = survey.shared_variance * of("shared_error"), survey.intensity_sd**2 * (1 - of("shared_error"))
    spread = np.sqrt(betas[:, survey.group] ** 2 + own[..., None])
    margins = (survey.log_intensity[:, None] - log_medians[:, survey.group]) / spread
    typical = special.ndtr(margins[:100]).mean(axis=0)
    for each in (each for each in GROUPINGS if f"{curves.key}.{each}_sd" in draws):
        shift, slope = rng.standard_normal((2, REPLICATES, len(curves.labels[each])))[..., survey.member(each)]
        margins += (shift * np.sqrt(of(f"{each}_sd") ** 2 + error))[..., None] / spread
        margins += (slope * of(f"{each}_slope_sd") * survey.from_centre(each))[..., None]
        error = np.zeros(1)
    again = np.cumprod(margins > rng.standard_normal((*margins.shape[:2], 1)), axis=2).sum(axis=2)
    log_chances = np.log(np.maximum(-np.diff(typical, prepend=1.0, append=0.0), 1e-12))
    observed, replicated = (log_chances[np.arange(len(survey.state)), each] for each in (survey.state, again))
    statistics = [
        Statistic("mean damage state", survey.state.mean(), again.mean(axis=1)),
        Statistic("log score of the damage", observed.mean(), replicated.mean(axis=1)),
    ]
    return NewRows(subject, total, LEAST_BUILDINGS, statistics)


def _ruptures(
    old: Source, events: Array, span: tuple[float, float], draws: Mapping[str, Array], rng: np.random.Generator
) -> NewRows:
    subject, years = f"months of the record of {old.name}", span[1] - span[0]
    if (months := max(round(12 * years), 0)) < LEAST_MONTHS:
        return NewRows(subject, months, LEAST_MONTHS)
    law = interval_law(old.renewal, draws[f"{old.key}.mean_interval"], draws.get(f"{old.key}.aperiodicity"))
    if old.renewal:
        quiet, again = expected(old.elapsed), np.zeros(REPLICATES)
        within = np.linspace(0, years, 201)[:, None]
        lasts = law.logsf(quiet + within) - law.logsf(quiet) > np.log(rng.random(REPLICATES))
        time = lasts.sum(axis=0) * years / 200
        while (time <= years).any() and again.max() < MOST_RUPTURES:
            again += time <= years
            time = time + law.rvs(random_state=rng)
    else:
        again = rng.poisson(years / law.mean()).astype(float)
    statistic = Statistic("number of earthquakes", float(np.sum(events >= span[0])), again)
    return NewRows(subject, months, LEAST_MONTHS, [statistic])


def _cash_flows(
    old: CashFlowHistory, new: CashFlowHistory, draws: Mapping[str, Array], rng: np.random.Generator
) -> NewRows:
    later = np.array(new.months[1:]) > old.months[-1] if len(new.months) > 1 else np.zeros(0, dtype=bool)
    steps, years = np.diff(new.levels)[later], np.diff(new.times)[later]
    if not len(steps):
        return NewRows("years of cash flow", 0, 1)
    volatility = draws["valuation.volatility"][:, None]
    growth = draws["valuation.drift"][:, None] - new.geometric * volatility**2 / 2
    again = rng.normal(growth * years, volatility * np.sqrt(years))
    statistics = [Statistic("mean yearly change", steps.sum() / years.sum(), again.sum(axis=1) / years.sum())]
    if len(steps) > 2:
        observed, replicates = (np.std(each / np.sqrt(years), axis=-1) for each in (steps, again))
        statistics.append(Statistic("scatter of the yearly changes", float(observed), replicates))
    return NewRows("years of cash flow", len(steps), 1, statistics)
