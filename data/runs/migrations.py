"""Bringing the results and the calibrations of an earlier release up to date as they are loaded."""

from __future__ import annotations

from typing import Any

import numpy as np

from firmrisk.data.parameters import Array, Parameter, known
from firmrisk.data.runs.results import REAL_WORLD, RISK_NEUTRAL, Meaning, Measure, measures_of

CALIBRATION_FORMAT = 2
"""What a calibration file is marked with. Those of release 0.1 have no mark."""
STORED_LOADING = "orders.default_customer_loading"

_ALWAYS_REAL_WORLD = (
    "orders.pd",
    "market.pd_earnings_yield",
    "market.pd_fitted",
    "valuation.below_debt",
    "valuation.below_debt_without_earthquakes",
)
_AT_THE_STUDY_S_DRIFT = ("market.pd", "market.survival", "carbon.pd", "carbon.survival")


def with_first_defaults(calibration: dict[str, Parameter]) -> dict[str, Parameter]:
    """An unmarked calibration, with the defaults of release 0.1 that have changed since."""
    if not any(name.startswith("orders.") for name in calibration):
        return calibration
    return {STORED_LOADING: known(0.5, "default loadings", note="the default of release 0.1"), **calibration}


def with_later_variables(draws: dict[str, Array]) -> dict[str, Array]:
    """A block's stored draws. A default curve that was fitted with no effect of the period's mean score had it at 0."""
    if "default_curve.intercept" not in draws:
        return draws
    return {"default_curve.mean_score_effect": np.zeros_like(draws["default_curve.intercept"]), **draws}


def with_measures(results: dict[str, Any]) -> dict[str, Any]:
    """The results with the measure of each PD. Release 0.1 stated it only in the label of ``market.pd``."""
    if "measures" in results:
        return results
    stored = results["meanings"]
    found: dict[str, Measure] = dict.fromkeys(_ALWAYS_REAL_WORLD, REAL_WORLD)
    found |= {"firm.pd": REAL_WORLD, "market.pd_risk_neutral": RISK_NEUTRAL}
    if "market.pd" in stored:
        of_market = RISK_NEUTRAL if stored["market.pd"]["label"].endswith(RISK_NEUTRAL) else REAL_WORLD
        found |= dict.fromkeys(_AT_THE_STUDY_S_DRIFT, of_market)
        if "orders" not in results["models"]:
            found["firm.pd"] = of_market
    meanings = {name: Meaning(**meaning, measure=found.get(name)) for name, meaning in stored.items()}
    return results | {
        "meanings": {name: vars(meaning) for name, meaning in meanings.items()},
        "measures": measures_of(meanings),
    }
