"""The command line. Each command calls the function of the same name and prints what it returns."""

from __future__ import annotations

import atexit
import errno
import gc
import io
import json
import sys
from pathlib import Path
from typing import Annotated, Any

import typer

import firmrisk
from firmrisk.data.errors import InputError
from firmrisk.data.text import printable

BAD_INPUT, CHECK_FAILED = 2, 3

Study = Annotated[Path, typer.Argument(metavar="STUDY", help="The study file.")]
Out = Annotated[Path, typer.Option("--out", metavar="RUN", help="The run folder to write.")]
Force = Annotated[bool, typer.Option("--force", help="Replace an earlier run in that folder.")]
Quiet = Annotated[bool, typer.Option("--quiet", help="Show no progress.")]
Seed = Annotated[int, typer.Option(help="Seeds every random number.")]
Draws = Annotated[int, typer.Option(help="Draws kept from each of four chains.")]


_RUN = "run {0}/study.toml --out {0}/run"
_NEXT_STEPS = {
    "default-curve": ["default-curve {0}/defaults.csv --feature income --feature size --out {0}/curve", _RUN],
    "default-rates": ["default-rates {0}/counts.csv --out {0}/rates"],
    "book": ["portfolio {0}/loans.csv --template {0}/study.toml --out {0}/run"],
}

app = typer.Typer(
    help="Default probabilities and enterprise values, with parameter uncertainty.\n\n"
    "Exit status: 0 done; 2 bad input, with nothing written; 3 results written, but a check failed.",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
)


def _version(wanted: bool) -> None:
    if wanted:
        typer.echo(f"firmrisk {firmrisk.__version__}")
        raise typer.Exit


@app.callback()
def _options(
    version: Annotated[bool, typer.Option("--version", callback=_version, help="Show the version.")] = False,
) -> None:
    pass


@app.command()
def init(
    folder: Annotated[Path, typer.Argument(metavar="DIR", help="Where to write the example.")],
    example: Annotated[
        str, typer.Option(metavar="NAME", help="orders, market, seismic, firm, default-curve, default-rates or book.")
    ] = "orders",
    force: Annotated[bool, typer.Option("--force", help="Replace files of the same names.")] = False,
    quiet: Quiet = False,
) -> None:
    """Write a commented example study with its synthetic tables."""
    _say(f"Wrote {firmrisk.init(folder, example, force=force)} and all that it needs. Next:")
    quoted = f'"{folder}"' if " " in str(folder) else folder
    for step in _NEXT_STEPS.get(example, [_RUN]):
        _say(f"  firmrisk {step.format(quoted)}")


@app.command()
def check(
    study: Study, as_json: Annotated[bool, typer.Option("--json", help="Print JSON.")] = False, quiet: Quiet = False
) -> None:
    """Read every input and say what was understood. Nothing is sampled."""
    from firmrisk.reports.terminal import understanding

    understood = firmrisk.check(study)
    _say(json.dumps(understood, indent=1) if as_json else understanding(understood))


@app.command()
def run(study: Study, out: Out, force: Force = False, quiet: Quiet = False) -> None:
    """Fit, simulate, check and report."""
    _finish(firmrisk.run(study, out, force=force, progress=not quiet))


@app.command()
def report(
    folder: Annotated[Path, typer.Argument(metavar="RUN", help="A run folder.")],
    language: Annotated[
        str | None, typer.Option(metavar="en|ja", help="The summary's language; else the study's.")
    ] = None,
    quiet: Quiet = False,
) -> None:
    """Draw the report and the summary again from the run folder alone."""
    _say(f"Report: {firmrisk.report(folder, language=language)}\nSummary: {folder / 'summary.docx'}")


@app.command()
def validate(study: Study, out: Out, force: Force = False, quiet: Quiet = False) -> None:
    """Run, and add the slow evidence that a model validator needs."""
    _finish(firmrisk.validate(study, out, force=force, progress=not quiet))


@app.command()
def recalibrate(
    old_run: Annotated[Path, typer.Argument(metavar="OLD_RUN", help="The run of the calibration in use.")],
    study: Annotated[str, typer.Argument(metavar="STUDY_OR_TABLE", help="The newer study, or the longer table.")],
    out: Out,
    force: Force = False,
    quiet: Quiet = False,
) -> None:
    """Fit the newer data, explain what moved, and export the new calibration."""
    _finish(firmrisk.recalibrate(old_run, study, out, force=force, progress=not quiet))


@app.command()
def monitor(
    study: Study,
    start: Annotated[str, typer.Option("--from", metavar="MONTH", help="The first month, such as 2024-01.")],
    out: Out,
    end: Annotated[str | None, typer.Option("--to", metavar="MONTH", help="The last month; else the data's.")] = None,
    force: Force = False,
    quiet: Quiet = False,
) -> None:
    """Follow the PD month by month, with fixed and with refitted parameters."""
    _finish(firmrisk.monitor(study, start, out, end=end, force=force, progress=not quiet))


