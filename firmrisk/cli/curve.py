"""The command that fits a default curve."""

from __future__ import annotations

from typing import Annotated, Any

import typer

import firmrisk
from firmrisk.cli.common import Force, Out, Quiet, finish


def default_curve(
    table: Annotated[str, typer.Argument(metavar="TABLE", help="defaulted, period, and a score or accounts.")],
    out: Out,
    feature: Annotated[list[str] | None, typer.Option(metavar="NAME", help="A further column of the table.")] = None,
    horizon_years: Annotated[float, typer.Option(help="The time within which defaults were observed.")] = 1,
    years: Annotated[int, typer.Option(help="Years ahead to fit; more than one needs firm and period.")] = 1,
    score: Annotated[str | None, typer.Option(help="snapshot, distance, pd or accounts; else the first found.")] = None,
    seed: Annotated[int, typer.Option(help="Seeds every random number.")] = 1,
    draws: Annotated[int, typer.Option(help="Draws kept from each of four chains.")] = 1000,
    all_rows: Annotated[bool, typer.Option("--all-rows", help="Sample on every survivor; much slower.")] = False,
    force: Force = False,
    quiet: Quiet = False,
) -> None:
    """Fit the map from a structural PD, or from accounts, to observed defaults."""
    options: dict[str, Any] = {"score": score, "seed": seed, "draws": draws, "all_rows": all_rows, "force": force}
    finish(firmrisk.default_curve(table, out, feature or (), horizon_years, years=years, progress=not quiet, **options))
