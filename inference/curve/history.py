"""From a history of defaults to the block that is fitted, with warnings about what that history can tell."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
from numpy.typing import NDArray
from scipy import stats

from firmrisk.data.inputs.curve.table import SCORE, DefaultHistory
from firmrisk.data.parameters import Array
from firmrisk.data.results import Check, Findings
from firmrisk.inference.curve.block import CurveBlock
from firmrisk.simulate.curve.terms import scales_of, variables_of

FEW_DEFAULTS, FEW_PERIODS = 30, 3
FEWEST_DEFAULTS_TO_TEST = 5
SEPARATING_AUC = 0.99


def curve_block(history: DefaultHistory, *, all_rows: bool) -> tuple[CurveBlock, Findings]:
    """The block of the rows that have a score. A history that can give no curve is refused."""
    table, variables = history.table, variables_of(history.form, history.table.frame)
    scored = ~np.isnan(variables[SCORE])
    variables, defaulted = {name: each[scored] for name, each in variables.items()}, history.defaulted[scored]
    if not scored.any():
        raise table.error("no row has a score", "Fill it in. Equity and its volatility must be above 0")
    if defaulted.all() or not defaulted.any():
        cause = "every row with a score is a default" if defaulted.any() else "no row with a score is a default"
        raise table.error(cause, "A curve needs both defaults and survivors. Add rows", column="defaulted")
    scales = scales_of(history.form, variables, defaulted)
    for name in (SCORE, *history.form.features):
        if name not in scales:
            raise table.error(f"{name!r} has fewer than two different values", "Correct it, or leave it out")
    seen, period = np.unique(history.period[scored], return_inverse=True)
    periods = tuple(history.periods[each] for each in seen)
    rows = table.frame.index.to_numpy(np.int64)
    block = CurveBlock(history.form, scales, variables, defaulted, period, periods, rows[scored], all_rows)
    checks = list(_concerns(block))
    if not scored.all():
        message = (
            f"{np.sum(~scored):,} rows, with {history.defaulted[~scored].sum():,} defaults, are left out: their score "
            f"is blank or cannot be computed. The first is row {rows[~scored][0]}."
        )
        advice = "Fill them in. If failing firms lack a score more often than others, the curve is too low."
        checks.append(Check("default_curve.no_score", "warn", message, int(np.sum(~scored)), advice=advice))
    return block, history.findings + Findings(tuple(checks))


def without_last_periods(block: CurveBlock) -> CurveBlock | None:
    """The block without the last third of its periods, and with scales of its own. ``None`` if it cannot be tested."""
    count = len(block.periods) - max(len(block.periods) // 3, 1)
    kept = block.period < count
    variables, defaulted = {name: each[kept] for name, each in block.variables.items()}, block.defaulted[kept]
    if defaulted.sum() < FEWEST_DEFAULTS_TO_TEST or defaulted.all():
        return None
    scales = scales_of(block.form, variables, defaulted)
    if scales.keys() != block.scales.keys():
        return None
    rows = {"variables": variables, "defaulted": defaulted, "period": block.period[kept], "rows": block.rows[kept]}
    return replace(block, scales=scales, periods=block.periods[:count], **rows)  # type: ignore[arg-type]


def _auc(values: Array, defaulted: NDArray[np.bool_]) -> float:
    """The chance that a defaulter has a higher value than a survivor."""
    if defaulted.all() or not defaulted.any():
        return 0.5
    return float((stats.rankdata(values)[defaulted].mean() - (defaulted.sum() + 1) / 2) / np.sum(~defaulted))


def _concerns(block: CurveBlock) -> Iterator[Check]:
    if (defaults := int(block.defaulted.sum())) < FEW_DEFAULTS:
        message = f"The history has few defaults: {defaults}. The curve's shape comes largely from its priors."
        advice = "Add firms or periods, and use few features."
        yield Check("default_curve.few_defaults", "warn", message, defaults, FEW_DEFAULTS, advice)
    if (periods := len(block.periods)) < FEW_PERIODS:
        message = (
            f"The history has few periods: {periods}. It cannot show how defaults vary between periods, so the prior "
            "sets the width of every interval, and the level may be that of a good or a bad year."
        )
        advice = "Give a column period that covers a whole credit cycle."
        yield Check("default_curve.few_periods", "warn", message, periods, FEW_PERIODS, advice)
    if (years := block.form.horizon_years) > 1 and periods > 1:
        message = (
            f"The horizon is {years:g} years. If the periods lie closer than that, their outcomes overlap: the "
            "intervals are too narrow, and the out-of-time test has seen some of its defaults."
        )
        yield Check("default_curve.overlap", "warn", message, years, 1, "Keep only periods that lie a horizon apart.")
    for name, values in block.variables.items():
        blank = np.isnan(values)
        aucs = _auc(values[~blank], block.defaulted[~blank]), _auc(blank.astype(float), block.defaulted)
        if (auc := 0.5 + max(abs(each - 0.5) for each in aucs)) >= SEPARATING_AUC:
            message = (
                f"The variable {name} alone separates defaults from survivors (AUC {auc:.3f}). Only its prior keeps "
                "its effect finite."
            )
            advice = "See whether it was known before the default. If it was not, leave it out."
            yield Check(f"default_curve.separation.{name}", "warn", message, auc, SEPARATING_AUC, advice)
    if (auc := _auc(-block.variables[SCORE], block.defaulted)) <= 0.5:
        message = f"The score ranks firms no better than chance (AUC {auc:.3f}), but the curve must rise with risk."
        advice = "A low distance or a high PD must mean a risky firm, and defaulted = 1 a default."
        yield Check("default_curve.score_direction", "warn", message, auc, 0.5, advice)
