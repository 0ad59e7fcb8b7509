"""Is the calibration in use still good? Where its parameters and figures lie in the new posterior."""

from __future__ import annotations

import math
from collections.abc import Collection, Mapping

import numpy as np
import pandas as pd
from scipy import special

from firmrisk.data.parameters import Array, Parameters
from firmrisk.data.results import Check, Findings, grade
from firmrisk.inference.evidence.new_rows import REPLACE

_TAIL = 0.025


def percentile(value: float, draws: Array) -> float:
    """The share of the posterior below ``value``. Beyond the outer draws, each tail goes on like a normal's."""
    low, middle, high = np.quantile(draws, [_TAIL, 0.5, 1 - _TAIL], method="nearest")
    share = float(np.mean(draws < value) + np.mean(draws == value) / 2)
    if 10 / len(draws) <= share <= 1 - 10 / len(draws) or low <= value <= high:
        return share
    reach = middle - low if value < middle else high - middle
    return float(special.ndtr((value - middle) / reach * special.ndtri(1 - _TAIL)) if reach > 0 else value > middle)


def _p_value(position: float) -> float:
    return 2 * min(position, 1 - position)


def place_parameters(
    old: Parameters, new: Parameters, tested: Collection[str], interval: float, level: float
) -> Findings:
    """Each old point estimate in the new posterior of the parameter with the same name and labels.

    Only those named in ``tested`` can be rejected: an estimate from the same rows agrees with the new fit anyway.
    """
    rows = []
    for name, parameter in new.items():
        if name not in old or parameter.source != "fitted" or parameter.internal:
            continue
        points = {labels: point for labels, _, point in old[name].elements()}
        for labels, draws, point in parameter.elements():
            if labels in points and np.isfinite([points[labels], point]).all() and np.ptp(draws) > 0:
                lower, upper = np.quantile(draws, [(1 - interval) / 2, (1 + interval) / 2])
                same = math.isclose(points[labels], point)  # The mean of a skewed posterior can lie in its tail.
                position = percentile(points[labels], draws)
                p_value = 1.0 if same else _p_value(position)
                rows.append((name, ", ".join(labels), points[labels], point, lower, upper, position, p_value))
    if not rows:
        return Findings(notes=("The old and new runs share no fitted parameter.",))
    columns = ["parameter", "element", "old", "new", "lower", "upper", "percentile", "p_value"]
    table = pd.DataFrame(rows, columns=columns).sort_values("p_value", kind="stable")
    table["tested"] = table["parameter"].isin(tested)
    tests = int(table["tested"].sum())
    table["rejected"] = table["tested"] & (table["p_value"] * tests < level)
    if not tests:
        return Findings(exhibits={"incumbent_parameters": table})
    top, rejected = table[table["tested"]].iloc[0], int(table["rejected"].sum())
    named = f"{top['parameter']}[{top['element']}]" if top["element"] else top["parameter"]
    message = (
        f"The whole of the data rejects {rejected:,} of the {tests:,} old parameter values tested. The old value "
        f"that fits least well is that of {named}: it was {top['old']:.3g}, and the new fit gives {top['lower']:.3g} "
        f"to {top['upper']:.3g}."
    )
    verdict, p_value = grade(warn=rejected > 0), min(1.0, top["p_value"] * tests)
    check = Check("recalibration.parameters", verdict, message, p_value, level, REPLACE, "calibration")
    return Findings.of(check, incumbent_parameters=table)


def place_figures(
    figures: Mapping[str, tuple[str, float, float, float, Array]], level: float, *, tested: bool
) -> Findings:
    """Each figure's label, old value, value by the old parameters on the new data, its error, and new draws."""
    rows = []
    for name, (label, old, incumbent, error, draws) in figures.items():
        position = percentile(incumbent, draws)
        differs = abs(incumbent - float(np.median(draws))) > 3 * error + 1e-9 * abs(incumbent)
        rejected = tested and differs and _p_value(position) * len(figures) < level
        rows.append((name, label, old, percentile(old, draws), incumbent, position, rejected))
    columns = ["figure", "label", "old", "old_percentile", "incumbent", "incumbent_percentile", "rejected"]
    table = pd.DataFrame(rows, columns=columns)
    if not tested:
        return Findings(exhibits={"incumbent_figures": table})
    apart = table.loc[table["rejected"].astype(bool), "label"]
    message = "On the new data, the old parameters give headline figures that agree with the new posterior."
    if len(apart):
        labels = "; ".join(apart)
        message = f"On the new data, the old parameters give figures that the new posterior rejects: {labels}."
    check = Check("recalibration.figures", grade(warn=len(apart) > 0), message, len(apart), 0, REPLACE, "calibration")
    return Findings.of(check, incumbent_figures=table)
