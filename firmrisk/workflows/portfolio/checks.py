"""A book's checks. Each names the firms that it is about."""

from __future__ import annotations

from collections.abc import Iterator, Mapping

import numpy as np
import pandas as pd

from firmrisk.data.inputs.book.loans import BASE, Loans
from firmrisk.data.inputs.orders.names import some
from firmrisk.data.results import TRADING, Check, Findings, grade, worst
from firmrisk.data.runs.portfolio import STOPPED_PD
from firmrisk.simulate.book.tail import TAILS
from firmrisk.workflows.portfolio.book import BAD_INPUT, CHECK_FAILED, CRASHED, Book
from firmrisk.workflows.portfolio.case import Case
from firmrisk.workflows.portfolio.loss import Result

_DRIFT = "Set market.drift to the expected return on assets, such as 0.06, for each firm with a risk-neutral PD."
_CURRENCY = "Give firm.money and portfolio.exchange_rates in a file named with --template."
_ONE_YEAR = (
    "Set market.horizon_years to 1, orders.horizon_months to 12 and valuation.years to 1, and fit any curve or history "
    "to single years."
)
_OBSTACLES = {
    "measure": ("Firms with a risk-neutral PD", _DRIFT),
    "horizon": ("Firms whose PD is not for one year", _ONE_YEAR),
    "money": ("Firms in another currency", _CURRENCY),
}


def _count_of(names: pd.Series, whole: pd.DataFrame) -> str:
    return f"{len(names):,} of {len(whole):,}"


def _named(names: pd.Series) -> str:
    return f": {some(names.tolist())}" if len(names) else ""


def book_findings(book: Book, loans: Loans, firms: pd.DataFrame, results: Mapping[str, Result]) -> Findings:
    """``firms`` has every firm's name and status, and ``results`` every case."""
    checks = [*_coverage(loans, firms, results[BASE]), *_comparability(results)]
    checks += [*_loss(loans, results), *_unchanged(results)]
    if book.interruption:
        advice = "The finished firms are kept, and the same command runs the rest."
        checks.insert(0, Check("portfolio.cluster", "fail", book.interruption, advice=advice, question="computation"))
    if (rates := results[BASE].case.terms.rates) is not None and rates.concerns:
        message = f"The history's own run did not pass these checks: {', '.join(rates.concerns)}."
        verdict = grade(warn=True, fail="fail" in rates.concerns.values())
        checks.append(Check("portfolio.history", verdict, message, advice="Read its report.", question="assumptions"))
    return Findings(tuple(checks)) + _of_firms(book, firms) + book.findings


def _coverage(loans: Loans, firms: pd.DataFrame, base: Result) -> Iterator[Check]:
    """Which firms the figures leave out, and which they count in spite of a failure."""
    pds, lent = base.case.pds, base.case.loans
    missing = firms.loc[firms["status"].isin([CRASHED, BAD_INPUT]), "firm"]
    unranked = firms["firm"].drop(pds.index.union(missing.index))
    missing = missing.drop_duplicates()  # Each refused loan has a row of its own in `firms`.
    message = f"{len(missing):,} of {firms['firm'].nunique():,} firms could not be run{_named(missing)}."
    if in_part := missing.isin(pds["firm"]).sum():
        message = " ".join([message, f"For {in_part:,} of them, only some rows are left out."])
    if len(unranked):
        own = f"{_count_of(unranked, firms)} firms have no model that gives a PD{_named(unranked)}."
        message = f"{message} {own}" if len(missing) else own
    advice = "Every figure leaves them out. Mend the causes that portfolio.csv lists, and run this again."
    verdict = grade(warn=len(unranked) > 0, fail=len(missing) > 0)
    yield Check("portfolio.inputs", verdict, message, len(missing), 0, advice)
    if len(stopped := pds.loc[pds["figure"] == STOPPED_PD, "firm"]):
        message = f"{_count_of(stopped, firms)} firms stopped trading, and count with a PD of 100%{_named(stopped)}."
        advice = "If a firm still trades, complete its ledger, or set orders.as_of to the ledger's last whole month."
        yield Check("portfolio.trading", "fail", message, len(stopped), 0, advice)
    if "verdict" in firms and firms["verdict"].any():
        failed = firms.loc[firms["status"] == CHECK_FAILED, "firm"]
        message = f"{_count_of(failed, firms)} firms failed a check of their own{_named(failed)}."
        advice = "The totals include them. Read their reports."
        yield Check("portfolio.checks", grade(warn=False, fail=len(failed) > 0), message, len(failed), 0, advice, "fit")
    if 0 < len(blank := loans.rows.loc[lent.index[lent["exposure"].isna()], "firm"]) < len(lent):
        message = f"{_count_of(blank, lent)} loans have no exposure, and add nothing to the losses{_named(blank)}."
        yield Check("portfolio.exposures", "warn", message, len(blank), 0, "Give each an exposure, even if it is 0.")
    at_risk = lent[lent["exposure"] > 0]
    if 0 < len(blank := loans.rows.loc[at_risk.index[at_risk["lgd"].isna()], "firm"]) < len(at_risk):
        message = f"{_count_of(blank, at_risk)} loans have no lgd, and count as lost whole in a default{_named(blank)}."
        yield Check("portfolio.lgds", "warn", message, len(blank), 0, "Give each an lgd, or give one in the template.")


