"""The ``[portfolio]`` section of a book's template."""

from __future__ import annotations

from typing import Annotated

from pydantic import Field, field_validator

from firmrisk.data.study.schema import Fraction, Given, KnownPositive, Range, Section
from firmrisk.data.tables import TableRef, parse_money_unit

IRB = "irb"
LOAN_KEYS = ("exposure", "lgd", "maturity_years", "sector", "stated_pd", "grade")
"""The keys of ``[firm]`` that only a book reads. A scenario may change all but the sector."""


class PortfolioSection(Section):
    """``[portfolio]``: how the firms of a book default together. Only a book's template uses it."""

    correlation: Annotated[Given | str, Range(at_least=0, below=1, unit="fraction", words=(IRB,))] | None = Field(
        None,
        description='The asset correlation within a sector, or "irb" for Basel\'s function of the PD. Left out, '
        'that of `history`, or else "irb".',
    )
    sector_correlation: Fraction = Field(0.5, description="The correlation between the factors of two sectors.")
    history: TableRef | None = Field(
        None, description="The folder that `firmrisk default-rates` wrote: the PDs of grades, and the correlation."
    )
    exchange_rates: dict[str, KnownPositive] = Field(
        default_factory=dict,
        description="Whole units of the template's currency for one of each other, as in `{ USD = 150 }`.",
    )

    @field_validator("exchange_rates")
    @classmethod
    def _by_currency(cls, rates: dict[str, float]) -> dict[str, float]:
        units = {name: parse_money_unit(name) for name in rates}
        return {unit.currency: rates[name] / unit.scale for name, unit in units.items()}
