"""From a history of defaults to the block that is fitted, with warnings about what that history can tell."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from firmrisk.data.inputs.curve.panel import firm_codes, periods_to_fit
from firmrisk.data.inputs.curve.table import DefaultHistory
from firmrisk.data.parameters import Array
from firmrisk.data.results import Check, Findings
from firmrisk.data.vetted.curve import RATIOS, SCORE
from firmrisk.inference.curve.block import CurveBlock
from firmrisk.inference.evidence.scores import auc
from firmrisk.simulate.curve.terms import scales_of, variables_of

FEW_DEFAULTS, FEW_PERIODS = 30, 3
FEWEST_DEFAULTS_TO_TEST = 5
SEPARATING_AUC = 0.99


def curve_block(history: DefaultHistory, *, years: int, all_rows: bool) -> tuple[CurveBlock, Findings]:
    """The block of the rows that have a score. A history that can give no curve is refused."""
    table, form = history.table, history.form
    variables = variables_of(form, table.frame)
    scored, rows = ~np.isnan(variables[SCORE]), table.frame.index.to_numpy(np.int64)
    if not scored.any():
        remedy = "Equity and its volatility must be above 0" if form.score == "snapshot" else "It must be a number"
        raise table.error("no row has a score", f"Fill it in. {remedy}")
    if (defaulted := history.defaulted[scored]).all() or not defaulted.any():
        cause = "every row with a score is a default" if defaulted.any() else "no row with a score is a default"
        raise table.error(cause, "A curve needs both defaults and survivors. Add rows", column="defaulted")
    outcomes = (history.defaulted, history.period, history.periods)
    whole = CurveBlock(form, {}, variables, *outcomes, rows, firm_codes(table), history.later, years, all_rows)
    block = _with_rows(whole, scored)
    for name in RATIOS if form.score == "accounts" else ():
        if name not in block.scales:
            remedy = "Fill in every column of the accounts, in one unit of money"
            raise table.error(f"the ratio {name} is the same in every row", remedy)
    for name in form.features if form.score == "accounts" else (SCORE, *form.features):
        if name not in block.scales:
            raise table.error(f"{name!r} has fewer than two different values", "Correct it, or leave it out")
    checks = list(_concerns(block))
    if not scored.all():
        message = (
            f"{np.sum(~scored):,} rows, with {history.defaulted[~scored].sum():,} defaults, are left out: their score "
            f"is blank or cannot be computed. The first is row {rows[~scored][0]}."
        )
        advice = "Fill them in. If failing firms lack a score more often than others, the curve is too low."
        checks.append(Check("default_curve.no_score", "warn", message, int(np.sum(~scored)), advice=advice))
    return block, history.findings + Findings(tuple(checks))


def _with_rows(block: CurveBlock, kept: NDArray[np.bool_]) -> CurveBlock:
    """The block of these rows, with scales of their own, and with no outcome from a period that has none of them."""
    variables, defaulted = {name: each[kept] for name, each in block.variables.items()}, block.defaulted[kept]
    seen, period = np.unique(block.period[kept], return_inverse=True)
    later = block.later.where(kept[block.later.row] & np.isin(block.later.period, seen))
    return replace(
        block,
        scales=scales_of(block.form, variables, defaulted),
        variables=variables,
        defaulted=defaulted,
        period=period,
        periods=tuple(block.periods[each] for each in seen),
        rows=block.rows[kept],
        firm=block.firm[kept],
        later=replace(later, row=np.cumsum(kept)[later.row] - 1, period=np.searchsorted(seen, later.period)),
    )


def without_last_periods(block: CurveBlock) -> CurveBlock | None:
    """The block without the last third of its periods, as rows or as outcomes. ``None`` if it cannot be tested."""
    kept = block.period < periods_to_fit(len(block.periods))
    if block.defaulted[kept].sum() < FEWEST_DEFAULTS_TO_TEST or block.defaulted[kept].all():
        return None
    earlier = _with_rows(block, kept)
    return earlier if earlier.scales.keys() == block.scales.keys() else None


def _auc(values: Array, defaulted: NDArray[np.bool_]) -> float:
    """The chance that a defaulter has a higher value than a survivor."""
    return auc(values, defaulted)[0] if defaulted.any() and not defaulted.all() else 0.5


def _concerns(block: CurveBlock) -> Iterator[Check]:
    if (defaults := int(block.defaulted.sum())) < FEW_DEFAULTS:
        message = f"The history has few defaults: {defaults}. The curve's shape comes largely from its priors."
        advice = "Add firms or periods, and use few features."
        yield Check("default_curve.few_defaults", "warn", message, defaults, FEW_DEFAULTS, advice)
    elif (defaults := int(block.outcomes(block.years)[2].sum())) < FEW_DEFAULTS:
        message = f"Year {block.years} ahead has few defaults: {defaults}. Its PD comes largely from the earlier years."
        advice = "Add firms or periods, or fit fewer years."
        yield Check("default_curve.few_later_defaults", "warn", message, defaults, FEW_DEFAULTS, advice)
    if (periods := len(block.periods)) < FEW_PERIODS:
        message = (
            f"The history has few periods: {periods}. It cannot show how defaults vary between periods, so the prior "
            "sets the width of every interval, and the level may be that of a good or a bad year."
        )
        advice = "Give a column period that covers a whole credit cycle."
        yield Check("default_curve.few_periods", "warn", message, periods, FEW_PERIODS, advice)
    for name, values in block.variables.items():
        blank = np.isnan(values)
        aucs = _auc(values[~blank], block.defaulted[~blank]), _auc(blank.astype(float), block.defaulted)
        if (area := 0.5 + max(abs(each - 0.5) for each in aucs)) >= SEPARATING_AUC:
            message = (
                f"The variable {name} alone separates defaults from survivors (AUC {area:.3f}). Only its prior keeps "
                "its effect finite."
            )
            advice = "See whether it was known before the default. If it was not, leave it out."
            yield Check(f"default_curve.separation.{name}", "warn", message, area, SEPARATING_AUC, advice)
    if (area := _auc(-block.variables[SCORE], block.defaulted)) <= 0.5:
        message = f"The score ranks firms no better than chance (AUC {area:.3f}), but the curve must rise with risk."
        advice = "A low distance or a high PD must mean a risky firm, and defaulted = 1 a default."
        yield Check("default_curve.score_direction", "warn", message, area, 0.5, advice)
