"""The commands on a rating system's grades."""

from __future__ import annotations

from pathlib import Path
from typing import Annotated, Any

import typer

import firmrisk
from firmrisk.cli.common import Force, Out, Quiet, finish
from firmrisk.data.errors import InputError


def default_rates(
    table: Annotated[
        str, typer.Argument(metavar="TABLE", help="grade, period, obligors, defaults; or obligors' rows.")
    ],
    out: Out,
    master_scale: Annotated[str | None, typer.Option(metavar="TABLE", help="grade, upper_pd: their order.")] = None,
    quantile: Annotated[float, typer.Option(help="Level of the conservative and most prudent PDs.")] = 0.95,
    seed: Annotated[int, typer.Option(help="Seeds every random number.")] = 1,
    draws: Annotated[int, typer.Option(help="Draws kept from each of four chains.")] = 1000,
    force: Force = False,
    quiet: Quiet = False,
) -> None:
    """Fit each grade's PD, and the correlation of defaults, to yearly counts."""
    options: dict[str, Any] = {"master_scale": master_scale, "quantile": quantile, "seed": seed, "draws": draws}
    finish(firmrisk.default_rates(table, out, force=force, progress=not quiet, **options))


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
    finish(firmrisk.backtest(table, out, pds=given, sheet=sheet, force=force, **options))


def _grade_and_pd(text: str) -> tuple[str, float]:
    from firmrisk.data.units import parse_number

    grade, _, value = text.rpartition("=")
    try:
        return grade, parse_number(value)
    except ValueError:
        raise InputError(f"{text!r} is no grade with its PD", place="--pd", remedy="Write it like BBB=0.002") from None
