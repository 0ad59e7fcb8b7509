"""Bringing the results and the calibrations of an earlier release up to date as they are loaded.

The equations of retired models cannot stand in this layer. They are the files ``format_N.py`` beside today's.
"""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from firmrisk.data.parameters import Array, Parameter, known
from firmrisk.data.results import REAL_WORLD, RISK_NEUTRAL, Meaning, Measure, measures_of

CALIBRATION_FORMAT = 3
"""What a calibration file is marked with. Release 0.2 wrote 2, and release 0.1 no mark."""
STORED_LOADING = "orders.default_customer_loading"
STORED_FORMAT = "orders.calibration_format"
"""Added to a real-ledger calibration of format 2. As a parameter, it stays with the calibration in any later file."""

RETIRED_PRIORS = {"orders.uplift": "The order model no longer has this term, which overstated mean sales."}
"""Names that a study's ``[priors]`` could take in an earlier release, each with what became of it."""

_ADDED_BESIDE = {"default_curve.mean_score_effect": "default_curve.intercept"}
"""Effects that a model has gained, each with a scalar that it always had. A fit without one had it at 0."""
_ZERO_IN_FORMAT_2 = ("orders.stopping_hazard", "orders.uplift", "orders.turnover_slope")
"""What a real-ledger calibration of format 2 may lack."""
_ALWAYS_REAL_WORLD = (
    "orders.pd",
    "market.pd_earnings_yield",
    "market.pd_fitted",
    "valuation.below_debt",
    "valuation.below_debt_without_earthquakes",
)
_AT_THE_STUDY_S_DRIFT = ("market.pd", "market.survival", "carbon.pd", "carbon.survival")


def migrated(calibration: dict[str, Parameter], stored_format: int) -> dict[str, Parameter]:
    """A calibration of any format, with what it needs to score as it did."""
    if stored_format == 1 and any(name.startswith("orders.") for name in calibration):
        return {STORED_LOADING: known(0.5, "default loadings", note="the default of release 0.1"), **calibration}
    note = "the calibration was fitted without it"
    added = {
        name: known(0.0, calibration[old].block, note=note) for name, old in _ADDED_BESIDE.items() if old in calibration
    }
    if stored_format == 2 and "orders.new_business" in calibration:
        block = calibration["orders.new_business"].block
        added |= {name: known(0.0, block, note=note) for name in _ZERO_IN_FORMAT_2}
        added[STORED_FORMAT] = replace(known(2, block, note="written by release 0.2"), internal=True)
    return calibration | {name: each for name, each in added.items() if name not in calibration}


def former_defaults(results: Mapping[str, Any]) -> dict[str, Any]:
    """The keys that a run left to a default which has changed since: the customers' loading of release 0.1."""
    loading = results["defaults"].get("orders.customer_loading")
    return {"orders": {"customer_loading": loading}} if isinstance(loading, float) else {}


def with_later_variables(draws: dict[str, Array]) -> dict[str, Array]:
    """A block's stored draws, with the effects that it has gained."""
    return {name: np.zeros_like(draws[old]) for name, old in _ADDED_BESIDE.items() if old in draws} | draws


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
