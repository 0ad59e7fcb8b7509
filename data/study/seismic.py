"""The ``[seismic]`` section of a study."""

from __future__ import annotations

import itertools
import math
import re
from typing import Annotated, Any, Literal

from pydantic import Field, StrictBool, StrictInt, field_validator, model_validator

from firmrisk.data import limits
from firmrisk.data.study import measures
from firmrisk.data.study.intensity import Measure, Unit
from firmrisk.data.study.schema import (
    BelowOne,
    Day,
    Fraction,
    Given,
    KeyProblem,
    KnownFraction,
    KnownMoney,
    KnownPositive,
    Money,
    Month,
    NonNegative,
    NonNegativeMoney,
    Positive,
    Range,
    Section,
    expected,
)
from firmrisk.data.tables import TableRef

MAX_STATES = 10
MAX_ASSETS = 500
MAX_BRANCHES = 10_000
CROSSING_Z = 3.09
"""Curves with betas of their own must not cross between probabilities of 0.1% and 99.9%."""

_Beta = Annotated[Given, Range(at_least=0.01, at_most=5, unit="fraction")]
_Cv = Annotated[float, Range(at_least=0, at_most=3, unit="fraction", believed=False)]


class Fragility(Section):
    """``[seismic.fragility.NAME]``: the probability of each damage state, given or fitted."""

    observations: TableRef | None = Field(
        None,
        description="A survey, `intensity, damage_state [, count]`, or counts, `intensity, trials, failures`. "
        "Either may add `class`, `intensity_sd`, `area`, `event` and `date`.",
    )
    nrml: TableRef | None = Field(None, description="In place of `medians`, a fragility model in OpenQuake's NRML.")
    taxonomy: str | None = Field(None, description="Its curves' id. Left out, the only one, or these curves' name.")
    medians: tuple[Positive, ...] | None = Field(
        None,
        min_length=1,
        max_length=MAX_STATES,
        description="The median intensity of each damage state. Beside `observations`, a catalogue prior.",
    )
    beta: _Beta | None = Field(None, description="The SD of the logarithm of the intensity at which a state begins.")
    betas: tuple[_Beta, ...] | None = Field(None, description="In place of `beta`, one for each state.")
    means: tuple[KnownPositive, ...] | None = Field(
        None, min_length=1, max_length=MAX_STATES, description="In place of `medians`, as OpenQuake gives them."
    )
    sds: tuple[KnownPositive, ...] | None = Field(None, description="The standard deviations that go with `means`.")
    catalogue_sd: Annotated[float, Range(above=0, at_most=3, unit="fraction", believed=False)] = Field(
        0.4, description="How far a catalogue prior may be off: the SD of the logarithm of its medians."
    )
    states: StrictInt | None = Field(
        None,
        ge=1,
        le=MAX_STATES,
        description="Damage states above none. Left out, as many as the medians, the assets or the survey have.",
    )
    pooled: StrictBool = Field(True, description="Let the classes of a survey learn from one another.")
    effects: StrictBool = Field(True, description="Fit an effect for each `area` and `event` of a survey.")
    intensity_error: Literal["estimate", "measurement", "ignore"] | None = Field(
        None,
        description="What `intensity_sd` is: the scatter of the true log intensity about an estimate such as a "
        "ShakeMap's, the noise in a measurement, or nothing, which gives fixed-intensity curves. Left out, "
        '"estimate" for a column of that name, and "ignore" for one such as `ln_pga_sd`.',
    )
    intensity_unit: Unit | None = Field(None, description="The unit of these curves. Left out, that of `[seismic]`.")
    intensity_measure: Measure | None = Field(None, description="What their intensity measures.")

    @property
    def stated(self) -> tuple[tuple[Given, ...], tuple[Given, ...]] | None:
        """The medians, and one beta or one for each. A lognormal's mean and SD are converted."""
        if self.means and self.sds:
            spreads = [1 + (sd / mean) ** 2 for mean, sd in zip(self.means, self.sds, strict=True)]
            medians = tuple(mean / math.sqrt(each) for mean, each in zip(self.means, spreads, strict=True))
            return medians, tuple(math.sqrt(math.log(each)) for each in spreads)
        return (self.medians, self.betas or (self.beta or 0.0,)) if self.medians else None

    def vet(self) -> None:
        self.one_of("medians", "means", "nrml", required=self.observations is None)
        if self.taxonomy:
            self.needs("nrml", because="taxonomy")
        self.one_of("beta", "betas", "sds", required=bool(self.medians or self.means))
        if self.means or self.sds:
            self.needs("means", "sds", because="a curve given by mean and SD")
        elif self.beta or self.betas:
            self.needs("medians", because="beta")
        count = len(self.medians or self.means or ())
        for key, size in (("betas", len(self.betas or ())), ("sds", len(self.sds or ())), ("states", self.states)):
            if count and size and size != count:
                raise KeyProblem(key, f"it makes {size} damage states, and the curves have {count}", "Make them agree")
        if self.stated:
            self._in_order(*([expected(each) for each in part] for part in self.stated))

    def _in_order(self, medians: list[float], betas: list[float]) -> None:
        curves = list(zip(medians, itertools.cycle(betas)))
        for state, ((low, low_beta), (high, high_beta)) in enumerate(itertools.pairwise(curves), 1):
            if high <= low:
                cause = f"the median of state {state + 1}, {high:g}, is not above that of state {state}, {low:g}"
                raise KeyProblem("means" if self.means else "medians", cause, "List them from the lightest damage up")
            if math.log(high / low) < CROSSING_Z * abs(high_beta - low_beta):
                at = low * math.exp(low_beta * math.log(high / low) / (low_beta - high_beta))
                raise KeyProblem(
                    "sds" if self.means else "betas",
                    f"the curves of states {state} and {state + 1} cross at an intensity of {at:.3g}, so that state "
                    f"{state} would have a negative probability",
                    "Give one beta for all the states",
                )


