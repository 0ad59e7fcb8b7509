"""The out-of-time test of a default curve: how it predicts periods that it has not seen, in each year ahead."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from scipy.special import log_ndtr, ndtr

from firmrisk.data.parameters import Array
from firmrisk.data.results import Check, Findings, grade
from firmrisk.data.runs.curve import Curve
from firmrisk.data.study.settings import Thresholds
from firmrisk.data.vetted.curve import SCORE
from firmrisk.inference.curve.block import CurveBlock
from firmrisk.inference.curve.evidence import rates_by
from firmrisk.inference.curve.history import FEWEST_DEFAULTS_TO_TEST
from firmrisk.inference.evidence.scores import auc
from firmrisk.inference.evidence.significance import p_check, p_text, two_sided_p
from firmrisk.simulate.curve.prediction import mean_hazards, pd_draws

PD_BANDS = 8
_NO_SKILL = "The curve predicts no better than a simpler PD. Use fewer features, or gather more defaults."


def out_of_time(
    block: CurveBlock, first: int, curve: Curve, interval: float, limits: Thresholds, rng: np.random.Generator
) -> Findings:
    """Test a ``curve`` on the block's periods from the ``first`` on, of which it has seen neither rows nor outcomes."""
    later = block.period >= first
    defaulted, distance = block.defaulted[later], block.variables[SCORE][later]
    pds, counts = np.empty(len(defaulted)), []
    for period in range(first, len(block.periods)):
        rows = block.period == period
        means, count = [], np.zeros(len(curve.period_effects))
        for some in pd_draws(curve, {name: each[rows] for name, each in block.variables.items()}):
            means.append(some.mean(axis=1))
            count += np.sum(rng.random(some.shape, dtype=np.float32) < some, axis=0)
        pds[rows[later]] = np.concatenate(means)
        counts.append(count)

    forecasts = {"curve": _scored(defaulted, pds)}
    if block.form.score != "accounts":  # Accounts give no PD of their own.
        forecasts["raw"] = _scored(defaulted, ndtr(-distance), (log_ndtr(-distance), log_ndtr(distance)))
    forecasts["constant"] = _scored(defaulted, np.full(len(pds), curve.origin.default_rate))
    table = pd.DataFrame({"forecast": name, **scores} for name, scores in forecasts.items())
    periods = rates_by(block.period[later], defaulted, pds)
    lower, upper = np.quantile(counts, [(1 - interval) / 2, (1 + interval) / 2], axis=1, method="nearest")
    periods = periods.assign(
        period=block.periods[first:],
        expected=periods["pd"] * periods["obligors"],
        lower=lower,
        upper=upper,
        p_value=[two_sided_p(seen, count) for seen, count in zip(periods["defaults"], counts, strict=True)],
    )
    order = np.argsort(pds, kind="stable")  # Bands of equal expected defaults, since nearly all rows are safe.
    bands = np.empty(len(pds), dtype=np.int64)
    bands[order] = np.minimum(np.cumsum(pds[order]) / pds.sum() * PD_BANDS, PD_BANDS - 1)
    exhibits = {"curve_test": table, "curve_test_periods": periods, "curve_test_bands": rates_by(bands, defaulted, pds)}
    found = Findings(_judge_forecast(table, periods, limits), exhibits=exhibits)
    return found + _later_years(block, first, curve)


def _scored(defaulted: NDArray[np.bool_], pds: Array, logs: tuple[Array, Array] | None = None) -> Mapping[str, Any]:
    """``logs`` are those of the PDs and of their complements, where they can be had more exactly."""
    area, error = auc(pds, defaulted) if np.ptp(pds) > 0 else (np.nan, np.nan)
    with np.errstate(divide="ignore"):
        log_loss = -float(np.mean(np.where(defaulted, *(logs or (np.log(pds), np.log1p(-pds))))))
    return {"auc": area, "auc_error": error, "log_loss": log_loss, "mean_pd": float(pds.mean())}


def _later_years(block: CurveBlock, first: int, curve: Curve) -> Findings:
    """Each later year's hazard, against the one-year PD used again and one constant, from the ``first`` period on."""
    rows, checks = [], []
    for year in range(2, block.years + 1):
        row, period, defaulted = block.outcomes(year)
        unseen = block.period[row] >= first
        seen_defaults, defaulted = int(defaulted[period < first].sum()), defaulted[unseen]
        tested = year <= curve.years and min(seen_defaults, defaulted.sum()) >= FEWEST_DEFAULTS_TO_TEST
        found = {"year": year, "obligors": len(defaulted), "defaults": int(defaulted.sum()), "tested": bool(tested)}
        if tested:
            variables = {name: each[row[unseen]] for name, each in block.variables.items()}
            own, again = (_scored(defaulted, mean_hazards(curve, variables, each)) for each in (year, 1))
            constant = _scored(defaulted, np.full(len(defaulted), curve.origin.default_rate))["log_loss"]
            found |= {**own, "again_auc": again["auc"], "again_log_loss": again["log_loss"], "constant": constant}
            message = (
                f"In year {year} ahead, on periods that it has not seen, the curve's log loss is "
                f"{own['log_loss']:.4g}, against {again['log_loss']:.4g} for the one-year PD used again and "
                f"{constant:.4g} for one constant."
            )
            name, verdict = f"default_curve.out_of_time.year_{year}", grade(warn=own["log_loss"] > constant)
            checks.append(Check(name, verdict, message, own["log_loss"], constant, _NO_SKILL, "fit"))
        rows.append(found)
    columns = ["year", "obligors", "defaults", "tested", "auc", "auc_error", "log_loss", "mean_pd"]
    table = pd.DataFrame(rows, columns=[*columns, "again_auc", "again_log_loss", "constant"])
    return Findings(tuple(checks), exhibits={"curve_test_years": table} if rows else {})


def _judge_forecast(table: pd.DataFrame, periods: pd.DataFrame, limits: Thresholds) -> tuple[Check, Check]:
    loss = table.set_index("forecast")["log_loss"]
    own, rival = float(loss["curve"]), float(loss.drop("curve").min())
    raw = f"{loss['raw']:.4g} for the raw PD and " if "raw" in loss else ""
    message = (
        f"On periods that it has not seen, the curve's log loss is {own:.4g}, against {raw}{loss['constant']:.4g} for "
        "one constant."
    )
    skill = Check("default_curve.out_of_time", grade(warn=own > rival), message, own, rival, _NO_SKILL, "fit")
    inside = int(periods["defaults"].between(periods["lower"], periods["upper"]).sum())
    p_value = min(1.0, float(periods["p_value"].min()) * len(periods))
    message = (
        f"The count of defaults lies inside its predictive interval in {inside} of {len(periods)} test periods "
        f"({p_text(p_value)} for the furthest, allowing for their number)."
    )
    advice = (
        "The level of defaults has moved more than the earlier periods suggested. Treat the intervals as too narrow."
    )
    return skill, p_check("default_curve.test_counts", p_value, message, advice, limits, may_fail=False)
