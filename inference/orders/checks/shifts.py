"""Has the level of orders shifted at some month, in the whole firm or in one series?

The statistic is the likelihood ratio for a step, at its best month, in a trend with AR(1) noise. It hardly
depends on how persistent the noise is, so it finds a shift that the fit has absorbed as persistence.
"""

from __future__ import annotations

import numpy as np
from numpy.typing import NDArray

from firmrisk.data.parameters import Array
from firmrisk.data.results import Check, Findings, grade
from firmrisk.data.study.settings import Thresholds
from firmrisk.data.vetted.orders.book import Book
from firmrisk.inference.evidence.significance import judge, p_text, upper_p
from firmrisk.inference.orders.paper.replicas import Replicas

LEAST_ORDERS, LEAST_SIDE = 15, 3
RECENT_MONTHS, MATERIAL_STEP, _NULLS = 12, 0.25, 1000
_PERSISTENCES = (0.0, 0.3, 0.6, 0.85, 1.0)


def step_ratio(values: Array) -> tuple[Array, NDArray[np.intp]]:
    """For each row, twice the log likelihood ratio of the best step, and the position at which it begins."""
    count = values.shape[1]
    places = np.arange(LEAST_SIDE, count - LEAST_SIDE + 1)
    steps = (np.arange(count) >= places[:, np.newaxis]) * 1.0
    line = np.linalg.qr(np.column_stack([np.ones(count - 1), np.arange(count - 1)]))[0]
    without, with_step = [], []
    for persistence in _PERSISTENCES:
        y, x = (each[:, 1:] - persistence * each[:, :-1] for each in (values, steps))
        y, x = (each - each @ line @ line.T for each in (y, x))
        without.append((y**2).sum(axis=1))
        with_step.append(without[-1][:, np.newaxis] - (y @ x.T) ** 2 / (x**2).sum(axis=1))
    best, floor = np.min(with_step, axis=0), 1e-12 * count
    ratio = (np.min(without, axis=0) + floor) / (best.min(axis=1).clip(min=0) + floor)
    return count * np.log(ratio), places[best.argmin(axis=1)]


def _candidates(replicas: Replicas, book: Book) -> list[tuple[str, float, NDArray[np.intp], Array]]:
    """Each series' name, share, months and logs less the season, and then an index of them all."""
    shares, found = book.recent_shares[replicas.series], []
    index, weights = np.zeros(replicas.logs[:, 0].shape), np.zeros(len(book.months))
    for place, series in enumerate(replicas.series):
        months = np.flatnonzero(replicas.present[place])
        values = (replicas.logs[:, place] - replicas.season[place])[:, months]
        if len(months) >= LEAST_ORDERS:
            values = values - values.mean(axis=1, keepdims=True)
            found.append((f"the orders of {book.series[series]}", shares[place], months, values))
            weight = 1 / max(np.abs(np.diff(values[0])).mean(), 0.01) ** 2
            index[:, months] += weight * values
            weights[months] += weight
    if len(found) > 1:
        months = np.flatnonzero(weights)
        found.append(("the customers' orders together", 1.0, months, index[:, months] / weights[months]))
    return found


def level_shift(replicas: Replicas, book: Book, thresholds: Thresholds) -> Findings:
    """Each statistic against its own values in the replicas."""
    candidates = _candidates(replicas, book) if replicas.series else []
    if not candidates:
        return Findings()
    ratios = [step_ratio(values) for *_, values in candidates]
    p_values = np.array([upper_p(ratio[0], ratio[1:]) for ratio, _ in ratios])
    found = judge(p_values, np.array([share for _, share, *_ in candidates]), thresholds)
    told = []
    for place in sorted(found.rejected, key=lambda each: -candidates[each][1])[:2]:
        (name, _, months, values), at = candidates[place], ratios[place][1][0]
        change = np.expm1(values[0, at : at + 12].mean() - values[0, max(at - 12, 0) : at].mean())
        told.append(f"{name} moved by {change:+.0%} in {book.months[months[at]]}")
    lead = f"The level has shifted: {'; '.join(told)}" if told else "No lasting shift in the level of orders was found"
    message = f"{lead} ({p_text(found.p)} allowing for {len(candidates)} tests)."
    advice = (
        "The model expects no such step, and blends the old level with the new. Find its cause. If it lasts, "
        "start the ledger after it where the history allows, and add a scenario in which it happens again."
    )
    return Findings.of(Check("orders.level_shift", found.verdict, message, found.p, thresholds.warn_p, advice, "fit"))


def recent_shift(book: Book, season: Array, thresholds: Thresholds, rng: np.random.Generator) -> Findings:
    """A step in the firm's monthly totals within the last year, which the usual orders have not yet caught up with.

    The null is noise about a random walk, in any proportion.
    """
    totals = book.totals[-36:]
    if np.count_nonzero(totals) < LEAST_ORDERS:
        return Findings()
    logs = np.log(totals + 0.1 * totals.mean()) - season[book.calendar[-36:]]
    noise, walk = rng.normal(size=(2, _NULLS, len(logs)))
    ratios, places = step_ratio(np.vstack([logs, noise + rng.random((_NULLS, 1)) * walk.cumsum(axis=1)]))
    p, at = upper_p(ratios[0], ratios[1:]), places[0]
    change = totals[at:].mean() / (totals[max(at - 12, 0) : at].mean() or totals.mean()) - 1
    shifted = p < thresholds.warn_p and len(totals) - at <= RECENT_MONTHS and abs(change) >= MATERIAL_STEP
    message = f"The firm's orders show no step to a new level in the last {RECENT_MONTHS} months."
    if shifted:
        message = f"The firm's orders moved by {change:+.0%} in {book.months[at - len(totals)]} ({p_text(p)})."
    advice = (
        "The model follows a step only by degrees, and blends the old level with the new. Find its cause. If it "
        "lasts, add a scenario with orders.order_scale that takes the forecast to the new level."
    )
    if change < 0:
        advice += " If the balance sheet is older than the fall, set orders.accounts_date."
    verdict = grade(warn=bool(shifted))
    return Findings.of(Check("orders.level_shift", verdict, message, p, thresholds.warn_p, advice, "fit"))
