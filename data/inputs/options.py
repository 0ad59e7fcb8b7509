"""The options of a command that fits one table. Its run keeps them, so that the fitted model can be built again."""

from __future__ import annotations

from typing import Annotated, Any, Self

from pydantic import Field, ValidationError

from firmrisk.data import limits
from firmrisk.data.errors import InputError
from firmrisk.data.runs.curve import ScoreKind
from firmrisk.data.study.schema import Level, Range, Section
from firmrisk.data.study.sections import StatedPrior, explain
from firmrisk.data.tables import TableRef


class TableOptions(Section):
    """The arguments that `firmrisk.default_curve` and `firmrisk.default_rates` share."""

    table: TableRef
    priors: dict[str, StatedPrior]
    seed: int = Field(ge=0)
    draws: int = Field(ge=20, le=limits.MAX_DRAWS)

    @classmethod
    def vetted(cls, **given: Any) -> Self:
        """The options, or an error that names the faulty one."""
        try:
            return cls.model_validate(given)
        except ValidationError as error:
            detail = error.errors()[0]
            cause, remedy = explain(detail)
            raise InputError(cause, place=" ".join(map(str, detail["loc"][:2])), remedy=remedy) from None

    def stored(self) -> dict[str, Any]:
        """What `vetted` takes, in JSON's types."""
        kept = self.model_dump(exclude_unset=True, exclude={"priors"})
        return kept | {"priors": {name: {"dist": prior.dist, **prior.keywords} for name, prior in self.priors.items()}}


class CurveOptions(TableOptions):
    """The arguments of `firmrisk.default_curve`."""

    features: tuple[str, ...]
    horizon_years: Annotated[float, Range(above=0, at_most=limits.MAX_HORIZON_YEARS, believed=False)]
    years: int = Field(1, ge=1, le=limits.MAX_YEARS_AHEAD)
    score: ScoreKind | None
    all_rows: bool


class RatesOptions(TableOptions):
    """The arguments of `firmrisk.default_rates`."""

    master_scale: TableRef | None = None
    quantile: Level
