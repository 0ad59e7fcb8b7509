"""Do the fitted curves describe the damage observed? A predictive check and residual tests."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np
import pandas as pd
from scipy import sparse, special, stats

from firmrisk.data.parameters import Draws, Indices, spread_over
from firmrisk.data.results import Check, Findings, grade
from firmrisk.data.study.settings import Thresholds
from firmrisk.data.vetted.fragility import Survey
from firmrisk.inference.evidence.significance import freeman_tukey, p_check, p_text, upper_p
from firmrisk.inference.seismic import probit
from firmrisk.inference.seismic.condense import condense, condensing_error
from firmrisk.inference.seismic.fragility import FragilityBlock
from firmrisk.inference.seismic.probit import Probit

MATERIAL = 0.05
"""A large survey rejects any model. A test fails only where probabilities are also off by this much."""
TOLERANCE = 0.1
"""Condensing may move a posterior mean by so many SDs."""
REPLICATES, MOST_EVALUATIONS, MOST_RESIDUALS = 2000, 1e7, 200_000
MOST_STRIPES = 20


def assess(block: FragilityBlock, draws: Draws, limits: Thresholds, rng: np.random.Generator) -> Findings:
    """The checks of every run, and the observed shares of damage for the chart."""
    model = block.probit(draws)
    predictive, observed = _predictive(block, model, limits, rng)
    checks = [predictive, *_residual_tests(block, model[rng.integers(len(model.beta))], limits, rng)]
    if len(block.rows.count) < len(block.survey.count):
        error = condensing_error(block.survey, block.rows, model[spread_over(len(model.beta), 20)])
        message = (
            f"The {len(block.survey.count):,} distinct rows of {block.title} were fitted as "
            f"{len(block.rows.count):,} weighted ones. That moves no posterior mean by more than {error:.1g} SDs."
        )
        verdict = grade(warn=error > TOLERANCE, fail=error > 5 * TOLERANCE)
        advice = "The curves are very steep for the range of intensities. Leave out rows far from every median."
        checks.append(Check(f"{block.name}.grouping", verdict, message, error, TOLERANCE, advice, "computation"))
    tables = {"seismic.observed": observed, "seismic.fixed_intensity": _fixed_intensity_table(block)}
    return Findings.of(*checks, *_scatter_notes(block, draws), **tables)


def _scatter_notes(block: FragilityBlock, draws: Draws) -> Iterator[str]:
    """How much of the scatter between areas and events goes into a firm's loss."""
    for each in block.groupings:
        why = "A firm's site is a new area" if each == "area" else "Each earthquake is a new one"
        yield (
            f"The curves {block.title} are those of a typical {each}. {why}, so a scatter between {each}s of "
            f"{block.scatter(draws, each).mean():.2f} in the log medians is carried into its loss."
        )
    if block.shares_error:
        variance = np.average(block.survey.shared_variance, weights=block.survey.count)
        common = np.sqrt(draws[f"{block.name}.shared_error"] * variance).mean()
        yield (
            f"A further scatter of {common:.2f} in {block.title} is put down to error in the shaking. It is not "
            "carried, since a hazard curve holds it already. A survey says little of how much of the error is "
            "shared, so the prior of shared_error matters to beta."
        )
    if block.groupings and block.has_classical_point:
        yield (
            f"The point values of {block.title}, which give the plug-in figures and any exported point.csv, are the "
            "classical fit: every building is independent, and no scatter is carried."
        )


