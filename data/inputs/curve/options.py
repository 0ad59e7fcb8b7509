"""The options of ``default-curve``."""

from __future__ import annotations

from typing import Annotated

from pydantic import Field

from firmrisk.data import limits
from firmrisk.data.inputs.options import TableOptions
from firmrisk.data.runs.curve import ScoreKind
from firmrisk.data.study.schema import Range

MOST_YEARS = 30


class CurveOptions(TableOptions):
    """The arguments of `firmrisk.default_curve`."""

    features: tuple[str, ...]
    horizon_years: Annotated[float, Range(above=0, at_most=limits.MAX_HORIZON_YEARS, believed=False)]
    years: int = Field(1, ge=1, le=MOST_YEARS)
    score: ScoreKind | None
    all_rows: bool
