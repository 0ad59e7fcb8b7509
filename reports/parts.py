"""The modules that write a run's sections: one for each model, and one for each command but ``run``.

Each has ``sections(run)``. It may also have ``conclusions(run)``, the sentences that it adds to the first screen.
"""

from __future__ import annotations

from types import ModuleType

from firmrisk.data.runs.run import Run
from firmrisk.reports import firm, grades, market, orders, seismic
from firmrisk.reports.book import portfolio
from firmrisk.reports.commands import backtest, monitor, recalibrate, validate
from firmrisk.reports.curve import calibrated
from firmrisk.reports.curve import fit as curve
from firmrisk.reports.page import Section

MODELS = {"orders": orders, "market": market, "seismic": seismic, "firm": firm, "calibrated": calibrated}
COMMANDS = {
    "backtest": backtest,
    "default-curve": curve,
    "monitor": monitor,
    "portfolio": portfolio,
    "recalibrate": recalibrate,
    "validate": validate,
}


def _modules(run: Run) -> list[ModuleType]:
    command = run.results["command"]
    models = [MODELS[name] for name in run.results["models"]] + [grades]
    return models if command == "run" else [COMMANDS[command], *models]


def sections(run: Run) -> list[Section]:
    """The sections of the run's command and of its models. No chart is drawn yet."""
    return [section for module in _modules(run) for section in module.sections(run)]


def conclusions(run: Run) -> list[str]:
    """What the run's command and its models found, in a sentence or two each."""
    modules = [module for module in _modules(run) if hasattr(module, "conclusions")]
    return [sentence for module in modules for sentence in module.conclusions(run)]
