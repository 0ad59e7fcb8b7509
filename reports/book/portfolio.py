"""A loan book's sections in order, with its conclusion and its limits.

Books of releases 0.1 and 0.2 recorded fewer of the facts.
"""

from __future__ import annotations

import pandas as pd

from firmrisk.data.runs.portfolio import GRADE_PD, STATED_PD
from firmrisk.data.runs.run import Run
from firmrisk.reports.book import firms, loss
from firmrisk.reports.book.firms import measures, share, shown_pd
from firmrisk.reports.book.loss import EXPECTED_LOSS, MEAN_PD, PARTS, SHORTFALL, VAR
from firmrisk.reports.numbers import ABSENT, amount, change, level_of, money_of, number, shown, shown_of
from firmrisk.reports.page import Bullets, Grid, Section

SUMMARY_ROWS = 10
MOST_FIRM_LIMITS = 40


def sections(run: Run) -> list[Section]:
    """The loss, who causes it, the stresses, the change, the firms and the limits."""
    return [*loss.sections(run), *firms.sections(run), *_limits(run)]


def summary_sections(run: Run) -> list[Section]:
    """The same with shorter tables. The ranking by PD stands in where there is no loss distribution."""
    found = loss.sections(run)
    if "contributors" not in run.exhibits:
        found.insert(0, Section("Firms by PD", "command", [firms.ranking(run, "by_pd")]))
    for section in found:
        section.items = [item.shortened(SUMMARY_ROWS) if isinstance(item, Grid) else item for item in section.items]
    return found


def conclusions(run: Run) -> list[str]:
    """The leading figure with what uncertainty adds to it, what causes it, and how much of the book it covers."""
    if VAR in run.figures:
        return [" ".join(each) for each in (_tail(run), _causes(run), _moves(run), _coverage(run)) if each]
    return [" ".join(each) for each in (_totals(run), _moves(run), _coverage(run)) if each]


def _tail(run: Run) -> list[str]:
    book, money, figure = run.results["portfolio"], money_of(run), run.figures[VAR]
    text, pooled, plug_in = shown_of(run, VAR), figure.mean or 0.0, figure.plug_in or 0.0
    sentences = [f"The 99.9% value at risk is {text.mean} {money}: at most one year in a thousand loses more."]
    if "exposure" in book:
        part, lgd = share(pooled / book["exposure"]), share(book["lgd"])
        sentences.append(f"That is {part} of the exposure of {amount(book['exposure'])}, whose mean LGD is {lgd}.")
    if not book["uncertain"]:
        sentences.append("Every PD, LGD and correlation is taken as known, so it allows for no error in them.")
    else:
        printed = [float(each.replace(",", "")) for each in (text.mean, text.plug_in)]  # So that the three add up.
        gap = change(printed[0] - printed[1], "money", figure.mcse)
        gap += f" ({pooled / plug_in - 1:+.0%})" if plug_in else ""
        sentences.append(
            f"With the parameters taken as known it would be {text.plug_in}, so their uncertainty costs {gap}."
        )
    if text.interval != ABSENT:
        sentences.append(
            f"Over the plausible values of the parameters, it ranges from {text.interval} ({level_of(run)} interval)."
        )
    if book["uncertain"] and book["known_pds"]:
        known = f"{book['known_pds']:,} of {book['ranked']:,}"
        sentences.append(f"The PDs of {known} firms are taken as exact, so this understates the uncertainty.")
    if book["uncertain"] and not book["correlation"]["sd"]:
        sentences.append("The correlation is taken as exact.")
    expected = shown_of(run, EXPECTED_LOSS).mean
    return [*sentences, f"The expected loss over the year is {expected}."]


def _causes(run: Run) -> list[str]:
    sentences, shortfall = [], run.figures[SHORTFALL].mean
    if "contributors" in run.exhibits and shortfall:
        top = run.exhibits["contributors"].iloc[0]
        part = share(top["es_999"] / shortfall)
        sentences.append(
            f"The largest contributor is {top['firm']}, with {part} of the loss in the worst 0.1% of years."
        )
    stressed = {name: case.figures[VAR] for name, case in run.scenarios.items() if VAR in case.figures}
    if stressed:
        worst = max(stressed, key=lambda name: stressed[name].mean or 0.0)
        value = shown(stressed[worst], run.meanings[VAR]).mean
        sentences.append(f"The worst scenario is {worst}, in which the value at risk is {value}.")
    return sentences


def _totals(run: Run) -> list[str]:
    sentences = []
    for name in [name for name in (EXPECTED_LOSS, MEAN_PD) if name in run.figures][:1]:
        text, label = shown_of(run, name), run.meanings[name].label
        span = "" if text.interval == ABSENT else f" ({level_of(run)} interval: {text.interval})"
        sentences.append(f"{label}: {text.mean}{span}.")
    if "by_pd" in run.exhibits:
        table = run.exhibits["by_pd"]
        for _, top in table[~measures(table).duplicated()].iterrows():
            which = f"{top['measure']} PD" if "measure" in top else "PD"
            sentences.append(f"The highest {which} is that of {top['firm']}: {shown_pd(top).mean}.")
    if run.results["portfolio"].get("risk_neutral"):
        sentences.append(
            "A risk-neutral PD includes the market's price of risk. Defaults and losses computed from it are what "
            "prices imply, and no forecast."
        )
    if "by_pd" in run.exhibits and not run.results["portfolio"]["with_exposure"]:
        sentences.append("No firm has an exposure, so there is no loss to give.")
    return sentences


