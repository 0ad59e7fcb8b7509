"""The modules that write a run's documents: one for each model, and one for each command but ``run``.

Each has ``sections(run)``, its sections of the report. It may also have:

- ``conclusions(run)``: sentences for the Conclusion of the report, the terminal and the summary. A sentence on
  whether the figures can be relied on is added to them, from the run's checks.
- ``summary_sections(run)``: its sections of ``summary.docx``, which follow the table of headline figures. A command
  without it gets the first open table and the first chart of its report.
- ``users_names(run)``: the user's own words among these, which the Japanese summary leaves as they are.
"""

from __future__ import annotations

from dataclasses import dataclass
from types import ModuleType
from typing import Any

from firmrisk.data.runs.run import Run
from firmrisk.reports import firm, grades, market, orders, seismic
from firmrisk.reports.book import portfolio
from firmrisk.reports.commands import backtest, monitor, recalibrate, validate
from firmrisk.reports.curve import calibrated
from firmrisk.reports.curve import fit as curve
from firmrisk.reports.page import Section


@dataclass(frozen=True)
class Command:
    """The title of a command's documents, and the module that writes what the command adds to its models' part."""

    title: str
    module: ModuleType | None = None


MODELS = {"orders": orders, "market": market, "seismic": seismic, "firm": firm, "calibrated": calibrated}
COMMANDS = {
    "run": Command("Risk report"),
    "validate": Command("Validation report", validate),
    "monitor": Command("Monitoring report", monitor),
    "recalibrate": Command("Recalibration report", recalibrate),
    "backtest": Command("Backtest report", backtest),
    "default-curve": Command("Default curve report", curve),
    "portfolio": Command("Loan book report", portfolio),
}
"""By ``results["command"]``, followed by ``results["subject"]`` if there is one: ``"recalibrate default-curve"``."""


def command(run: Run) -> Command:
    """The command that made a run."""
    return COMMANDS[f"{run.results['command']} {run.results.get('subject', '')}".strip()]


def sections(run: Run) -> list[Section]:
    """The sections of the run's command and of its models. No chart is drawn yet."""
    return _gather(run, "sections")


def conclusions(run: Run) -> list[str]:
    """What the run's command and its models found, in a sentence or two each."""
    return _gather(run, "conclusions")


def summary_sections(run: Run) -> list[Section]:
    """The sections that the run's command and its models write for the summary."""
    return _gather(run, "summary_sections")


def users_names(run: Run) -> list[str]:
    """The user's own words that the run's command and its models show."""
    return _gather(run, "users_names")


def _gather(run: Run, function: str) -> list[Any]:
    modules = [command(run).module, *(MODELS[name] for name in run.results["models"]), grades]
    return [each for module in modules if hasattr(module, function) for each in getattr(module, function)(run)]
