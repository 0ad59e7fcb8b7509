"""One case of a book: its firms' PDs and its loans' terms as arrays, with their draws."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pandas as pd

from firmrisk.data.inputs.book.loans import BASE, Loans, Terms
from firmrisk.data.parameters import Array, Indices
from firmrisk.data.results import REAL_WORLD
from firmrisk.data.runs.portfolio import CALIBRATED_PD
from firmrisk.data.study.beliefs import Belief
from firmrisk.simulate.book.draws import BELIEF_DRAWS, MOST_DRAWS, Hazards, believed, levels
from firmrisk.simulate.book.model import LossModel, Values
from firmrisk.simulate.book.totals import FIELDS, leading_pds
from firmrisk.workflows.portfolio.book import Book

DEFAULT_MATURITY = 2.5


@dataclass(frozen=True)
class Uncertain:
    """A parameter of the whole book. It has one draw where it is known, and Basel's correlation is ``None``."""

    mean: float | None
    plug_in: float | None
    draws: Array | None = None
    source: str = "stated"

    def at(self, draw: int) -> float | None:
        """Its value at one draw."""
        return self.mean if self.draws is None else float(self.draws[draw % len(self.draws)])


@dataclass(frozen=True)
class Case:
    """The firms that have a PD, and their loans."""

    pds: pd.DataFrame
    """By number: the firm's name and sector, and its leading row of `Book.figures`."""
    loans: pd.DataFrame
    """`Terms.loans`, with the firm's ``number``, ``measure`` and ``years``."""
    terms: Terms
    hazards: list[tuple[Indices, Hazards]]
    """The uncertain PDs, with the places of their firms in ``pds``."""
    later_plug_ins: pd.DataFrame
    """The plug-in of each firm's cumulative PD, with a column for each year after the first that a curve gives."""
    seed: int
    most_draws: int

    @cached_property
    def firm_of(self) -> Indices:
        """``(loan,)``: the place of the loan's firm in ``pds``."""
        return np.asarray(self.pds.index.get_indexer(self.loans["number"]))

    @cached_property
    def exposure(self) -> Array:
        """``(loan,)``. A loan that states none has 0."""
        return np.asarray(self.loans["exposure"].fillna(0.0).to_numpy())

    @cached_property
    def lgd(self) -> Array:
        """``(loan,)``: the mean. A loan that states none has 1."""
        return np.asarray(self.loans["lgd"].fillna(1.0).to_numpy())

    @cached_property
    def maturity(self) -> Array:
        """``(loan,)``, in years."""
        return np.asarray(self.loans["maturity_years"].fillna(DEFAULT_MATURITY).to_numpy())

    @cached_property
    def mean_pd(self) -> Array:
        """``(firm,)``: the posterior mean of the leading PD."""
        return np.asarray(self.pds["mean"].to_numpy(float))

    @cached_property
    def pd_error(self) -> Array:
        """``(firm,)``: the Monte Carlo error of the mean."""
        return np.asarray(self.pds["mcse"].fillna(0.0).to_numpy(float))

    @cached_property
    def plug_in_pd(self) -> Array:
        """``(firm,)``. A firm with no plug-in value has its mean."""
        return np.asarray(self.pds["plug_in"].fillna(self.pds["mean"]).to_numpy(float))

    @cached_property
    def lgd_at(self) -> Callable[[int], Array]:
        """``(loan,)`` at one draw."""
        return believed(self.loans.assign(lgd=self.lgd), "lgd", self.seed)

    @cached_property
    def correlations(self) -> tuple[Uncertain, Uncertain]:
        """The asset correlation, and that between sectors, which is known where there is one sector."""

        def stated(key: str, given: float | Belief) -> Uncertain:
            if isinstance(given, Belief):
                return Uncertain(given.expected, given.expected, given.within_range(levels(self.seed, key)))
            return Uncertain(given, given)

        settings, rates = self.terms.settings, self.terms.rates
        between = stated("sector_correlation", settings.sector_correlation)
        between = between if self.sectors.any() else replace(between, draws=None)
        if settings.correlation is None and rates is not None:
            within = Uncertain(float(rates.correlation.mean()), rates.plug_in_correlation, rates.correlation, "history")
        elif settings.correlation is None or isinstance(settings.correlation, str):
            within = Uncertain(None, None, source="irb")
        else:
            within = stated("correlation", settings.correlation)
        return within, between

    @cached_property
    def sectors(self) -> Indices:
        """``(firm,)``. The firms that state none form one sector."""
        return np.asarray(pd.factorize(self.pds["sector"], use_na_sentinel=False)[0])

    @cached_property
    def draws(self) -> int:
        """As many as the fit with the fewest has, and 1 where everything is known."""
        counts = [part.draws for _, part in self.hazards]
        for each in self.correlations:
            if each.draws is not None:
                counts.append(len(each.draws) if each.source == "history" else None)  # A belief has any number.
        if not counts and self.loans["lgd_belief"].isna().all():
            return 1
        return min(min(filter(None, counts), default=BELIEF_DRAWS), self.most_draws)

    def hazards_at(self, draw: int, years: int = 1) -> Array:
        """``(firm, year)`` at one draw. A firm's last hazard holds for its later years."""
        found = np.repeat(np.append(self.mean_pd, 0)[:, None], years, axis=1)  # A firm not in `pds` has the place -1.
        for places, part in self.hazards:
            own = part.at(draw)
            for year in range(years):
                found[:, year][places] = own[:, min(year, own.shape[1] - 1)]
        return found[:-1]

    def plug_in_hazards(self) -> Array:
        """``(firm, year)``: 1 - S[year] / S[year - 1], where S is 1 less the plug-in cumulative PD."""
        survival = 1 - np.column_stack([self.plug_in_pd, self.later_plug_ins])
        with np.errstate(invalid="ignore"):
            later = 1 - survival[:, 1:] / survival[:, :-1]
        return np.asarray(pd.DataFrame(np.column_stack([self.plug_in_pd, later])).ffill(axis=1).to_numpy())

    def by_firm(self, amounts: Array) -> Array:
        """The sum of each firm's loans."""
        return np.asarray(np.bincount(self.firm_of, amounts, len(self.pds)), float)

    def loss_model(self) -> tuple[LossModel, Values]:
        """The model, and the plug-in values of its parameters."""
        within, between = self.correlations

        def draw(number: int) -> Values:
            loss = self.by_firm(self.exposure * self.lgd_at(number))
            return Values(self.hazards_at(number)[:, 0], loss, within.at(number), between.at(number) or 0.0)

        mean = Values(self.mean_pd, self.by_firm(self.exposure * self.lgd), within.mean, between.mean or 0.0)
        model = LossModel(self.sectors, mean, draw, self.draws)
        point = replace(mean, pd=self.plug_in_pd, correlation=within.plug_in)
        return model if self.draws > 1 else model.at(mean), point

    def obstacles(self, money: str) -> dict[str, pd.Series]:
        """The names of the borrowers that bar a loss distribution, by cause."""
        lent = self.loans[self.exposure > 0]
        causes = {
            "measure": lent["measure"] != REAL_WORLD,
            "horizon": lent["years"] != 1,
            "money": lent["money"] != money,
        }
        return {
            cause: self.pds.loc[lent.loc[own, "number"].unique(), "firm"] for cause, own in causes.items() if own.any()
        }


