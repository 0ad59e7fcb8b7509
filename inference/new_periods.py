"""Do an old default curve or old default rates predict the periods that they have not seen?"""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from firmrisk.data.parameters import Array
from firmrisk.data.results import Check, Findings, Question
from firmrisk.data.runs.curve import Curve
from firmrisk.data.runs.rates import Rates
from firmrisk.data.tables import name_key
from firmrisk.inference.evidence.new_rows import REPLICATES, NewRows, Statistic, judge_new_rows
from firmrisk.inference.evidence.scores import auc
from firmrisk.inference.rates.block import RatesBlock
from firmrisk.simulate.curve.prediction import pd_draws
from firmrisk.simulate.curve.terms import Variables
from firmrisk.simulate.figures import band
from firmrisk.simulate.rates import later_pds

SCORE_BANDS = (0, 2, 5, 10, 20, 40, 70, 100)
"""Per cent of the rows, from the riskiest. Most defaults are in the first few."""
_REPLACE = "Use this run's folder in place of the old one."


@dataclass(frozen=True)
class Comparison:
    """The old and the new fit side by side, by grade or by band of the score.

    ``groups`` has each one's name, its obligors and defaults in the new periods, its ``old`` PD and the `band` of its
    new one. ``replicates`` holds ``(path, group)`` defaults that the old fit simulates for the new periods.
    """

    groups: pd.DataFrame
    replicates: Array
    old_mean_pd: float
    """The mean PD that the old fit gives the obligors behind the new fit's mean PD."""


def compare_rates(
    old: Rates, new: Rates, block: RatesBlock, ahead: NDArray[np.int64], interval: float, rng: np.random.Generator
) -> Comparison:
    """``ahead`` has each of the block's periods in steps after the old fit's last. A new grade's old PD is NaN."""
    column = pd.Index(old.grades).map(name_key).get_indexer(pd.Index(block.grades).map(name_key))
    later, replicates = np.flatnonzero(ahead > 0), np.zeros((REPLICATES, len(block.grades)))
    paths = later_pds(old, np.diff(ahead[later], prepend=0).tolist(), rng.normal(size=(len(later), REPLICATES)))
    for period, pds in zip(later, paths, strict=True):
        obligors = block.by_grade(block.obligors * (block.period == period)).astype(int)
        replicates += rng.binomial(obligors * (column >= 0), pds[:, column])
    unseen, before = ahead[block.period] > 0, np.where(column >= 0, old.pds.mean(axis=0)[column], np.nan)
    counts = {name: block.by_grade(getattr(block, name) * unseen).astype(int) for name in ("obligors", "defaults")}
    groups = pd.DataFrame({"grade": block.grades, **counts, "old": before, **band(new.pds, interval)})
    return Comparison(groups, replicates, float(groups["old"].fillna(groups["mean"]) @ block.latest_mix))


def compare_curves(
    curves: tuple[Curve, Curve],
    variables: tuple[Variables, Variables],
    rows: pd.DataFrame,
    interval: float,
    rng: np.random.Generator,
) -> Comparison:
    """The old and the new curve, each with its own ``variables`` of ``rows``: their score, defaulted and ahead.

    ``ahead`` counts a row's period in steps after the old curve's last. With no new period, the last one is compared.
    """
    shown = rows[rows["ahead"] >= min(1, rows["ahead"].max())]
    percentile = 100 * (shown["score"].rank(method="min") - 1) / len(shown)
    present, group = np.unique(np.digitize(percentile, SCORE_BANDS[1:]), return_inverse=True)
    member = np.eye(len(present), dtype=np.float32)[group]

    def summed(which: int, among: NDArray[np.bool_], curve: Curve, *, drawn: bool = False) -> Array:
        """``(draw, group)``: the sum of these rows' PDs, or of defaults drawn from them."""
        total, start, own = np.zeros((len(curve.coefficients), len(present))), 0, member[among]
        for pds in pd_draws(curve, {name: each[shown.index[among]] for name, each in variables[which].items()}):
            total += (rng.random(pds.shape, dtype=np.float32) < pds if drawn else pds).T @ own[start : start + len(pds)]
            start += len(pds)
        return total

    old, everyone = curves[0], np.ones(len(shown), dtype=bool)
    before, after = (summed(which, everyone, curves[which]) / member.sum(axis=0) for which in (0, 1))
    # New periods have effects of their own, but share the error in the mean of the periods seen.
    shared, replicates = 1 / (1 + len(old.origin.periods)), np.zeros_like(before)
    for step in shown["ahead"][shown["ahead"] > 0].unique():
        effects = np.sqrt(shared) * old.period_effects + np.sqrt(1 - shared) * rng.permutation(old.period_effects)
        replicates += summed(0, (shown["ahead"] == step).to_numpy(), replace(old, period_effects=effects), drawn=True)
    unseen = (shown["ahead"] > 0).to_numpy()
    groups = pd.DataFrame(
        {
            "band": [f"{SCORE_BANDS[each]}% to {SCORE_BANDS[each + 1]}%" for each in present],
            "score": shown["score"].groupby(group).median(),
            "obligors": np.bincount(group, unseen).astype(int),
            "defaults": np.bincount(group, unseen & shown["defaulted"]).astype(int),
            "old": before.mean(axis=0),
            **band(after, interval),
        }
    )
    old_total = sum(pds.mean(axis=1).sum(dtype=np.float64) for pds in pd_draws(old, variables[0]))
    return Comparison(groups, replicates, float(old_total / len(rows)))


