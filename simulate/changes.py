"""Why a figure moved: between two calibrations, and from one month to the next."""

from __future__ import annotations

import math
from typing import Any

import pandas as pd

from firmrisk.data.results import Figure

NOISE_MULTIPLE = 3.0
"""A move counts once it exceeds this many Monte Carlo standard errors."""


def split_move(old: Figure, rerun: Figure, state: Figure, settings: Figure, new: Figure) -> dict[str, Any] | None:
    """The move in the mean, and in the median, as steps that sum to the whole.

    ``rerun`` is the old study simulated again. Then the state, the settings and the parameters become the new
    ones in turn. Whatever parts ``rerun`` from the stored figure, such as another release, counts as settings.
    """

    def steps(field: str) -> dict[str, float]:
        values = [getattr(figure, field) for figure in (old, rerun, state, settings, new)]
        if None in values:
            return {}
        stored, start, with_state, with_settings, end = values
        return {
            "old": stored,
            "new": end,
            "parameters": end - with_settings,
            "state": with_state - start,
            "settings": (with_settings - with_state) + (start - stored),
        }

    if not (mean := steps("mean")):
        return None
    error = math.hypot(old.mcse or 0, new.mcse or 0)
    exceeds = abs(mean["new"] - mean["old"]) > NOISE_MULTIPLE * error + 1e-12 * abs(mean["old"])
    return {**mean, "mcse": error, "exceeds_noise": exceeds, "median": steps("median")}


def flag_moves(months: pd.DataFrame) -> pd.Series:
    """Which rows moved by more than the noise, since the month before in the same series.

    The mean must move by more than its Monte Carlo error, and the median must leave the last month's interval.
    A calibrated PD's interval is mostly the curve's, which all months share, so it also counts if it doubles or halves.
    """
    last = months.groupby(["figure", "calibration"])[["mean", "lower", "upper", "mcse"]].shift()
    error = (months["mcse"] ** 2 + last["mcse"] ** 2) ** 0.5
    beyond_error = (months["mean"] - last["mean"]).abs() > NOISE_MULTIPLE * error + 1e-12 * last["mean"].abs()
    outside = (months["median"] < last["lower"]) | (months["median"] > last["upper"])
    twofold = (months["mean"] > 2 * last["mean"]) | (2 * months["mean"] < last["mean"])
    return beyond_error & (outside | (twofold & months["figure"].str.startswith("calibrated.")))
