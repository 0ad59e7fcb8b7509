"""Evidence on a default curve: its fit to the history, its effects, and the width of its intervals."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from scipy.special import expit, logit, ndtr

from firmrisk.data.parameters import Array, Draws, spread_over
from firmrisk.data.results import Check, Findings, grade
from firmrisk.data.runs.curve import Curve
from firmrisk.data.study.settings import Thresholds
from firmrisk.data.vetted.curve import SCORE
from firmrisk.inference.curve.block import COEFFICIENTS, PERIOD_EFFECT, CurveBlock
from firmrisk.inference.evidence.defaults import pooled
from firmrisk.inference.evidence.significance import freeman_tukey, p_check, p_text, upper_p
from firmrisk.simulate.curve.prediction import cumulative
from firmrisk.simulate.curve.terms import rank, term_labels, terms_of
from firmrisk.simulate.figures import band

CHECKED_DRAWS = 300
SCORE_BANDS, EFFECT_POINTS = 12, 41
LEAST_EFFICIENCY = 0.3
"""Below this efficiency of importance weights, the sample of survivors stands too poorly for them all."""
RESAMPLED_RANKS = (0.1, 0.5, 0.9, 0.99)
"""The rows that stand for the rest, by the share of rows that are safer."""
MOST_WIDENING = 1.25
"""A 90% interval that should be this much wider covers 81%."""


def assess_fit(
    block: CurveBlock, draws: Draws, interval: float, limits: Thresholds, rng: np.random.Generator
) -> Findings:
    """Defaults against the fit by band of the score and by period."""
    score = block.variables[SCORE]
    position = np.minimum(block.score_ranks * SCORE_BANDS, SCORE_BANDS - 1).astype(int)
    bands = np.unique(position, return_inverse=True)[1]
    by_band, by_period = [], []
    for pds in map(expit, _log_odds(block, draws)):
        by_band.append(np.bincount(bands, pds))
        by_period.append(np.bincount(block.period, pds))
    table = rates_by(bands, block.defaulted, ndtr(-score)).rename(columns={"pd": "raw_pd"})
    table["distance"] = pd.Series(score).groupby(bands).median()
    rows, expected = table["obligors"].to_numpy(), np.array(by_band)
    periods = rates_by(block.period, block.defaulted, ndtr(-score)).rename(columns={"pd": "raw_pd"})
    periods = periods.assign(
        period=block.periods, **band(np.array(by_period) / periods["obligors"].to_numpy(), interval)
    )
    if block.form.score == "accounts":  # Accounts give no PD of their own.
        table["raw_pd"] = periods["raw_pd"] = np.nan
    centre = expected.mean(axis=0)
    replicates = rng.binomial(rows, np.minimum(expected / rows, 1)).astype(float)
    misfit = freeman_tukey(table["defaults"].to_numpy(float), centre).sum()
    p_value = upper_p(float(misfit), freeman_tukey(replicates, centre).sum(axis=-1))
    finding = "depart from" if p_value < limits.warn_p else "agree with"
    message = f"The defaults in {len(rows)} bands of the score {finding} the curve ({p_text(p_value)})."
    advice = "See the chart of the curve. Where defaults fall as the score worsens, look for faulty scores."
    check = p_check("default_curve.fit", p_value, message, advice, limits, may_fail=False)
    return Findings.of(check, curve_bands=table.assign(**band(expected / rows, interval)), curve_periods=periods)


def _log_odds(block: CurveBlock, draws: Draws, year: int = 1) -> Iterator[Array]:
    """The log odds of a year's outcomes at one draw after another. All at once, they could take gigabytes."""
    chosen = spread_over(len(draws[COEFFICIENTS]), CHECKED_DRAWS)
    for some in np.array_split(chosen, CHECKED_DRAWS // 20):
        yield from block.fitted_log_odds({name: each[some] for name, each in draws.items()}, year)


def rates_by(group: NDArray[np.int64], defaulted: NDArray[np.bool_], pds: Array) -> pd.DataFrame:
    """Each group's rows, defaults, mean PD, and default rate with its Jeffreys interval, in the groups' order."""
    rows = pd.DataFrame({"group": group, "obligors": 1, "defaults": defaulted.astype(int), "pd": pds})
    table = pooled(rows, ["group"]).sort_values("group", ignore_index=True)
    return table[["obligors", "defaults", "pd", "default_rate", "rate_lower", "rate_upper"]]


def sample_of_survivors(block: CurveBlock, draws: Draws) -> Findings:
    """How well the weighted sample stands for all the rows, by the importance weights from one to the other."""
    survived = np.concatenate([weight[~block.outcomes(index + 1)[2]] for index, weight in enumerate(block.weights)])
    survivors, sampled = len(survived), int(np.sum(survived > 0))
    if sampled == survivors:
        return Findings()
    log_weights = np.zeros(min(len(draws[COEFFICIENTS]), CHECKED_DRAWS))
    for year, weight in enumerate(block.weights, 1):
        log_weights += [np.log1p(np.exp(each)) @ (weight - 1) for each in _log_odds(block, draws, year)]
    weights = np.exp(log_weights - log_weights.max())
    efficiency = float(weights.mean() ** 2 / np.mean(weights**2))
    message = (
        f"The sampler saw every default and a weighted sample of {sampled:,} of the {survivors:,} survivors. As draws "
        f"from the posterior of all the rows, its draws have an efficiency of {efficiency:.0%}."
    )
    verdict, advice = grade(warn=efficiency < LEAST_EFFICIENCY), "Fit again with --all-rows."
    check = Check("default_curve.sample", verdict, message, efficiency, LEAST_EFFICIENCY, advice, "computation")
    return Findings.of(check)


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


def firms_resampled(block: CurveBlock, draws: Draws, curve: Curve) -> Findings:
    """Are the intervals wide enough, although a firm gives many rows and each default counts in every year ahead?

    Resampling whole firms moves the estimate of a quantity g by the sum of the influences of the firms drawn. A firm's
    influence is the posterior covariance of g with its log likelihood, here to first order in the coefficients. The
    sum of their squares is the variance over all resamples (the infinitesimal jackknife; Giordano and Broderick 2023).
    The quantities are the log odds of the cumulative PDs of a few rows, from safe to risky.
    """
    coefficients, of_mean_score = block.effects_by_year(draws)
    terms = _safe_to_risky(block, coefficients)

    def quantities(log_odds: Array) -> Array:
        """``(draw, row and year)``, from the hazards' log odds as ``(draw, year, row)``."""
        return np.asarray(logit(cumulative(expit(log_odds.swapaxes(1, 2)))).reshape(len(log_odds), -1))

    fitted = quantities(coefficients @ terms.T)
    centred = (fitted - fitted.mean(axis=0)) / len(fitted)
    centre = {name: each.mean(axis=0, keepdims=True) for name, each in draws.items()}
    influence = np.zeros((block.firm.max() + 1, fitted.shape[1]))
    for year in range(1, block.years + 1):
        row, period, defaulted = block.outcomes(year)
        by_row = block.terms @ (coefficients[:, year - 1].T @ centred)
        by_row += np.outer(block.mean_score, of_mean_score[:, year - 1] @ centred)
        covariance = by_row[row] + (draws[PERIOD_EFFECT].T @ centred)[period]
        residual = defaulted - expit(block.fitted_log_odds(centre, year)[0])
        np.add.at(influence, block.firm[row], residual[:, None] * covariance)
    influence = influence[np.unique(block.firm)]
    resampled, posterior = len(influence) * influence.var(axis=0), fitted.var(axis=0)
    whole = quantities(curve.coefficients @ terms.T + curve.period_effects[..., None]).var(axis=0)
    table = pd.DataFrame(
        {
            "rank": np.repeat(RESAMPLED_RANKS, block.years),
            "year": np.tile(np.arange(1, block.years + 1), len(terms)),
            "posterior_sd": np.sqrt(posterior),
            "resampled_sd": np.sqrt(resampled),
            "interval_ratio": np.sqrt((np.maximum(whole - posterior, 0) + resampled) / whole),
        }
    )
    worst = table.loc[table["interval_ratio"].idxmax()]
    ratio = float(worst["interval_ratio"])
    message = (
        f"Resampling whole firms gives intervals up to {ratio:.2f} times as wide as those reported, in year "
        f"{worst['year']:.0f}. In the first year it is up to {table.query('year == 1')['interval_ratio'].max():.2f} "
        "times. A firm gives several rows, and the fit takes them to be independent."
    )
    advice = (
        "Widen each year's interval by its factor, in log odds. A fit of fewer years counts each default less often."
    )
    verdict = grade(warn=ratio > MOST_WIDENING)
    check = Check("default_curve.resampled_firms", verdict, message, ratio, MOST_WIDENING, advice, "uncertainty")
    return Findings((check,), exhibits={"curve_resampled": table})


def term_structure(block: CurveBlock, curve: Curve, interval: float) -> pd.DataFrame:
    """The cumulative PD by year of a few rows, from safe to risky, with the defaults that each year was fitted to."""
    years, parts = range(1, block.years + 1), []
    outcomes = [block.outcomes(year)[2] for year in years]
    counts = {"obligors": [len(each) for each in outcomes], "defaults": [each.sum() for each in outcomes]}
    for level, terms in zip(RESAMPLED_RANKS, _safe_to_risky(block, curve.coefficients), strict=True):
        pds = cumulative(expit(curve.coefficients @ terms + curve.period_effects))
        parts.append(pd.DataFrame({"rank": level, "year": years, **counts, **band(pds, interval)}))
    return pd.concat(parts, ignore_index=True)


def _safe_to_risky(block: CurveBlock, coefficients: Array) -> Array:
    """The terms of the rows at `RESAMPLED_RANKS`, by their first year's mean log odds."""
    by_risk = np.argsort(block.terms @ coefficients[:, 0].mean(axis=0))
    return np.asarray(block.terms[by_risk[(np.array(RESAMPLED_RANKS) * len(by_risk)).astype(int)]])
