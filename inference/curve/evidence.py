"""Evidence on a default curve: its fit to the history, its effects, and its forecast of unseen periods."""

from __future__ import annotations

from collections.abc import Iterator, Mapping

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from scipy.special import expit, log_ndtr, ndtr

from firmrisk.data.inputs.curve.table import SCORE
from firmrisk.data.parameters import Array, Draws, spread_over
from firmrisk.data.results import Check, Findings, grade
from firmrisk.data.runs.curve import Curve
from firmrisk.data.study.settings import Thresholds
from firmrisk.inference.curve.block import COEFFICIENTS, CurveBlock
from firmrisk.inference.evidence.defaults import pooled, scores
from firmrisk.inference.evidence.significance import p_text, two_sided_p, upper_p
from firmrisk.simulate.curve.prediction import pd_draws
from firmrisk.simulate.curve.terms import rank, term_labels, terms_of
from firmrisk.simulate.figures import band

CHECKED_DRAWS = 300
SCORE_BANDS, PD_BANDS, EFFECT_POINTS = 12, 8, 41
LEAST_EFFICIENCY = 0.3
"""Below this efficiency of importance weights, the sample of survivors stands too poorly for them all."""


def assess_fit(
    block: CurveBlock, draws: Draws, interval: float, limits: Thresholds, rng: np.random.Generator
) -> Findings:
    """Defaults against the fit by band of the score and by period."""
    score = block.variables[SCORE]
    position = np.minimum(rank(block.scales[SCORE], score) * SCORE_BANDS, SCORE_BANDS - 1).astype(int)
    bands = np.unique(position, return_inverse=True)[1]
    by_band, by_period = [], []
    for pds in map(expit, _log_odds(block, draws)):
        by_band.append(np.bincount(bands, pds))
        by_period.append(np.bincount(block.period, pds))
    table = _rates(bands, block.defaulted, ndtr(-score)).rename(columns={"pd": "raw_pd"})
    table["distance"] = pd.Series(score).groupby(bands).median()
    rows, expected = table["obligors"].to_numpy(), np.array(by_band)
    periods = _rates(block.period, block.defaulted, ndtr(-score)).rename(columns={"pd": "raw_pd"})
    periods = periods.assign(
        period=block.periods, **band(np.array(by_period) / periods["obligors"].to_numpy(), interval)
    )
    exhibits = {"curve_bands": table.assign(**band(expected / rows, interval)), "curve_periods": periods}

    centre = expected.mean(axis=0)

    def misfit(counts: Array) -> Array:
        """Freeman and Tukey's statistic, which suits small counts."""
        return np.asarray(np.sum((np.sqrt(counts) - np.sqrt(centre)) ** 2, axis=-1))

    replicates = rng.binomial(rows, np.minimum(expected / rows, 1)).astype(float)
    p_value = upper_p(float(misfit(table["defaults"].to_numpy(float))), misfit(replicates))
    if p_value < limits.warn_p:
        message = f"The defaults in {len(rows)} bands of the score depart from the curve ({p_text(p_value)})."
    else:
        message = f"The defaults in {len(rows)} bands of the score agree with the curve ({p_text(p_value)})."
    advice = "See the chart of the curve. Where defaults fall as the score worsens, look for faulty scores."
    verdict = grade(warn=p_value < limits.warn_p)
    check = Check("default_curve.fit", verdict, message, p_value, limits.warn_p, advice, "fit")
    return Findings((check,), exhibits=exhibits)