@app.command()
def default_curve(
    table: Annotated[str, typer.Argument(metavar="TABLE", help="defaulted, period, and a score or accounts.")],
    out: Out,
    feature: Annotated[list[str] | None, typer.Option(metavar="NAME", help="A further column of the table.")] = None,
    horizon_years: Annotated[float, typer.Option(help="The time within which defaults were observed.")] = 1,
    years: Annotated[int, typer.Option(help="Years ahead to fit; more than one needs firm and period.")] = 1,
    score: Annotated[str | None, typer.Option(help="snapshot, distance, pd or accounts; else the first found.")] = None,
    seed: Seed = 1,
    draws: Draws = 1000,
    all_rows: Annotated[bool, typer.Option("--all-rows", help="Sample on every survivor; much slower.")] = False,
    force: Force = False,
    quiet: Quiet = False,
) -> None:
    """Fit the map from a structural PD, or from accounts, to observed defaults."""
    options: dict[str, Any] = {"score": score, "seed": seed, "draws": draws, "all_rows": all_rows, "force": force}
    _finish(
        firmrisk.default_curve(table, out, feature or (), horizon_years, years=years, progress=not quiet, **options)
    )


@app.command()
def default_rates(
    table: Annotated[
        str, typer.Argument(metavar="TABLE", help="grade, period, obligors, defaults; or obligors' rows.")
    ],
    out: Out,
    master_scale: Annotated[str | None, typer.Option(metavar="TABLE", help="grade, upper_pd: their order.")] = None,
    quantile: Annotated[float, typer.Option(help="Level of the conservative and most prudent PDs.")] = 0.95,
    seed: Seed = 1,
    draws: Draws = 1000,
    force: Force = False,
    quiet: Quiet = False,
) -> None:
    """Fit each grade's PD, and the correlation of defaults, to yearly counts."""
    options: dict[str, Any] = {"master_scale": master_scale, "quantile": quantile, "seed": seed, "draws": draws}
    _finish(firmrisk.default_rates(table, out, force=force, progress=not quiet, **options))


@app.command()
def backtest(
    table: Annotated[Path, typer.Argument(metavar="TABLE", help="grade, pd, obligors, defaults; or a row an obligor.")],
    out: Out,
    pds: Annotated[
        list[str] | None, typer.Option("--pd", metavar="GRADE=PD", help="A grade's PD, where the table has none.")
    ] = None,
    correlation: Annotated[float, typer.Option(help="Asset correlation of the correlated test.")] = 0.12,
    alpha: Annotated[float, typer.Option(help="Level of the tests, over all grades together.")] = 0.05,
    initial_auc: Annotated[float | None, typer.Option(help="The AUC at development, to test for a fall.")] = None,
    sheet: Annotated[str | None, typer.Option(help="The workbook's sheet.")] = None,
    force: Force = False,
    quiet: Quiet = False,
) -> None:
    """Test PDs against observed defaults."""
    given = dict(map(_grade_and_pd, pds or ()))
    options: dict[str, Any] = {"correlation": correlation, "alpha": alpha, "initial_auc": initial_auc}
    _finish(firmrisk.backtest(table, out, pds=given, sheet=sheet, force=force, **options))


def _grade_and_pd(text: str) -> tuple[str, float]:
    from firmrisk.data.units import parse_number

    grade, _, value = text.rpartition("=")
    try:
        return grade, parse_number(value)
    except ValueError:
        raise InputError(f"{text!r} is no grade with its PD", place="--pd", remedy="Write it like BBB=0.002") from None


@app.command()
def portfolio(
    firms: Annotated[
        list[str], typer.Argument(metavar="GLOB_OR_TABLE...", help="Study files, a table of loans, or both.")
    ],
    out: Annotated[Path, typer.Option("--out", metavar="DIR", help="The book's folder. A second call resumes in it.")],
    template: Annotated[Path | None, typer.Option(metavar="STUDY", help="The keys that the firms share.")] = None,
    since: Annotated[Path | None, typer.Option(metavar="OLD_DIR", help="An earlier book to compare with.")] = None,
    scheduler: Annotated[str | None, typer.Option(metavar="ADDRESS", help="A running Dask scheduler.")] = None,
    workers: Annotated[int | None, typer.Option(help="Processes of the local cluster; else as many as fit.")] = None,
    wait: Annotated[float, typer.Option(metavar="SECONDS", help="How long to wait for a scheduler's workers.")] = 30,
    quiet: Quiet = False,
) -> None:
    """Give a loan book's loss distribution, from studies, snapshots, stated PDs or grades."""
    cluster: dict[str, Any] = {"scheduler": scheduler, "workers": workers, "wait": wait}
    _finish(firmrisk.portfolio(firms, out, template=template, since=since, progress=not quiet, **cluster))


def _say(text: str, *, err: bool = False) -> None:
    typer.echo(printable(text), err=err)


def _finish(result: firmrisk.Run) -> None:
    from firmrisk.reports.opening import announcement

    _say(announcement(result))
    if result.verdict == "fail":
        raise typer.Exit(CHECK_FAILED)


def main() -> None:
    """Run the command line, turning bad input into one message."""
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="backslashreplace")  # A console's code page may lack a name's letters.
    # The libraries make a million lasting objects as they load. Searching them for garbage, then and again at exit,
    # would take a fifth of a short run.
    gc.set_threshold(100_000)
    atexit.register(gc.freeze)
    try:
        app(prog_name="firmrisk")
    except InputError as error:
        _say(f"Error: {error}", err=True)
        sys.exit(BAD_INPUT)
    except OSError as error:
        if error.errno not in (errno.ENOSPC, errno.EFBIG, errno.EDQUOT):
            raise
        _say(f"Error: a working file could not be written ({error}). Free some space, or raise the limit.", err=True)
        sys.exit(BAD_INPUT)
