"""The options of ``default-curve``. Its run keeps them, so that the fitted model can be built again."""

from __future__ import annotations

from typing import Annotated, Any

from pydantic import Field, ValidationError

from firmrisk.data import limits
from firmrisk.data.errors import InputError
from firmrisk.data.runs.curve import ScoreKind
from firmrisk.data.study.schema import Range, Section
from firmrisk.data.study.sections import StatedPrior, explain
from firmrisk.data.tables import TableRef


class CurveOptions(Section):
    """The arguments of `firmrisk.default_curve`."""

    table: TableRef
    features: tuple[str, ...]
    horizon_years: Annotated[float, Range(above=0, at_most=limits.MAX_HORIZON_YEARS, believed=False)]
    score: ScoreKind | None
    priors: dict[str, StatedPrior]
    seed: int = Field(ge=0)
    draws: int = Field(ge=20, le=limits.MAX_DRAWS)
    all_rows: bool


def curve_options(**given: Any) -> CurveOptions:
    """The options, or an error that names the faulty one."""
    try:
        return CurveOptions.model_validate(given)
    except ValidationError as error:
        detail = error.errors()[0]
        cause, remedy = explain(detail)
        raise InputError(cause, place=" ".join(map(str, detail["loc"][:2])), remedy=remedy) from None
