"""Default probabilities and enterprise values with parameter uncertainty.

The names in ``__all__`` are the whole public API. Each is loaded on first use, so importing is quick.

To read the code, start with `workflows.run`. It calls `steps.analysis`, which takes each case of a study through the
adapters in `models`. An adapter reads with `data.inputs`, fits with `inference` and simulates with `simulate`.
`reports` then draws the documents from the stored run alone.
"""

from __future__ import annotations

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from firmrisk.data.errors import InputError as InputError
    from firmrisk.data.results import Check as Check
    from firmrisk.data.results import Figure as Figure
    from firmrisk.data.runs.run import Scenario as Scenario
    from firmrisk.toolkit.model import build as build
    from firmrisk.toolkit.run import Run as Run
    from firmrisk.toolkit.run import load as load
    from firmrisk.workflows.backtest import backtest as backtest
    from firmrisk.workflows.check import check as check
    from firmrisk.workflows.default_curve import build_default_curve as build_default_curve
    from firmrisk.workflows.default_curve import default_curve as default_curve
    from firmrisk.workflows.default_rates import build_default_rates as build_default_rates
    from firmrisk.workflows.default_rates import default_rates as default_rates
    from firmrisk.workflows.init import init as init
    from firmrisk.workflows.merton import carbon_trade as carbon_trade
    from firmrisk.workflows.merton import merton as merton
    from firmrisk.workflows.monitor import monitor as monitor
    from firmrisk.workflows.portfolio import portfolio as portfolio
    from firmrisk.workflows.recalibrate import recalibrate as recalibrate
    from firmrisk.workflows.report import report as report
    from firmrisk.workflows.run import run as run
    from firmrisk.workflows.validate import validate as validate

_HOMES = {
    "Check": "data.results",
    "Figure": "data.results",
    "InputError": "data.errors",
    "Run": "toolkit.run",
    "Scenario": "data.runs.run",
    "build": "toolkit.model",
    "load": "toolkit.run",
    "build_default_curve": "workflows.default_curve",
    "build_default_rates": "workflows.default_rates",
    "carbon_trade": "workflows.merton",
    **{name: f"workflows.{name}" for name in ("init", "check", "run", "report", "validate", "recalibrate", "monitor")},
    **{name: f"workflows.{name}" for name in ("default_curve", "default_rates", "backtest", "portfolio", "merton")},
}
__all__ = sorted(_HOMES)


def __getattr__(name: str) -> Any:
    if name == "__version__":
        return import_module("importlib.metadata").version(__name__)
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(f"{__name__}.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return sorted(_HOMES)
