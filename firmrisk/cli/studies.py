"""The commands on one firm's study."""

from __future__ import annotations

import json
from pathlib import Path
from typing import Annotated

import typer

import firmrisk
from firmrisk.cli.common import Force, Out, Quiet, Study, finish, say

_RUN = "run {0}/study.toml --out {0}/run"
_NEXT_STEPS = {
    "default-curve": ["default-curve {0}/defaults.csv --feature income --feature size --out {0}/curve", _RUN],
    "default-rates": ["default-rates {0}/counts.csv --out {0}/rates"],
    "book": ["portfolio {0}/loans.csv --template {0}/study.toml --out {0}/run"],
}


def init(
    folder: Annotated[Path, typer.Argument(metavar="DIR", help="Where to write the example.")],
    example: Annotated[
        str, typer.Option(metavar="NAME", help="orders, market, seismic, firm, default-curve, default-rates or book.")
    ] = "orders",
    force: Annotated[bool, typer.Option("--force", help="Replace files of the same names.")] = False,
    quiet: Quiet = False,
) -> None:
    """Write a commented example study with its synthetic tables."""
    say(f"Wrote {firmrisk.init(folder, example, force=force)} and all that it needs. Next:")
    quoted = f'"{folder}"' if " " in str(folder) else folder
    for step in _NEXT_STEPS.get(example, [_RUN]):
        say(f"  firmrisk {step.format(quoted)}")


def check(
    study: Study, as_json: Annotated[bool, typer.Option("--json", help="Print JSON.")] = False, quiet: Quiet = False
) -> None:
    """Read every input and say what was understood. Nothing is sampled."""
    from firmrisk.reports.terminal import understanding

    understood = firmrisk.check(study)
    say(json.dumps(understood, indent=1) if as_json else understanding(understood))


def run(study: Study, out: Out, force: Force = False, quiet: Quiet = False) -> None:
    """Fit, simulate, check and report."""
    finish(firmrisk.run(study, out, force=force, progress=not quiet))


def report(
    folder: Annotated[Path, typer.Argument(metavar="RUN", help="A run folder.")],
    language: Annotated[
        str | None, typer.Option(metavar="en|ja", help="The summary's language; else the study's.")
    ] = None,
    quiet: Quiet = False,
) -> None:
    """Draw the report and the summary again from the run folder alone."""
    say(f"Report: {firmrisk.report(folder, language=language)}\nSummary: {folder / 'summary.docx'}")


def validate(study: Study, out: Out, force: Force = False, quiet: Quiet = False) -> None:
    """Run, and add the slow evidence that a model validator needs."""
    finish(firmrisk.validate(study, out, force=force, progress=not quiet))


def recalibrate(
    old_run: Annotated[Path, typer.Argument(metavar="OLD_RUN", help="The run of the calibration in use.")],
    study: Annotated[str, typer.Argument(metavar="STUDY_OR_TABLE", help="The newer study, or the longer table.")],
    out: Out,
    force: Force = False,
    quiet: Quiet = False,
) -> None:
    """Fit the newer data, explain what moved, and export the new calibration."""
    finish(firmrisk.recalibrate(old_run, study, out, force=force, progress=not quiet))


def monitor(
    study: Study,
    start: Annotated[str, typer.Option("--from", metavar="MONTH", help="The first month, such as 2024-01.")],
    out: Out,
    end: Annotated[str | None, typer.Option("--to", metavar="MONTH", help="The last month; else the data's.")] = None,
    force: Force = False,
    quiet: Quiet = False,
) -> None:
    """Follow the PD month by month, with fixed and with refitted parameters."""
    finish(firmrisk.monitor(study, start, out, end=end, force=force, progress=not quiet))
