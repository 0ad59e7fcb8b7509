"""The sections of a study that no model owns: the firm, the run and the checks' thresholds."""

from __future__ import annotations

from typing import Annotated, Any, Literal

from pydantic import BeforeValidator, Field, PlainValidator, StrictInt

from firmrisk.data import limits
from firmrisk.data.study.schema import Fraction, KnownMoney, Level, Range, Section
from firmrisk.data.tables import TableRef
from firmrisk.data.units import MoneyUnit, parse_money_unit


def _money_unit(given: Any) -> MoneyUnit:
    if not isinstance(given, str):
        raise ValueError(f'{given!r} is not a unit of money. Write it like "JPY million"')
    return parse_money_unit(given)


def _number_as_text(given: Any) -> Any:
    return f"{given:.15g}" if isinstance(given, int | float) and not isinstance(given, bool) else given


_Label = Annotated[str, BeforeValidator(_number_as_text)]


class FirmSection(Section):
    """``[firm]``: whose risk this is."""

    name: str = Field(min_length=1, description="The firm's name, as reports show it.")
    money: Annotated[MoneyUnit, PlainValidator(_money_unit)] = Field(
        description="The unit of every amount: a currency, then thousand, million, billion or a number."
    )
    master_scale: TableRef | None = Field(
        None, description="A table of `grade, upper_pd`, by which each headline PD gets a grade."
    )
    exposure: KnownMoney | None = Field(
        None, description="What a lender has at stake. `portfolio` turns it into losses."
    )
    lgd: Fraction | None = Field(None, description="The share of `exposure` lost in a default. Left out, all of it is.")
    maturity_years: Annotated[float, Range(at_least=0, at_most=limits.MAX_HORIZON_YEARS, believed=False)] | None = (
        Field(None, description="The loan's remaining life, for a book's capital and lifetime loss. Left out, 2.5.")
    )
    sector: _Label | None = Field(None, description="Any name or number. In a book, a sector's firms share a factor.")
    stated_pd: Fraction | None = Field(None, description="In a book, the one-year PD of a firm with no model.")
    grade: _Label | None = Field(
        None,
        description="In a book, a firm with no model and no `stated_pd` has this grade's PD in `portfolio.history`.",
    )


class RunSection(Section):
    """``[run]``: how much to compute."""

    seed: StrictInt = Field(1, ge=0, description="Seeds every random number.")
    chains: StrictInt = Field(4, ge=1, le=limits.MAX_CHAINS, description="Chains of the sampler.")
    draws: StrictInt = Field(1000, ge=4, le=limits.MAX_DRAWS, description="Draws kept from each chain.")
    tune: StrictInt = Field(1000, ge=10, le=limits.MAX_DRAWS, description="Warm-up draws of each chain.")
    paths: int | None = Field(
        None,
        ge=1,
        le=limits.MAX_PATHS,
        description="Simulated paths, in total over all draws. Left out, they are chosen to reach `precision`.",
    )
    precision: Level = Field(0.02, description="The target Monte Carlo error of a PD, relative to the PD.")
    interval: Level = Field(0.9, description="The probability between `lower` and `upper`, with equal tails.")
    language: Literal["en", "ja"] = Field("en", description="The language of `summary.docx`: English or Japanese.")
    calibration: TableRef | None = Field(
        None,
        description="Parameters to use in place of fitting: a run's `posterior.nc`, or a file that "
        "`recalibrate` exports.",
    )
    replications: StrictInt = Field(
        40, ge=10, le=10_000, description="Simulated data sets for each fitted block in `validate`."
    )


class Thresholds(Section):
    """``[checks]``: where each check draws its line."""

    r_hat: float = Field(1.01, gt=1, description="R-hat above this warns; five times as far above 1 fails.")
    ess: float = Field(400, gt=0, description="Bulk or tail ESS below this warns; below a quarter of it fails.")
    divergences: Level = Field(0.01, description="A larger share of divergent draws fails; any at all warns.")
    energy: float = Field(0.3, gt=0, description="A chain's energy fraction (E-BFMI) below this warns.")
    warn_p: Level = Field(0.01, description="A test warns below this p-value, allowing for how many were made.")
    fail_p: Level = Field(0.001, description="A test fails below this p-value, allowing likewise.")
    prior_sensitivity: float = Field(
        0.25,
        gt=0,
        description="Warn where doubling a prior's weight moves a headline figure by this many posterior SDs.",
    )
    incumbent_p: Level = Field(
        0.05, description="`recalibrate` advises replacing a calibration below this p-value, allowing likewise."
    )
    conservative_quantile: Level = Field(0.95, description="The posterior quantile of the conservative PD.")