class Recurrence(Section):
    """``[seismic.recurrence.NAME]``: how often a source ruptures. It replaces that row's values in `sources`."""

    events: TableRef | None = Field(None, description="Its past earthquakes, `date`, from which to fit.")
    process: Literal["bpt", "poisson"] | None = Field(
        None, description="Brownian passage time or Poisson. Left out, the first with `events` or `aperiodicity`."
    )
    since: Day | None = Field(
        None, description="From when `events` is complete, for a Poisson rate. Left out, from its first date."
    )
    mean_interval: Annotated[Given, Range(at_least=0.01)] | None = Field(
        None, description="In place of `events`: the mean years between earthquakes."
    )
    aperiodicity: Annotated[Given, Range(at_least=0.01, at_most=3, unit="fraction")] | None = Field(
        None, description="The intervals' SD over their mean. A number beside `events` is held fixed in the fit."
    )
    elapsed_years: NonNegative | None = Field(None, description="In place of `events`: years since the last one.")

    @property
    def renewal(self) -> bool:
        """Whether the time since the last earthquake matters."""
        return self.process == "bpt" if self.process else bool(self.events or self.aperiodicity)

    def vet(self) -> None:
        self.one_of("events", "mean_interval")
        self.one_of("events", "elapsed_years", required=False)
        if self.renewal and not self.events:
            self.needs("aperiodicity", "elapsed_years", because="a renewal source")
        for key in ("since",) if self.renewal else ("aperiodicity", "elapsed_years"):
            if getattr(self, key) is not None:
                kind = "renewal" if self.renewal else "Poisson"
                raise KeyProblem(key, f"it has no effect on a {kind} source", "Remove it, or change the process")
        if self.since:
            self.needs("events", because="since")
        if self.events and not isinstance(self.aperiodicity, float | None):
            raise KeyProblem("aperiodicity", "beside events it must be a number", "Leave it out to have it fitted")