def _bins(survey: Survey, most: int | None = None) -> Indices:
    """Each row's bin: its class, and its stripe or its quantile of intensity within the class."""
    place = np.zeros(len(survey.count), dtype=np.int64)
    for rows in (survey.group == group for group in np.unique(survey.group)):
        rank = np.unique(survey.stated[rows], return_inverse=True)[1]
        sizes = np.bincount(rank, survey.count[rows])
        bins = most or int(np.clip(sizes.sum() // 20, 1, 10))
        stripes = most is None and len(sizes) <= min(MOST_STRIPES, sizes.sum() / 4)
        place[rows] = rank if stripes else ((np.cumsum(sizes) - sizes / 2) / sizes.sum() * bins).astype(np.int64)[rank]
    return np.asarray(np.unique(survey.group * (MOST_STRIPES + 1) + place, return_inverse=True)[1], dtype=np.int64)


def _predictive(
    block: FragilityBlock, model: Probit, limits: Thresholds, rng: np.random.Generator
) -> tuple[Check, pd.DataFrame]:
    """The Freeman-Tukey distance of each bin's counts from their expectation, against that of replicates."""
    survey, curves, bins = block.survey, block.prior, _bins(block.survey)
    member = sparse.csr_array((survey.count, (bins, np.arange(len(bins)))))
    size, observed = member.sum(axis=1), member @ np.eye(curves.states + 1)[survey.state]
    some = spread_over(len(model.beta), int(np.clip(MOST_EVALUATIONS / len(bins) / curves.states, 40, 400)))
    reached = np.array([member @ probit.exceedance(survey, model[d]) for d in some]) / size[:, None]
    shares = probit.state_shares(reached)
    shares /= shares.sum(axis=-1, keepdims=True)
    expected, whole = shares * size[:, None], np.round(size).astype(np.int64)
    replicated = rng.multinomial(whole, shares, size=(REPLICATES // len(some) or 1, *shares.shape[:2]))
    distance = np.sum(freeman_tukey(replicated, expected) - freeman_tukey(observed, expected), axis=(-1, -2))
    seen = 1 - np.cumsum(observed, axis=1)[:, :-1] / size[:, None]
    p = upper_p(0.0, distance.ravel())
    gap = float(np.average(np.abs(seen - reached.mean(axis=0)).max(axis=1), weights=size))
    message = f"The damage observed for {block.title} is like that simulated from its curves ({p_text(p)})."
    if p < limits.warn_p:
        message = (
            f"The damage observed for {block.title} differs from that simulated from its curves ({p_text(p)}). "
            f"By class and intensity, the worst state's share is off by {100 * gap:.1f} points on average."
        )
    advice = (
        "Lognormal curves with one beta miss part of the pattern. Read the chart of curves over the data at the "
        "intensities that matter to you, and split the survey into classes if it mixes kinds of building."
    )
    check = p_check(f"{block.name}.predictive", p, message, advice, limits, may_fail=gap > MATERIAL)
    names = np.array(curves.classes or ("",))[np.round(member @ survey.group / size).astype(np.int64)]
    table = pd.DataFrame({"class": names, "intensity": np.exp(member @ survey.stated / size), "buildings": size})
    parts = [
        table.assign(state=k + 1, observed=seen[:, k], fitted=reached.mean(axis=0)[:, k]) for k in range(curves.states)
    ]
    return check, pd.concat(parts).assign(curves=block.title)


def _residual_tests(
    block: FragilityBlock, model: Probit, limits: Thresholds, rng: np.random.Generator
) -> Iterator[Check]:
    """On the randomised quantile residuals at one posterior draw.

    A posterior draw is distributed as the truth is, so they are uniform and independent if the model is right. At
    the posterior mean they would fit too well, and the tests would almost never reject.
    """
    survey, name = block.survey, block.title
    counts = survey.count.astype(np.int64)
    row = np.repeat(np.arange(len(counts)), rng.binomial(counts, min(MOST_RESIDUALS / counts.sum(), 1)))
    upper, lower = (special.ndtr(-margin)[row] for margin in probit.margins(survey, model))
    residuals, third = upper + rng.random(len(row)) * (lower - upper), _bins(survey, 3)[row]
    tests = [stats.kstest(residuals[third == each], "uniform") for each in np.unique(third)]
    worst = min(tests, key=lambda test: test.pvalue)
    p = min(1.0, float(worst.pvalue) * len(tests))
    message = (
        f"Kolmogorov-Smirnov, at weak, middling and strong shaking: the residuals of {name} are "
        f"{'as' if p >= limits.warn_p else 'not as'} the model assumes ({p_text(p)}; distance {worst.statistic:.2g})."
    )
    advice = (
        "The curves are too high at some intensities and too low at others. Check the chart, and whether "
        "undamaged buildings were left out where the shaking was weak."
    )
    yield p_check(f"{block.name}.residuals", p, message, advice, limits, may_fail=worst.statistic > 2 * MATERIAL)

    areas = pd.Series(residuals).groupby(survey.area[row])
    groups = [each.to_numpy() for _, each in areas]
    if "area" not in block.groupings and 1 < len(groups) < sum(map(len, groups)) / 2:
        ratio, p = map(float, stats.f_oneway(*groups))
        finding = "no more alike than chance"
        if p < limits.warn_p:
            finding = f"alike, so the intervals may be about {np.sqrt(ratio):.1f} times too narrow"
        message = f"Beyond what intensity explains, buildings of one area in {name} fared {finding} ({p_text(p)})."
        advice = "The fit takes buildings as independent. For a decision, state the curves as beliefs that wide."
        yield p_check(f"{block.name}.areas", p, message, advice, limits, may_fail=False)


def _fixed_intensity_table(block: FragilityBlock) -> pd.DataFrame:
    """Maximum likelihood with the stated intensities taken as exact: curves as surveys are usually published."""
    curves = block.prior
    rows = condense(block.survey.at_fixed_intensity())
    log_medians, beta = probit.maximum_likelihood(rows, max(len(curves.classes), 1), curves.states)
    found = []
    for group, name in enumerate(curves.classes or ("",)):
        found.append((block.title, name, "beta", beta[group]))
        found += [(block.title, name, f"median_{k}", median) for k, median in enumerate(np.exp(log_medians[group]), 1)]
    return pd.DataFrame(found, columns=["curves", "class", "parameter", "value"])
