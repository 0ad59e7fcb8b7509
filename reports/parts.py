"""The modules that write a run's documents: one for each model, and one for each command but ``run``.

Each has ``sections(run)``, its sections of the report. It may also have:

- ``conclusions(run)``: sentences for the Conclusion of the report, the terminal and the summary. A command's are
  followed by a sentence on whether the figures can be relied on, from the run's checks, and then by the models'.
- ``summary_sections(run)``: its sections of ``summary.docx``, which follow the table of headline figures.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from types import ModuleType
from typing import Any

from firmrisk.data.results import Question, leading_first
from firmrisk.data.runs.run import Run
from firmrisk.reports import calibrated, firm, market, orders, seismic
from firmrisk.reports.book import portfolio
from firmrisk.reports.commands import (
    backtest,
    default_curve,
    default_rates,
    monitor,
    recalibrate,
    recalibrate_history,
    validate,
)
from firmrisk.reports.common import grades
from firmrisk.reports.page import Bullets, Section


@dataclass(frozen=True)
class Command:
    """The title of a command's documents, and the module that writes what the command adds to its models' part."""

    title: str
    module: ModuleType | None = None
    judged: str = "these figures"
    """What its checks allow a reader to rely on, or not."""
    other_questions: tuple[Question, ...] = ()
    """Its checks on these questions judge something else, such as an old calibration. Its module words them."""


MODELS = {"orders": orders, "market": market, "seismic": seismic, "firm": firm, "calibrated": calibrated}
COMMANDS = {
    "run": Command("Risk report"),
    "validate": Command("Validation report", validate),
    "monitor": Command("Monitoring report", monitor, other_questions=("calibration",)),
    "recalibrate": Command("Recalibration report", recalibrate, "the new figures", ("calibration",)),
    "recalibrate default-curve": Command(
        "Recalibration report", recalibrate_history, "the new curve", ("calibration",)
    ),
    "recalibrate default-rates": Command("Recalibration report", recalibrate_history, "the new PDs", ("calibration",)),
    "backtest": Command("Backtest report", backtest, "the PDs that were tested"),
    "default-curve": Command("Default curve report", default_curve, "this curve"),
    "default-rates": Command("Default rates report", default_rates, "these PDs"),
    "portfolio": Command("Loan book report", portfolio),
}
"""By ``results["command"]``, followed by ``results["subject"]`` if there is one: ``"recalibrate default-curve"``."""


def command(run: Run) -> Command:
    """The command that made a run."""
    return COMMANDS[f"{run.results['command']} {run.results.get('subject', '')}".strip()]


def sections(run: Run) -> list[Section]:
    """The sections of the run's command and of its models. No chart is drawn yet."""
    return _gather(run, "sections", [command(run).module, *_models(run), grades])


def command_conclusions(run: Run) -> list[str]:
    """What the run's command found."""
    return _gather(run, "conclusions", [command(run).module])


def model_conclusions(run: Run) -> list[str]:
    """What the run's models found, in a sentence or two each."""
    return _gather(run, "conclusions", _models(run))


def summary_sections(run: Run) -> list[Section]:
    """The sections that the run's command and its models write for the summary."""
    return _gather(run, "summary_sections", [command(run).module, *_models(run)])


def limits(run: Run) -> list[Sequence[str]]:
    """The lists of limits of the run's command and of its models."""
    items = [item for section in sections(run) if section.place == "limits" for item in section.items]
    return [item.items for item in items if isinstance(item, Bullets)]


def _models(run: Run) -> list[ModuleType]:
    """The modules of the run's models, with that of the leading figure first."""
    leading = [name.partition(".")[0] for name in leading_first(run.meanings)[:1]]
    return [MODELS[name] for name in sorted(run.results["models"], key=lambda name: name not in leading)]


def _gather(run: Run, function: str, modules: Sequence[ModuleType | None]) -> list[Any]:
    return [each for module in modules if hasattr(module, function) for each in getattr(module, function)(run)]