class FollowOn(Section):
    """``follow_on.NAME`` of an asset: a branch of its event tree, such as fire."""

    probabilities: tuple[Fraction, ...] = Field(description="Its probability in each damage state above none.")
    loss_ratio: Fraction = Field(description="The share that it destroys of what is left.")
    downtime_days: NonNegative = Field(0.0, description="The days that it adds.")
    after: str | None = Field(None, description="An earlier follow-on event without which it cannot happen.")


class Asset(Section):
    """``[[seismic.assets]]``: a building, a machine or a lifeline."""

    name: str = Field(min_length=1, description="Its name.")
    value: NonNegativeMoney = Field(description="What it costs to replace.")
    fragility: str = Field(description="The name of its curves.")
    building_class: str | None = Field(None, alias="class", description="Its class, where the survey has several.")
    loss_ratios: tuple[Fraction, ...] = Field(
        min_length=1, max_length=MAX_STATES, description="The repair bill over `value`, in each state above none."
    )
    downtime_days: tuple[NonNegative, ...] | None = Field(None, description="The days stopped in each such state.")
    loss_cv: _Cv = Field(0.0, description="The scatter of a loss ratio: its SD over its mean. A total loss has none.")
    downtime_cv: _Cv = Field(0.0, description="The scatter of the days stopped: their SD over their mean.")
    site: str = Field("intensity", description="The column of `sources` that holds the shaking where it stands.")
    amplification: Positive = Field(1.0, description="Its shaking over the site's, as from bedrock to the surface.")
    follow_on: dict[str, FollowOn] = Field(default_factory=dict, description="Events that damage may set off.")

    def vet(self) -> None:
        lists = {"downtime_days": self.downtime_days}
        lists |= {f"follow_on.{name}.probabilities": each.probabilities for name, each in self.follow_on.items()}
        for key, values in lists.items():
            if values is not None and len(values) != len(self.loss_ratios):
                cause = f"it has {len(values)} values, and loss_ratios has {len(self.loss_ratios)}"
                raise KeyProblem(key, cause, "Give one for each damage state above none")
        for position, (name, event) in enumerate(self.follow_on.items()):
            if event.after is not None and event.after not in list(self.follow_on)[:position]:
                raise KeyProblem(f"follow_on.{name}.after", f"{event.after!r} is no earlier event", "List it first")
        for ratio in map(expected, self.loss_ratios):
            if 0 < ratio < 1 and self.loss_cv >= (most := math.sqrt(1 / ratio - 1)):
                cause = f"a loss ratio with a mean of {ratio:g} cannot scatter so much and stay below 1"
                raise KeyProblem("loss_cv", cause, f"Give less than {most:.2g}")


class Earthquake(Section):
    """``[seismic.earthquake]``: the scenario earthquake. Left out, 475-year shaking or the costliest source."""

    intensity: KnownPositive | dict[str, KnownPositive] | None = Field(
        None, description="The shaking: one number, or by site."
    )
    return_period: KnownPositive | None = Field(None, description="The years at which to read the hazard curve.")
    source: str | None = Field(None, description="The source that ruptures, with its scatter.")

    def vet(self) -> None:
        self.one_of("intensity", "return_period", "source")


class Statement(Section):
    """``[seismic.statement]``: a normal year's cash-flow statement, with outflows negative."""

    operating: Money = Field(description="Cash flow from operations, after tax.")
    investing: Money = Field(description="Cash flow from investment.")
    financing: Money = Field(description="Cash flow from financing, after dividends.")
    opening: NonNegativeMoney = Field(description="Cash at the start of the year.")
    suspended_tax: KnownMoney = Field(0.0, description="Tax not paid in the year of the earthquake.")
    suspended_dividends: KnownMoney = Field(0.0, description="Dividends not paid in that year.")
    suspended_investment: KnownMoney = Field(0.0, description="Ordinary investment not made in that year.")


class HazardBranch(Section):
    """One of ``hazard_branches``: a curve of a logic tree."""

    curve: TableRef = Field(description="Its hazard curve, in any form that `hazard` takes.")
    weight: KnownFraction | None = Field(None, description="Its weight. Left out, from `hazard_weights`.")

    @model_validator(mode="before")
    @classmethod
    def _from_path(cls, given: Any) -> Any:
        return {"curve": given} if isinstance(given, str) else given


