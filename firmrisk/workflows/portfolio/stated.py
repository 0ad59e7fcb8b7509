"""Firms with no model: each has a stated PD, or that of its grade in the history."""

from __future__ import annotations

from dataclasses import astuple
from functools import cache, partial

import numpy as np
import pandas as pd

from firmrisk.data.inputs.book.loans import Loans
from firmrisk.data.results import REAL_WORLD, Meaning
from firmrisk.data.runs.portfolio import GRADE_PD, STATED_PD
from firmrisk.data.study.beliefs import Belief
from firmrisk.simulate.book.draws import FIRM_DRAWS, Hazards, believed
from firmrisk.simulate.book.totals import FIELDS
from firmrisk.simulate.figures import Estimate, summarise
from firmrisk.workflows.portfolio.book import Book, exact_rows

_PD = Meaning("PD", "probability")


def stated_book(loans: Loans, firms: pd.Index) -> Book:
    """The PDs of these firms in every case."""
    if firms.empty:
        return Book()
    figures = pd.concat([_figures(loans, firms, case) for case in loans.cases], ignore_index=True)
    return Book(pd.DataFrame({"status": 0, "message": ""}, firms), figures, (partial(_hazards, loans, firms),))


def _figures(loans: Loans, firms: pd.Index, case: str) -> pd.DataFrame:
    terms, interval = loans.cases[case], loans.run.interval
    own = terms.loans.loc[firms]
    rows = exact_rows(own["stated_pd"], case, STATED_PD, REAL_WORLD, 1.0).assign(grade=own["grade"])

    @cache
    def fields_of(belief: Belief) -> list[float]:
        median, lower, upper = belief.within_range(np.array([1, 1 - interval, 1 + interval]) / 2)
        sd = belief.within_range((np.arange(FIRM_DRAWS) + 0.5) / FIRM_DRAWS).std()
        return [belief.expected, median, sd, lower, upper, 0.0, belief.expected]

    if len(beliefs := own["stated_pd_belief"].dropna()):
        rows.loc[beliefs.index, FIELDS] = np.array([fields_of(belief) for belief in beliefs])
    if (rates := terms.rates) is not None and len(places := own["in_history"].dropna().astype(int)):
        estimates = [Estimate(_PD, pds, point) for pds, point in zip(rates.pds.T, rates.plug_in_pds, strict=True)]
        by_grade = np.array([astuple(summarise(each, interval)) for each in estimates], float)
        rows.loc[places.index, FIELDS] = by_grade[places]
        rows.loc[places.index, "grade"] = np.array(rates.grades)[places]
        rows.loc[places.index, ["figure", "years"]] = GRADE_PD, 1.0 if rates.yearly else np.nan
    return rows


def _hazards(loans: Loans, firms: pd.Index, case: str) -> list[Hazards]:
    terms, found = loans.cases.get(case, loans.cases[""]), []
    own = terms.loans.loc[firms]
    if own["stated_pd_belief"].notna().any():
        stated = own[own["stated_pd"].notna()]
        at = believed(stated, "stated_pd", loans.run.seed)
        found.append(Hazards(stated.index, lambda draw: at(draw)[:, None]))
    if (rates := terms.rates) is not None and len(places := own["in_history"].dropna().astype(int)):
        pds, grades = rates.pds, places.to_numpy()
        found.append(Hazards(places.index, lambda draw: pds[draw % len(pds), grades, None], len(pds)))
    return found
