"""The uncertainty budget: how much of a figure's variance each block of parameters accounts for."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from firmrisk.data.parameters import Array
from firmrisk.simulate.figures import Estimate

HEAVY_KURTOSIS = 10.0


@dataclass(frozen=True)
class Contribution:
    """One block's part in one figure's parameter uncertainty."""

    share: float
    """Its total effect over the sum of all blocks' total effects."""
    error: float
    """The Monte Carlo standard error of `share`."""
    total_effect: float
    """The fraction of the variance that would remain if every other block were known."""


def narrowed(share: float) -> float:
    """An interval's relative width if this share of the variance fell to a quarter, as with four times the data."""
    return float(np.sqrt(1 - 0.75 * share))


@dataclass(frozen=True)
class Budget:
    """A figure's variance by block."""

    contributions: Mapping[str, Contribution]
    compressed: bool
    """The variance is that of a log-like transform, because a few draws would decide the plain one."""


def split_variance(base: Estimate, reshuffled: Mapping[str, Estimate]) -> Budget | None:
    """Jansen's total effects, E[(f - f')^2] / (2 Var f), where f' is the figure with one block's draws reshuffled.

    The estimates must share their random numbers. Products are taken across the two halves of each draw's
    batches, whose noise is independent, so Monte Carlo error does not count as parameter uncertainty. ``None``
    means that no parameter uncertainty can be seen.
    """
    values = base.by_draw
    everything = [base, *reshuffled.values()]
    if np.ptp(values) == 0 or not all(np.isfinite(each.values).all() for each in everything):
        return None
    centred = (values - values.mean()) / np.ptp(values)
    compressed = bool(np.mean(centred**4) > HEAVY_KURTOSIS * np.mean(centred**2) ** 2)
    low, middle, high = np.quantile(values, [0.25, 0.5, 0.75])
    if base.meaning.kind == "probability":
        centre, scale = 0.0, middle or values.mean()
    else:
        centre, scale = middle, (high - low) or np.ptp(values)

    def halves(estimate: Estimate) -> Array:
        batches = estimate.batches
        parts = np.array_split(batches, 2, axis=1) if batches.shape[1] > 1 else [batches, batches]
        scaled = (np.stack([part.mean(axis=1) for part in parts]) - centre) / scale
        return np.asarray(np.arcsinh(scaled) if compressed else scaled)

    original = halves(base)
    variance = np.cov(original)[0, 1]
    terms = {block: np.prod(original - halves(other), axis=0) / 2 for block, other in reshuffled.items()}
    terms = {block: term for block, term in terms.items() if term.mean() > 0}
    if variance <= 0 or not terms:
        return None
    contributions = {
        block: Contribution(share, error, float(terms[block].mean() / variance))
        for block, (share, error) in shares_of(terms).items()
    }
    return Budget(contributions, compressed)


def shares_of(terms: Mapping[str, Array]) -> dict[str, tuple[float, float]]:
    """Each term's mean over the draws as a share of the mean of their sum, and the share's standard error."""
    total, found = np.sum(list(terms.values()), axis=0), {}
    for name, term in terms.items():
        share = term.mean() / total.mean()
        found[name] = float(share), float(np.std(term - share * total) / total.mean() / np.sqrt(len(term)))
    return found
