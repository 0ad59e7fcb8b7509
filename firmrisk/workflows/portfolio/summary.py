"""From each firm's PD and each loan's terms to the book's own run."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from firmrisk.data.inputs.book.earlier import EarlierBook
from firmrisk.data.inputs.book.loans import BASE, Loans
from firmrisk.data.progress import Clock
from firmrisk.data.results import RISK_NEUTRAL, Findings, measures_of
from firmrisk.data.runs.draws import DRAWS
from firmrisk.data.runs.portfolio import CONTRIBUTIONS, LEADING_PDS, LISTING
from firmrisk.data.tables import write_csv
from firmrisk.simulate.book.totals import FIELDS
from firmrisk.toolkit.record import figure_draws, new_run
from firmrisk.toolkit.run import Run
from firmrisk.workflows.portfolio.book import Book
from firmrisk.workflows.portfolio.case import Case, case_of
from firmrisk.workflows.portfolio.checks import book_findings
from firmrisk.workflows.portfolio.loss import Result, contributions, evaluate, loss_exhibits
from firmrisk.workflows.portfolio.since import changes_since

LISTED_FIRMS = 1000
_BLANKS = {"folder": "", "verdict": "", "reused": False}
_SUMMED = ["exposure", "expected_loss", "es_99", "es_999", "irb_capital", "lifetime_expected_loss"]


def summarise_book(
    book: Book, loans: Loans, earlier: EarlierBook | None, name: str, tables: Mapping[str, Any], clock: Clock
) -> Run:
    """The figures of every case, the checks, the tables behind the report, and the two CSV files."""
    firms = book.firms.reindex(columns=["status", "message", "interval", "as_of", *_BLANKS]).sort_index()
    firms = firms.astype(dict.fromkeys(_BLANKS, object)).fillna(_BLANKS).join(loans.rows[["firm", "source"]])
    run, levels = loans.run, firms["interval"].dropna()
    interval = run.interval if "interval" in run.model_fields_set or levels.empty else levels.iloc[0]
    precision = run.precision if "precision" in run.model_fields_set else None
    clock.tell("Simulating the loss")
    base = evaluate(case_of(book, loans, BASE), loans.money, precision)
    results, scenarios = {BASE: base}, {}
    names = [each for each in dict.fromkeys([*loans.cases, *book.figures["scenario"].unique()]) if each]
    for each in clock.each("Scenarios", names):
        found = evaluate(case_of(book, loans, each, base.case), loans.money, precision, base)
        scenarios[each] = _scenario(book, each, found, base, interval, loans.overrides.get(each, {}))
        results[each] = replace(found, case=replace(found.case, hazards=[]), loss=None, plug_in=None)  # They are large.

    parts, figures = contributions(base), base.figures(interval)
    findings = book_findings(book, loans, firms, results) + _exhibits(book, loans, firms, base, parts)
    since: dict[str, Any] = {}
    if earlier is not None:
        since, moved = changes_since(earlier, base, parts, firms["firm"], figures)
        findings += moved
    estimates = {each or None: found.estimates for each, found in results.items()}
    meanings = {key: each.meaning for found in estimates.values() for key, each in found.items()}
    provenance: dict[str, Any] = {"inputs": loans.digests}
    if base.loss is not None:
        provenance |= {"seed": run.seed, "draws": len(base.loss.sample.loss), "paths": base.loss.sample.loss.size}
    return new_run(
        "portfolio",
        {"name": name, "money": loans.money},
        findings,
        {LISTING: _listing(book, firms, base.case), CONTRIBUTIONS: write_csv(parts), DRAWS: figure_draws(estimates)},
        provenance,
        interval=interval,
        language=run.language,
        figures=figures,
        meanings=meanings | {key: each.meaning for key, each in base.estimates.items()},
        scenarios=scenarios,
        tables=tables,
        portfolio=_description(loans, firms, base.case, parts),
        **since,
    )


def _scenario(
    book: Book, name: str, found: Result, base: Result, interval: float, overrides: Mapping[str, Any]
) -> dict[str, Any]:
    case, meanings = found.case, {key: each.meaning for key, each in found.estimates.items()}
    paired = book.figures[(book.figures["scenario"] == name) & (book.figures["part"] == "differences")]
    moved = case.mean_pd != base.case.mean_pd
    return {
        "figures": found.figures(interval),
        "differences": found.differences(base, paired, interval),
        "meanings": meanings,
        "measures": measures_of(meanings),
        "overrides": overrides,
        "pds_changed": {"firms": moved.sum(), "old": base.case.mean_pd[moved].sum(), "new": case.mean_pd[moved].sum()},
    }


def _listing(book: Book, firms: pd.DataFrame, case: Case) -> bytes:
    """``portfolio.csv``. Only a one-year PD has a grade."""
    rows = book.figures[book.figures["scenario"] == BASE].set_index("number")
    leads = rows["figure"].to_numpy() == case.pds["figure"].reindex(rows.index).to_numpy()
    grades = np.where(leads, case.pds["grade"].reindex(rows.index), rows["grade"])
    is_graded = rows["figure"].isin(LEADING_PDS) & (rows["years"] == 1)
    rows = rows.assign(grade=pd.Series(grades, rows.index).where(is_graded))
    listing = firms[["firm", "status", "message", "folder"]].join(rows.astype(dict.fromkeys(FIELDS, float)))
    columns = ["firm", "status", "message", "figure", *FIELDS, "folder", "measure"]
    return write_csv(listing[columns + (["grade"] if rows["grade"].notna().any() else [])].sort_index(kind="stable"))


def _exhibits(book: Book, loans: Loans, firms: pd.DataFrame, base: Result, parts: pd.DataFrame) -> Findings:
    pds = base.case.pds[["figure", "measure", "years", *FIELDS]]
    ranked = parts.drop(columns="pd").join(firms[["status", "verdict", "as_of", "folder"]]).join(pds)
    ranked["width"] = ranked["upper"] - ranked["lower"]
    edges = np.array([0, 1e-6, 1e-5, 1e-4, 1e-3, 1e-2, 1e-1, 1])
    problems = firms.loc[firms["status"] != 0, ["firm", "source", "status", "message"]]
    tables = {
        **loss_exhibits(base),
        "contributors": parts.dropna(subset="es_999").nlargest(LISTED_FIRMS // 10, "es_999"),
        "by_pd": ranked.nlargest(LISTED_FIRMS, "mean"),
        "by_uncertainty": ranked[ranked["width"] > 0].nlargest(LISTED_FIRMS // 10, "width"),
        "pd_bands": pd.DataFrame({"up_to": edges[1:], "firms": np.histogram(ranked["mean"], edges)[0]}),
        "problems": problems.head(LISTED_FIRMS),
        "firm_limits": pd.DataFrame(book.limits.most_common(LISTED_FIRMS), columns=["limit", "firms"]),
    }
    for key, order in (("sector", "exposure"), ("grade", "pd")):
        if parts[key].notna().any() and (parts["money"][parts["exposure"].notna()] == loans.money).all():
            groups = parts.groupby(key, dropna=False)
            sums = groups[_SUMMED].sum(min_count=1).assign(firms=groups.size(), pd=groups["pd"].mean())
            tables[f"by_{key}"] = sums.sort_values(order, ascending=key == "grade").reset_index()
    return Findings.of(**tables)


def _description(loans: Loans, firms: pd.DataFrame, case: Case, parts: pd.DataFrame) -> dict[str, Any]:
    """What the book holds and what was assumed of it, for the report to put into words."""
    lent, (within, between) = case.loans[case.loans["exposure"].notna()], case.correlations
    terms, dates = loans.cases[BASE].loans, firms["as_of"].dropna()
    left_out = terms.drop(case.loans.index)
    found = {
        "firms": firms["firm"].nunique(),
        "ranked": len(case.pds),
        "risk_neutral": int((case.pds["measure"] == RISK_NEUTRAL).sum()),
        "reused": int(firms["reused"].sum()),
        "with_exposure": int(parts["exposure"].count()),
        "without_lgd": int(lent["lgd"].isna().sum()),
        "without_maturity": int(lent["maturity_years"].isna().sum()),
        "sources": case.pds["figure"].value_counts().to_dict(),
        "dates": [dates.min(), dates.max()] if len(dates) else None,
        "sectors": int(case.pds["sector"].nunique(dropna=False)),
        "correlation": {
            "source": within.source,
            "mean": within.mean,
            "plug_in": within.plug_in,
            "sd": 0.0 if within.draws is None else within.draws.std(),
        },
        "sector_correlation": between.mean,
        "exchange_rates": case.terms.settings.exchange_rates,
        "known_pds": int((case.pds["sd"] == 0).sum()),
        "uncertain": case.draws > 1,
        "exposure_left_out": left_out.loc[left_out["money"] == loans.money, "exposure"].sum(),
    }
    if (total := lent["exposure"].sum()) > 0 and (lent["money"] == loans.money).all():
        shares = parts["exposure"].dropna() / total
        lgds = [(case.exposure * case.lgd_at(draw)).sum() / total for draw in range(min(case.draws, 200))]
        found |= {"exposure": total, "lgd": (case.exposure * case.lgd).sum() / total, "lgd_sd": round(np.std(lgds), 4)}
        found |= {"effective_firms": 1 / (shares**2).sum(), "largest_ten": shares.nlargest(10).sum()}
    return found