def _log_odds(block: CurveBlock, draws: Draws) -> Iterator[Array]:
    """Every row's log odds at one draw after another. All at once, they could take gigabytes."""
    chosen = spread_over(len(draws[COEFFICIENTS]), CHECKED_DRAWS)
    for some in np.array_split(chosen, CHECKED_DRAWS // 20):
        yield from block.fitted_log_odds({name: each[some] for name, each in draws.items()})


def _rates(group: NDArray[np.int64], defaulted: NDArray[np.bool_], pds: Array) -> pd.DataFrame:
    """Each group's rows, defaults, mean PD, and default rate with its Jeffreys interval, in the groups' order."""
    rows = pd.DataFrame({"group": group, "obligors": 1, "defaults": defaulted.astype(int), "pd": pds})
    table = pooled(rows, ["group"]).sort_values("group", ignore_index=True)
    return table[["obligors", "defaults", "pd", "default_rate", "rate_lower", "rate_upper"]]


def sample_of_survivors(block: CurveBlock, draws: Draws) -> Findings:
    """How well the weighted sample stands for all the rows, by the importance weights from one to the other."""
    survivors, sampled = int(np.sum(~block.defaulted)), int(np.sum(block.weights[~block.defaulted] > 0))
    if sampled == survivors:
        return Findings()
    log_weights = np.array([np.logaddexp(0, each) @ (block.weights - 1) for each in _log_odds(block, draws)])
    weights = np.exp(log_weights - log_weights.max())
    efficiency = float(weights.mean() ** 2 / np.mean(weights**2))
    message = (
        f"The sampler saw every default and a weighted sample of {sampled:,} of the {survivors:,} survivors. As draws "
        f"from the posterior of all the rows, its draws have an efficiency of {efficiency:.0%}."
    )
    verdict = grade(warn=efficiency < LEAST_EFFICIENCY)
    advice = "Fit again with --all-rows."
    return Findings(
        (Check("default_curve.sample", verdict, message, efficiency, LEAST_EFFICIENCY, advice, "computation"),)
    )


def effects(block: CurveBlock, draws: Draws, interval: float) -> pd.DataFrame:
    """Each variable's effect on the log odds against its median, with the others held. A blank has no ``value``."""
    owners = np.array([variable for variable, _ in term_labels(block.scales)])
    parts = []
    for name, scale in block.scales.items():
        values = block.variables[name]
        seen = np.sort(values[np.isfinite(values)])
        levels = np.linspace(0.002, 0.998, EFFECT_POINTS)
        points = np.unique(seen[np.minimum(np.searchsorted(rank(scale, seen), levels), len(seen) - 1)])
        points = np.append(points, np.nan) if scale.has_blanks else points
        terms = terms_of(scale, points) - terms_of(scale, np.array([np.median(seen)]))
        effect = band(draws[COEFFICIENTS][:, owners == name] @ terms.T, interval)
        parts.append(pd.DataFrame({"variable": name, "value": points, "rank": rank(scale, points), **effect}))
    return pd.concat(parts, ignore_index=True)


def out_of_time(
    block: CurveBlock, earlier: CurveBlock, curve: Curve, interval: float, limits: Thresholds, rng: np.random.Generator
) -> Findings:
    """Test the ``curve`` that was fitted to ``earlier`` on the rest of ``block``."""
    later = block.period >= len(earlier.periods)
    defaulted, distance = block.defaulted[later], block.variables[SCORE][later]
    pds, counts = np.empty(len(defaulted)), []
    for period in range(len(earlier.periods), len(block.periods)):
        rows = block.period == period
        means, count = [], np.zeros(len(curve.period_effects))
        for some in pd_draws(curve, {name: each[rows] for name, each in block.variables.items()}):
            means.append(some.mean(axis=1))
            count += np.sum(rng.random(some.shape, dtype=np.float32) < some, axis=0)
        pds[rows[later]] = np.concatenate(means)
        counts.append(count)

    constant = np.full(len(pds), earlier.defaulted.mean())
    with np.errstate(divide="ignore"):
        rivals = {
            "curve": (pds, np.log(pds), np.log1p(-pds)),
            "raw": (ndtr(-distance), log_ndtr(-distance), log_ndtr(distance)),
            "constant": (constant, np.log(constant), np.log1p(-constant)),
        }
    table = pd.DataFrame([{"forecast": name, **_scored(defaulted, *each)} for name, each in rivals.items()])
    periods = _rates(block.period[later], defaulted, pds)
    lower, upper = np.quantile(counts, [(1 - interval) / 2, (1 + interval) / 2], axis=1, method="nearest")
    periods = periods.assign(
        period=block.periods[len(earlier.periods) :],
        expected=periods["pd"] * periods["obligors"],
        lower=lower,
        upper=upper,
        p_value=[two_sided_p(seen, count) for seen, count in zip(periods["defaults"], counts, strict=True)],
    )
    order = np.argsort(pds, kind="stable")  # Bands of equal expected defaults, since nearly all rows are safe.
    bands = np.empty(len(pds), dtype=np.int64)
    bands[order] = np.minimum(np.cumsum(pds[order]) / pds.sum() * PD_BANDS, PD_BANDS - 1)
    exhibits = {"curve_test": table, "curve_test_periods": periods, "curve_test_bands": _rates(bands, defaulted, pds)}
    return Findings(_judge_forecast(table, periods, limits), exhibits=exhibits)


def _scored(defaulted: NDArray[np.bool_], pds: Array, log_pd: Array, log_survival: Array) -> Mapping[str, float | None]:
    found = scores(pd.DataFrame({"pd": pds, "obligors": 1, "defaults": defaulted.astype(int)}))
    log_loss = -float(np.mean(np.where(defaulted, log_pd, log_survival)))
    return {"auc": found.auc, "auc_error": found.auc_error, "log_loss": log_loss, "mean_pd": float(pds.mean())}


def _judge_forecast(table: pd.DataFrame, periods: pd.DataFrame, limits: Thresholds) -> tuple[Check, Check]:
    loss = table.set_index("forecast")["log_loss"]
    rival = float(loss[["raw", "constant"]].min())
    skill = Check(
        "default_curve.out_of_time",
        grade(warn=loss["curve"] > rival),
        f"On periods that it has not seen, the curve's log loss is {loss['curve']:.4g}, against {loss['raw']:.4g} for "
        f"the raw PD and {loss['constant']:.4g} for one constant.",
        float(loss["curve"]),
        rival,
        "The curve predicts no better than a simpler PD. Use fewer features, or gather more defaults.",
        "fit",
    )
    inside = int(periods["defaults"].between(periods["lower"], periods["upper"]).sum())
    p_value = min(1.0, float(periods["p_value"].min()) * len(periods))
    level = Check(
        "default_curve.test_counts",
        grade(warn=p_value < limits.warn_p),
        f"The count of defaults lies inside its predictive interval in {inside} of {len(periods)} test periods "
        f"({p_text(p_value)} for the furthest, allowing for their number).",
        p_value,
        limits.warn_p,
        "The level of defaults has moved more than the earlier periods suggested. Treat the intervals as too narrow.",
        "fit",
    )
    return skill, level
