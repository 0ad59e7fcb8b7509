"""A book of snapshots through a default curve, all firms in one call."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from firmrisk.data.errors import InputError, suggest
from firmrisk.data.inputs.curve.study import FEATURES, horizon_concern, origin_of
from firmrisk.data.parameters import Array
from firmrisk.data.results import Check, Findings
from firmrisk.data.runs.curve import Curve
from firmrisk.data.study.curve import BLANK
from firmrisk.data.tables import parse_number
from firmrisk.models.calibrated.checks import unfamiliar
from firmrisk.simulate.curve.calibrated import pd_scores, variables_of_position
from firmrisk.simulate.curve.prediction import cycle_hazards, pd_draws, plug_in, summarise_rows
from firmrisk.simulate.curve.terms import Variables
from firmrisk.simulate.market.carbon import cut
from firmrisk.simulate.market.position import from_snapshot


@dataclass(frozen=True)
class CurveBook:
    """The curve, with the variables of each firm in each case. The base case's name is empty."""

    curve: Curve
    variables: Mapping[str, Variables]
    index: pd.Index

    def figures(self, case: str, interval: float, year: int = 1) -> pd.DataFrame:
        """Every field of each firm's calibrated PD, up to the end of ``year``."""
        found = summarise_rows(pd_draws(self.curve, self.variables[case], year), interval)
        return self._completed(found, plug_in(self.curve, self.variables[case], year))

    def differences(self, case: str, interval: float, year: int = 1) -> pd.DataFrame:
        """Every field of each firm's change from the base case, draw by draw."""
        after, before = self.variables[case], self.variables[""]
        pairs = zip(pd_draws(self.curve, after, year), pd_draws(self.curve, before, year), strict=True)
        found = summarise_rows((left - right for left, right in pairs), interval)
        return self._completed(found, plug_in(self.curve, after, year) - plug_in(self.curve, before, year))

    def hazards(self, case: str, draws: int) -> NDArray[np.float32]:
        """``(draw, row, year)``: each year's hazard at the curve's first ``draws``, averaged over the period effect."""
        chunks = cycle_hazards(self.curve, self.variables[case], draws)
        return np.concatenate([each.swapaxes(0, 1) for each in chunks], axis=1)

    def _completed(self, found: pd.DataFrame, plug_ins: Array) -> pd.DataFrame:
        error = found["sd"] / np.sqrt(len(self.curve.period_effects))
        return found.assign(mcse=error, plug_in=plug_ins).set_axis(self.index)

    def findings(self, horizons: Sequence[Any]) -> Findings:
        """Warnings where firms are unlike those that the curve has seen. ``horizons`` are each case's own."""
        own = np.concatenate([_numbers(each, self.index) for each in horizons])
        found = origin_of(self.curve)
        if self.curve.form.score == "pd":
            found += horizon_concern(self.curve, own)
        sentences = [
            f"In the scenario {case}: {sentence}" if case else sentence
            for case, variables in self.variables.items()
            for sentence in unfamiliar(self.curve, variables)
        ]
        if not sentences:
            return found
        advice = "See that the units are the curve's. If they are, the calibrated PD is that of the nearest firms seen."
        check = Check("calibrated.range", "warn", " ".join(sentences), advice=advice, question="assumptions")
        return found + Findings((check,))


def firm_variables(curve: Curve, values: Mapping[str, Any], solved: pd.DataFrame) -> dict[str, Array]:
    """Each firm's variables. ``solved`` is `merton`'s table, at the curve's horizon unless its score is a PD."""
    if curve.form.score == "pd":
        found = dict(pd_scores(solved.get("carbon_pd", solved["pd"]).fillna(solved["pd"]).to_numpy()).paths[0])
    else:
        good = solved["pd"].notna().to_numpy()
        keys = ("equity", "equity_volatility", "debt", "rate", "horizon_years")
        firm = from_snapshot(*(_numbers(values[f"market.{key}"], solved.index[good]) for key in keys))
        haircut = solved["carbon_haircut"].fillna(0).to_numpy()[good] if "carbon_haircut" in solved else np.zeros(1)
        variables = pd.DataFrame(variables_of_position(cut(firm, haircut)), solved.index[good]).reindex(solved.index)
        found = {name: variables[name].to_numpy() for name in curve.scales if name not in curve.form.features}
    given = {key.removeprefix(f"{FEATURES}."): value for key, value in values.items() if key.startswith(FEATURES)}
    for name in given.keys() - set(curve.form.features):
        raise InputError("the curve has no such feature", place=name, remedy=suggest(name, curve.form.features))
    for name in curve.form.features:
        if name not in given:
            raise InputError("this feature of the curve is missing", place=f"{FEATURES}.{name}")
    return found | {name: _numbers(value, solved.index) for name, value in given.items()}


def _numbers(given: Any, rows: pd.Index) -> Array:
    """A key's column, or its one value in every row."""
    cells = pd.Series(given, index=rows)
    if not pd.api.types.is_numeric_dtype(cells):
        cells = cells.map(lambda cell: np.nan if cell in (BLANK, "") or pd.isna(cell) else parse_number(str(cell)))
    return np.asarray(cells.to_numpy(np.float64, na_value=np.nan))