def case_of(book: Book, loans: Loans, name: str, base: Case | None = None) -> Case:
    """The base case, or a scenario, in which a firm that lacks it stays as it is in ``base``."""
    rows = book.figures[(book.figures["scenario"] == name) & (book.figures["part"] == "figures")]
    terms, pds = loans.cases.get(name, loans.cases[BASE]), leading_pds(rows)
    later = rows[rows["figure"].str.startswith(f"{CALIBRATED_PD}_year_")] if len(rows) else rows
    later = later.pivot_table("plug_in", "number", "years").reindex(pds.index[pds["figure"] == CALIBRATED_PD])
    if base is not None:
        lacking = base.pds.index.difference(pds.index)
        pds = pd.concat([pds, base.pds.loc[lacking]]).loc[base.pds.index]
        later = pd.concat([later, base.later_plug_ins.loc[lacking]])
    pds = pds.astype(dict.fromkeys([*FIELDS, "years"], float))
    pds = pds.assign(firm=loans.rows["firm"].reindex(pds.index), sector=terms.loans["sector"].reindex(pds.index))
    if loans.scale is not None:
        by_scale = pd.Series(np.array(loans.scale.grades)[loans.scale.positions(pds["mean"])], pds.index)
        pds["grade"] = pds["grade"].fillna(by_scale.where(pds["years"] == 1))
    own = terms.loans.assign(number=loans.rows["number"]).join(pds[["measure", "years"]], on="number", how="inner")
    hazards = [(pds.index.get_indexer(part.firms), part) for source in book.hazards for part in source(name)]
    run = loans.run
    most = min(run.chains * run.draws, MOST_DRAWS) if "draws" in run.model_fields_set else MOST_DRAWS
    return Case(pds, own.sort_index(), terms, hazards, later.reindex(pds.index), run.seed, most)