class SeismicSection(Section):
    """``[seismic]``: fragility, earthquakes, and what they cost."""

    hazard: TableRef | None = Field(
        None,
        description="A site's mean hazard curve: `intensity` with `annual_rate`, `return_period` or `probability`, or "
        "an export of OpenQuake, the USGS or J-SHIS.",
    )
    hazard_quantiles: dict[str, TableRef] = Field(
        default_factory=dict, description='Beside `hazard`, quantile curves, as in `{ "0.15" = "q15.csv" }`.'
    )
    hazard_branches: tuple[HazardBranch, ...] = Field(
        (), max_length=MAX_BRANCHES, description="In place of `hazard`, the weighted curves of a logic tree."
    )
    hazard_weights: TableRef | None = Field(
        None, description="OpenQuake's table of realisations, `rlz_id, weight`, which weights `hazard_branches`."
    )
    hazard_site: StrictInt | str | tuple[float, float] | None = Field(
        None,
        description="A site of an export: a name or id in quotes, a position from 1, or [longitude, latitude].",
    )
    hazard_years: KnownPositive | None = Field(
        None, description="The years that the curve's probabilities span, where the file does not say."
    )
    hazard_factor: Positive = Field(1.0, description="Multiplies the curve's rates. A distribution makes it uncertain.")
    sources: TableRef | None = Field(
        None,
        description="A row for each source: `source`, `annual_rate` or `mean_interval` [, `aperiodicity`, "
        "`elapsed_years`, `intensity_sd`], and its median intensity in a column for each site.",
    )
    recurrence: dict[str, Recurrence] = Field(default_factory=dict, description="Recurrence, by source.")
    intensity_unit: Unit = Field("g", description="g, %g, Gal, m/s2, cm/s or m/s, where no other unit is stated.")
    intensity_measure: Measure | None = Field(None, description='"PGA", "PGV" or "SA(0.3)". Left out, as files say.')
    as_of: Month | None = Field(
        None, description="Today. Later observations and earthquakes are ignored, and time has elapsed until its end."
    )
    elapsed_at: Month | None = Field(None, description="When `elapsed_years` were counted. Left out, at `as_of`.")
    years: StrictInt | None = Field(
        None,
        ge=1,
        le=limits.MAX_HORIZON_YEARS,
        description="The horizon of the risk curve, life-cycle cost and NPV. Left out, the valuation's, or 50.",
    )
    discount_rate: BelowOne | None = Field(
        None, description="For life-cycle cost and NPV. Left out, the valuation's, or 0."
    )
    fragility: dict[str, Fragility] = Field(default_factory=dict, description="Fragility curves, by name.")
    assets: tuple[Asset, ...] = Field((), max_length=MAX_ASSETS, description="What can be damaged.")
    damage_correlation: Fraction = Field(0.5, description="Between the strengths of assets at one site.")
    shaking_correlation: Fraction = Field(0.3, description="Between sites, in the scatter of a source's shaking.")
    series: dict[str, tuple[str, ...]] = Field(
        default_factory=dict,
        description="Named groups of assets or groups that wait for the slowest. All that is in no group does.",
    )
    parallel: dict[str, dict[str, KnownFraction]] = Field(
        default_factory=dict, description="Named groups whose members each supply a share of normal output."
    )
    gross_profit: NonNegativeMoney | None = Field(None, description="A year's. Each day stopped costs 1/360 of it.")
    users_loss: NonNegativeMoney | None = Field(None, description="What a utility's users lose for each day stopped.")
    earthquake: Earthquake | None = Field(None, description="The scenario earthquake.")
    statement: Statement | None = Field(None, description="Gives the cash-flow statement after that earthquake.")
    repair_stages: tuple[KnownFraction, ...] = Field(
        (1.0,), max_length=20, description="The shares in which a bill is paid."
    )
    stage_months: StrictInt = Field(6, ge=1, le=24, description="Months between stages. The first is paid at once.")
    conventions: Literal["default", "paper"] = Field(
        "default", description='"paper" leaves earthquake losses undiscounted in the valuation.'
    )
    retrofit: measures.Retrofit | None = Field(None, description="A measure: stronger assets.")
    spare_capacity: measures.SpareCapacity | None = Field(None, description="A measure: production elsewhere.")
    continuity_plan: measures.ContinuityPlan | None = Field(None, description="A measure: shorter downtime.")
    insurance: measures.Insurance | None = Field(None, description="A measure: cover for the loss.")
    derivative: measures.Derivative | None = Field(None, description="A measure: a payment set by the shaking.")
    commitment_line: measures.CommitmentLine | None = Field(None, description="A measure: a promised loan.")
    reserve: measures.Reserve | None = Field(None, description="A measure: a funded reserve.")

    @field_validator("hazard_site", mode="before")
    @classmethod
    def _names_a_site(cls, given: Any) -> Any:
        pair = isinstance(given, list | tuple) and len(given) == 2 and all(isinstance(x, int | float) for x in given)
        if not (pair or isinstance(given, str | int | None)) or isinstance(given, bool):
            raise ValueError(f"{given!r} names no site. Give a name, a position from 1, or [longitude, latitude]")
        return given

    @field_validator("hazard_quantiles", mode="before")
    @classmethod
    def _are_quantiles(cls, given: Any) -> Any:
        if not isinstance(given, dict) or not given:
            return given
        for key, curve in given.items():
            if str(key) == "0" and isinstance(curve, dict):  # TOML reads a bare 0.15 as a table called 0.
                raise ValueError('Put each quantile in quotes, as in { "0.15" = "q15.csv" }')
            if not re.fullmatch(r"0?\.\d*[1-9]\d*", str(key)):
                raise ValueError(f'{key!r} is not a quantile. Give a fraction between 0 and 1, such as "0.15"')
        if len({float(key) for key in given}) < max(len(given), 2):
            raise ValueError("Give two or more different quantiles, such as 0.15 and 0.85")
        return {str(key): curve for key, curve in given.items()}

    def _vet_hazard(self) -> None:
        self.one_of("hazard", "hazard_branches", required=False)
        if self.hazard_quantiles:
            self.needs("hazard", because="hazard_quantiles")
        for key in ("hazard_site", "hazard_years", "hazard_factor"):
            if key in self.model_fields_set and not self.hazard_branches:
                self.needs("hazard", because=key)
        if self.hazard_weights:
            self.needs("hazard_branches", because="hazard_weights")
        for position, branch in enumerate(self.hazard_branches, 1):
            if (branch.weight is None) == (self.hazard_weights is None):
                fault = "a weight beside hazard_weights" if self.hazard_weights else "no weight"
                cause = f"branch {position} has {fault}"
                raise KeyProblem("hazard_branches", cause, "Give each branch a weight, or else give hazard_weights")

    def vet(self) -> None:
        self._vet_hazard()
        hazard = self.hazard or self.hazard_branches
        if not (self.fragility or self.recurrence or self.sources or hazard):
            raise KeyProblem("fragility", "the section has nothing to work on", "Give fragility, hazard or sources")
        if abs(sum(self.repair_stages) - 1) > 1e-6:
            raise KeyProblem("repair_stages", f"they sum to {sum(self.repair_stages):g}", "Make them sum to 1")
        if self.elapsed_at or any(each.events for each in self.recurrence.values()):
            self.needs("as_of", because="the time since the last earthquake")
        if self.assets and not (hazard or self.sources or self.earthquake):
            raise KeyProblem("hazard", "nothing shakes the assets", "Give hazard, sources or earthquake")
        for key in ("earthquake", "statement", "series", "parallel", *measures.MEASURES):
            if getattr(self, key) and not self.assets:
                raise KeyProblem("assets", f"this key is missing, and {key} needs it", "Add [[seismic.assets]]")