def _comparability(results: Mapping[str, Result]) -> Iterator[Check]:
    """Warnings where PDs of two horizons or of both measures are summed or ranked."""
    pds = results[BASE].case.pds
    if pds.empty:
        return
    years = pds["years"].fillna(0)
    unlike = pds.loc[years != years.mode()[0], "firm"]
    message = f"{_count_of(unlike, pds)} firms' PDs have another horizon than the rest{_named(unlike)}."
    message = message if len(unlike) else "The firms' PDs have one horizon."
    yield Check("portfolio.comparable", grade(warn=len(unlike) > 0), message, len(unlike), 0, _ONE_YEAR, "assumptions")

    counts = pds["measure"].value_counts()
    sentences, advice = [], []
    if len(counts) > 1:
        sentences.append(
            f"The PDs are {' and '.join(f'{measure} for {count:,}' for measure, count in counts.items())} of the "
            "firms. A risk-neutral PD includes the market's price of risk and is usually the higher, so totals "
            "and rankings over both compare unlike things."
        )
        advice.append(_DRIFT)
    if remeasured := [name for name, each in results.items() if (each.case.pds["measure"] != pds["measure"]).any()]:
        sentences.append(f"Some firms' PDs have another measure in these scenarios: {', '.join(remeasured)}.")
        advice.append("Give market.drift a number both in the base case and in those scenarios, or in neither.")
    message = " ".join(sentences) or f"Every firm's PD is {counts.index[0]}."
    verdict = grade(warn=bool(advice))
    yield Check("portfolio.measures", verdict, message, len(counts), 1, " ".join(advice), "assumptions")


def _loss(loans: Loans, results: Mapping[str, Result]) -> Iterator[Check]:
    """What bars the loss distribution, or else whether it is precise enough."""
    base = results[BASE]
    for name, result in results.items():
        if (obstacles := result.case.obstacles(loans.money)) and (result is base or base.loss):
            subject = f"The scenario {name}" if name else "The book"
            sentences = [f"{subject} has no loss distribution, which needs one-year, real-world PDs in one currency."]
            sentences += [f"{_OBSTACLES[cause][0]}{_named(names)}." for cause, names in obstacles.items()]
            advice = " ".join(_OBSTACLES[cause][1] for cause in obstacles)
            check = f"scenarios.{name}.portfolio.loss" if name else "portfolio.loss"
            yield Check(check, "warn", " ".join(sentences), advice=advice, question="assumptions")
    if base.loss is not None:
        error, limit = base.loss.relative_error(TAILS["999"]), loans.run.precision
        message = f"The Monte Carlo error of the 99.9% value at risk is {error:.1%} of it."
        advice = "Quote only the digits shown."
        if base.case.terms.rates is not None:
            advice = "Quote only the digits shown. Fitting the history with four times the draws halves its part."
        yield Check("portfolio.precision", grade(warn=error > limit), message, error, limit, advice, "computation")


def _unchanged(results: Mapping[str, Result]) -> Iterator[Check]:
    """A warning for scenarios that change no input, which could be mistaken for stresses that cause no loss."""

    def inputs(case: Case) -> list[float | None]:
        within, between = case.correlations
        terms = [case.mean_pd, case.pds["sd"].fillna(0), case.exposure, case.lgd_at(0), case.maturity]
        return [within.at(0), between.at(0) if case.sectors.any() else None, *np.concatenate(terms)]

    if same := [name for name, each in results.items() if name and inputs(each.case) == inputs(results[BASE].case)]:
        message = f"These scenarios move no PD, term of a loan or correlation: {', '.join(same)}."
        advice = "A firm's model outranks its pd, and its pd its grade. Change the one that counts."
        yield Check("portfolio.scenarios", "warn", message, advice=advice, question="assumptions")


def _of_firms(book: Book, firms: pd.DataFrame) -> Findings:
    """One check for each check that some firm did not pass, and a table of what each firm was told."""
    by_name: dict[str, dict[int, Check]] = {}
    for number, check in book.concerns:
        by_name.setdefault(check.name, {})[number] = check
    checks, rows = [], []
    for name, found in sorted(by_name.items(), key=lambda item: -len(item[1])):
        names, first = firms.loc[list(found), "firm"], next(iter(found.values()))
        rows += [(name, firm, each.verdict, each.message) for firm, each in zip(names, found.values(), strict=True)]
        if name != TRADING or worst(found.values()) != "fail":
            message = f"{_count_of(names, firms)} firms did not pass their own check {name}{_named(names)}."
            advice = f"The report gives each firm's finding. {first.advice}".strip()
            checks.append(Check(f"firms.{name}", worst(found.values()), message, len(names), 0, advice, first.question))
    table = pd.DataFrame(rows, columns=["check", "firm", "verdict", "message"])
    return Findings.of(*checks, firm_checks=table)
