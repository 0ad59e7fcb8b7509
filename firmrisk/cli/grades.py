"""The commands on a rating system's grades."""

from __future__ import annotations

from pathlib import Path
from typing import Annotated

import typer

import firmrisk
from firmrisk.cli.common import Force, Out, finish
from firmrisk.data.errors import InputError


def backtest(
    table: Annotated[Path, typer.Argument(metavar="TABLE", help="grade, pd, obligors, defaults; or a row an obligor.")],
    out: Out,
    pds: Annotated[
        list[str] | None, typer.Option("--pd", metavar="GRADE=PD", help="A grade's PD, where the table has none.")
    ] = None,
    correlation: Annotated[float, typer.Option(help="Asset correlation of the correlated test.")] = 0.12,
    alpha: Annotated[float, typer.Option(help="Level of the tests, over all grades together.")] = 0.05,
    sheet: Annotated[str | None, typer.Option(help="The workbook's sheet.")] = None,
    force: Force = False,
) -> None:
    """Test PDs against observed defaults."""
    given = dict(map(_grade_and_pd, pds or ()))
    finish(firmrisk.backtest(table, out, pds=given, correlation=correlation, alpha=alpha, sheet=sheet, force=force))


def _grade_and_pd(text: str) -> tuple[str, float]:
    from firmrisk.data.units import parse_number

    grade, _, value = text.rpartition("=")
    try:
        return grade, parse_number(value)
    except ValueError:
        raise InputError(f"{text!r} is no grade with its PD", place="--pd", remedy="Write it like BBB=0.002") from None