def judge_new_periods(comparison: Comparison, interval: float, level: float) -> Findings:
    """Test the number of defaults, and how they fall over the groups, which a good or a bad period hardly changes."""
    groups = comparison.groups
    tested = (groups["old"].notna() & (groups["obligors"] > 0)).to_numpy()
    obligors, replicates = int(groups["obligors"][tested].sum()), comparison.replicates[:, tested]
    counts = np.vstack([groups["defaults"][tested], replicates])  # The first row is the observed one.
    totals = counts.sum(axis=1)
    statistics = [Statistic("number of defaults", totals[0], totals[1:])]
    if tested.sum() > 1 and replicates.any():
        areas = np.array([auc(groups["old"][tested], each, groups["obligors"][tested])[0] for each in counts])
        statistics.append(Statistic("AUC of the groups", areas[0], areas[1:]))
        shares = replicates.sum(axis=0) / replicates.sum()
        gaps = np.sqrt(counts + 3 / 8) - np.sqrt(np.outer(totals, shares) + 3 / 8)  # Anscombe's, with an SD near 1/2.
        gaps /= np.maximum(gaps[1:].std(axis=0), 0.25)
        furthest = np.take_along_axis(gaps, np.abs(gaps).argmax(axis=1)[:, None], axis=1)[:, 0]
        label = "largest gap in a group's share of the defaults, in SDs"
        statistics.append(Statistic(label, furthest[0], furthest[1:]))
    found = judge_new_rows([NewRows("obligor-periods", obligors, 1, statistics)], interval, level)
    checks = [replace(check, advice=_REPLACE) for check in found.checks]
    if len(unknown := groups[groups["old"].isna()]):
        message = f"The old calibration has no PD for these grades: {', '.join(unknown['grade'])}."
        checks.append(Check("recalibration.grades", "warn", message, advice=_REPLACE, question="calibration"))
    lower, upper = np.quantile(
        comparison.replicates, [(1 - interval) / 2, (1 + interval) / 2], axis=0, method="nearest"
    )
    table = groups.assign(fewest=np.where(tested, lower, np.nan), most=np.where(tested, upper, np.nan))
    return replace(found, checks=tuple(checks), exhibits={**found.exhibits, "recalibration_groups": table})


def judge_old_periods(old: pd.DataFrame, new: pd.DataFrame, most_restated: float) -> Findings:
    """Are the old counts still in the new table? Each has obligors and defaults, by ``ahead`` and any grade.

    A period that is added before the old fit's last is never tested, so it counts as a restatement.
    """
    checks, kept = [], old["ahead"].isin(new["ahead"])
    if lacking := old["ahead"][~kept].nunique():
        message = f"The new table lacks {lacking} of the old periods, so the new fit rests on another history."
        advice = "Give the whole history, unless those periods are left out on purpose."
        checks.append(Check("recalibration.old_periods", "warn", message, lacking, advice=advice))
    keys, counts = list(old.columns.intersection(["ahead", "grade"])), ["obligors", "defaults"]
    before, after = (each.set_index(keys)[counts] for each in (old[kept], new[new["ahead"] <= 0]))
    moved = after.sub(before, fill_value=0).abs().sum()
    if moved.any():
        share = float((moved / old[counts].sum().clip(lower=1)).max())
        message = (
            f"The old periods were restated: their counts differ by {moved['obligors']:,.0f} obligors and "
            f"{moved['defaults']:,.0f} defaults."
        )
        advice = "Find out why. Part of the move comes from corrected history, not from new events."
        question: Question = "calibration" if share > most_restated else "inputs"
        checks.append(Check("recalibration.revisions", "warn", message, share, most_restated, advice, question))
    return Findings(tuple(checks))
