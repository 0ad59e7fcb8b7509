"""Draws of a book's parameters. What firms share takes one draw for all, and what is a firm's own is independent."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from scipy.special import ndtri

from firmrisk.data.parameters import Array, Indices, stream
from firmrisk.data.study.beliefs import Belief
from firmrisk.simulate.figures import STRETCHES

FIRM_DRAWS, BELIEF_DRAWS, MOST_DRAWS = 1000, 4000, 16_000
"""The draws that a book takes from a firm's own run, that it makes of a belief, and at most from a history."""
_JITTER = 0.1


@dataclass(frozen=True)
class Hazards:
    """The uncertain yearly chances of default of some firms."""

    firms: pd.Index
    at: Callable[[int], NDArray[np.floating]]
    """``(firm, year)`` at one draw."""
    draws: int | None = None
    """How many draws a fit has. A belief has as many as are wanted."""

    @classmethod
    def stored(cls, firms: Sequence[int], values: NDArray[np.floating]) -> Hazards:
        """From an array of ``(draw, firm, year)``."""
        return cls(pd.Index(firms), lambda draw: values[draw % len(values)], len(values))


def levels(seed: int, key: str) -> Array:
    """A belief's probability at each draw, stratified so that few draws give a small error.

    Each stretch of draws by which that error is measured has one value in each of as many equal strata, and every
    thousand draws have one in each of a thousand.
    """
    rng, shape = stream(seed, "book", key), (BELIEF_DRAWS // FIRM_DRAWS, STRETCHES, FIRM_DRAWS // STRETCHES)
    within = (np.argsort(rng.random(shape), axis=1) + rng.random(shape)) / STRETCHES
    return np.asarray(rng.permuted((np.arange(shape[2]) + within) / shape[2], axis=2).ravel())


def believed(loans: pd.DataFrame, key: str, seed: int) -> Callable[[int], Array]:
    """Each row's value of ``key`` at one draw. Each row with a belief of its own starts at another draw of it."""
    means, beliefs = np.asarray(loans[key], float), loans[f"{key}_belief"]
    rows = np.flatnonzero(beliefs.notna())
    if not len(rows):
        return lambda _: means
    codes, _ = pd.factorize(beliefs.iloc[rows].map(id))
    distinct: list[Belief] = beliefs.iloc[rows[np.unique(codes, return_index=True)[1]]].tolist()
    chances = levels(seed, key)[: BELIEF_DRAWS if len(distinct) < 250 else FIRM_DRAWS]
    table = np.tile([belief.within_range(chances) for belief in distinct], 2)  # Twice over, so that a row can wrap.
    own = 1 + stream(seed, "book own", key).permutation(max(len(means), len(chances) - 1))[rows]
    starts = np.where(loans[f"{key}_shared"].to_numpy(bool)[rows], 0, own) % len(chances)
    cells = codes * table.shape[1] + starts

    def at(draw: int) -> Array:
        values = means.copy()
        values[rows] = table.take(cells + draw % len(chances))
        return values

    return at


def pairing(pds: Array, positions: Indices, shared: Sequence[str], firm: str, seeds: tuple[int, int]) -> Indices:
    """Which of a firm's draws goes with each of the book's, given the firm's seed and the book's.

    Firms often share a seed, so their draws are shuffled. The beliefs ``shared`` must still move all firms together.
    The firm's draws are therefore ranked by the part of its PD's probit that those beliefs explain, and matched with
    the book's draws of the same rank. A little noise in each ranking leaves the rest of the PD independent.
    """
    count, rng = int(positions.max()) + 1, stream(seeds[1], "book own", firm)
    in_book, in_firm = _JITTER * rng.standard_normal(FIRM_DRAWS), _JITTER * rng.standard_normal(count)[positions]
    if shared:
        scores = ndtri(np.column_stack([stream(seeds[0], key).random(count)[positions] for key in shared]))
        probits = ndtri(np.clip(pds, 1e-300, 1 - 1e-16))
        slopes = np.linalg.lstsq(scores - scores.mean(axis=0), probits - probits.mean(), rcond=None)[0]
        direction = slopes / (np.linalg.norm(slopes) or 1)
        in_firm += scores @ direction
        in_book += ndtri(np.column_stack([levels(seeds[1], key)[:FIRM_DRAWS] for key in shared])) @ direction
    ranks = np.argsort(np.argsort(in_book))
    return np.asarray(np.argsort(in_firm)[((ranks + 0.5) * len(pds) / FIRM_DRAWS).astype(int)])