def _moves(run: Run) -> list[str]:
    sentences = []
    for name in [name for name in (VAR, EXPECTED_LOSS) if name in run.results.get("changes", {})][:1]:
        parts, error = run.results["changes"][name], run.figures[name].mcse
        old, new = (number(parts[key], "money", error, 4) for key in ("old", "new"))
        figure, earlier = "value at risk" if name == VAR else "expected loss", run.results["since"]["name"]
        sentences.append(f"Since the earlier book “{earlier}”, the {figure} has gone from {old} to {new}.")
        if parts[largest := max(PARTS, key=lambda key: abs(parts[key]))]:
            sentences.append(
                f"The largest part is “{PARTS[largest]}”, with {change(parts[largest], 'money', error, 4)}."
            )
    return sentences


def _coverage(run: Run) -> list[str]:
    book = run.results["portfolio"]
    sentences = [f"The totals cover {book['ranked']:,} of {book['firms']:,} firms."]
    if 0 < book["with_exposure"] < book["ranked"]:
        sentences.append(f"The losses cover the {book['with_exposure']:,} with an exposure.")
    if book.get("exposure_left_out"):
        lost = f"{amount(book['exposure_left_out'])} {money_of(run)}"
        sentences.append(f"The loans left out have an exposure of at least {lost}, which is in none of these figures.")
    if dates := book.get("dates"):
        sentences.append(f"The firms' own data end at {' to '.join(dict.fromkeys(dates))}.")
    elif "dates" in book:
        sentences.append("The inputs carry no date.")
    if book["reused"]:
        sentences.append(f"{book['reused']:,} were unchanged and not run again.")
    return sentences


def _limits(run: Run) -> list[Section]:
    """What was assumed of this book, what the model of the loss leaves out, and the limits of the firms' own models."""
    table = run.exhibits.get("firm_limits", pd.DataFrame()).head(MOST_FIRM_LIMITS)
    of_firms = [f"For {count:,} firms: {limit}" for limit, count in table.to_numpy()]
    return [
        Section("What is assumed about the book", "limits", [Bullets(_assumed(run)), Bullets(_model_limits(run))]),
        Section("Limits of the firms' own models", "limits", [Bullets(of_firms)]),
    ]


def _assumed(run: Run) -> list[str]:
    book = run.results["portfolio"]
    assumed = [_correlation(run)] if VAR in run.figures else []
    if sources := book.get("sources"):
        ranked, stated, graded = book["ranked"], sources.get(STATED_PD, 0), sources.get(GRADE_PD, 0)
        own = ranked - stated - graded
        counts = {"their own models": own, "their grade's history": graded, "a stated value": stated}
        told = [f"{count:,} of {ranked:,} firms take their PD from {name}." for name, count in counts.items() if count]
        assumed.append(" ".join([*told, "This run does not test the PDs against defaults."]))
    blanks = []
    if book["without_lgd"]:
        blanks.append(f"{book['without_lgd']:,} loans state no lgd: all of their exposure counts as lost.")
    if VAR in run.figures and book["without_maturity"]:
        blanks.append(f"{book['without_maturity']:,} loans state no maturity, and are given 2.5 years.")
    if book.get("lgd_sd"):
        blanks.append(f"The mean LGD of the book has an SD of {share(book['lgd_sd'])}.")
    if blanks:
        assumed.append(" ".join(blanks))
    if rates := book.get("exchange_rates"):
        assumed.append(f"Exchange rates are fixed at {', '.join(f'{name} {rate:g}' for name, rate in rates.items())}.")
    return assumed


def _model_limits(run: Run) -> list[str]:
    limits = []
    if VAR in run.figures:
        limits += [
            "Only default within one year is a loss. Defaults are linked by normal factors alone, with no "
            "contagion, and LGD and exposure do not rise in a bad year.",
            "The lifetime loss has no discounting or repayment, and is no accounting provision. A firm with no "
            "curve of later years keeps its one-year hazard.",
            "IRB capital is Basel's corporate formula at the mean PDs, with no floor or scaling. It leaves out the "
            "expected loss, and is a benchmark and no regulatory return.",
        ]
    if run.results["portfolio"].get("sources"):
        limits.append("What firms share takes the same draw for all of them. Their own errors are independent.")
    else:
        limits += [
            "Defaults of different firms are not linked, so this report gives no loss distribution, value at risk "
            "or capital figure.",
            "The book's interval and Monte Carlo error take the firms' errors to move together, because they "
            "share models, priors and seeds.",
        ]
    if run.scenarios:
        limits.append("A firm that a scenario does not reach counts at its base case in it.")
    return limits


def _correlation(run: Run) -> str:
    book = run.results["portfolio"]
    found = book["correlation"]
    if found["source"] == "irb":
        told = "The asset correlation is Basel's corporate function of the PD."
    elif found["source"] == "history":
        told = f"The asset correlation is the history's: {found['mean']:.3f}, with an SD of {found['sd']:.2g}."
        told += f" Its plug-in value is {found['plug_in']:.3f}."
    else:
        told = f"The asset correlation is stated: {found['mean']:g}, with an SD of {found['sd']:.2g}."
    if book["sectors"] == 1:
        return f"{told} All firms share one factor."
    told += f" The factors of the {book['sectors']:,} sectors have a correlation of {book['sector_correlation']:g}."
    if found["source"] != "stated" and book["sector_correlation"] < 1:
        told += " That asset correlation was made for one factor, so with sectors the tail may be too light."
    return told
