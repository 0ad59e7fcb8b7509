"""The names of the order models' parameters, and which model a set of parameters holds."""

from __future__ import annotations

from firmrisk.data.parameters import Parameters
from firmrisk.data.runs.migrations import STORED_FORMAT

AMOUNTS, ARRIVALS = "order amounts", "order arrivals"
"""The two groups of parameters in the uncertainty budget."""
CLASSICAL = "classical estimates"
INTERCEPT = "orders.arrival_intercept"
USES_PAPER = "orders.paper_weight"
"""Where the parameters hold two models of amounts: 1 in a draw that takes the paper's, and 0 in the others."""
REAL_LEDGER = (
    *("ordering_intercept", "ordering_slope", "ordering_experience", "crowd_intercept", "crowd_slope"),
    *("new_intercept", "leaving_hazard", "leaving_decline", "stopping_hazard"),
    *("memory", "growth", "crowd_fade", "new_business", "turnover_slope", "level_sd", "month_sd", "month_effects"),
    *("scale_intercept", "scale_slope", "scale_thin", "scale_new", "skew"),
)
"""What the real-ledger model is simulated with, each under ``orders.``."""
RANGES = {
    "sigma": (0, 5),
    "rho": (-1, 1),
    "rating_pd": (1e-300, 1 - 1e-16),
    "equity_loading": (-1, 1),
    "large_probability": (0, 1),
    "memory": (1e-3, 1),
    **dict.fromkeys(("leaving_hazard", "crowd_fade", "new_business", "skew"), (1e-300, 1e6)),
    **dict.fromkeys(("level_sd", "month_sd", "stopping_hazard"), (0, 5)),
}
"""The values that a calibration may hold, by the last part of a parameter's name."""


def slope_name(feature: str) -> str:
    """The parameter that multiplies a feature of arrivals. The paper's chosen one has the plain name."""
    return "orders.arrival_slope" + ("" if feature == "share_12" else f"_{feature}")


def has_real_ledger(parameters: Parameters) -> bool:
    """Whether orders follow the real-ledger model. The classical challenger sets it aside by `USES_PAPER`."""
    return any(f"orders.{name}" in parameters for name in REAL_LEDGER) and USES_PAPER not in parameters


def is_format_2(parameters: Parameters) -> bool:
    """Whether they are a real-ledger calibration of release 0.2, which keeps that release's orders and barrier."""
    return STORED_FORMAT in parameters


def real_ledger_names(parameters: Parameters) -> list[str]:
    """The full names of what these parameters must hold for the real-ledger model."""
    return [f"orders.{name}" for name in REAL_LEDGER] + (["orders.uplift"] if is_format_2(parameters) else [])


def has_paper(parameters: Parameters) -> bool:
    """Whether the parameters hold the paper's model of amounts."""
    return "orders.sigma" in parameters


def has_level(parameters: Parameters) -> bool:
    """Whether they hold the level model, which calibrations of format 1 do."""
    return "orders.level.sigma" in parameters


def labels_of(parameters: Parameters, name: str) -> list[str]:
    """The labels along a parameter's one axis; none if it is absent."""
    return list(next(iter(parameters[name].labels.values()), ())) if name in parameters else []
