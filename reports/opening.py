"""The first screen: the conclusion, the headline figures, and what drives their uncertainty."""

from __future__ import annotations

import re
from collections import Counter
from dataclasses import dataclass

from firmrisk.data.results import Check, Verdict, has_stopped
from firmrisk.data.runs.run import REPORT, SUMMARY, Run
from firmrisk.reports.commands.recalibrate import kept_figure
from firmrisk.reports.common import grades
from firmrisk.reports.conclusion import concerns, conclusion, headline_names
from firmrisk.reports.in_use import in_use_rows
from firmrisk.reports.numbers import ABSENT, interval_of, labelled, money_of, shown
from firmrisk.reports.page import Grid
from firmrisk.reports.parts import command, model_conclusions
from firmrisk.reports.terminal import aligned, concern, wrap

_COLUMNS_EXPLAINED = (
    "The interval spans parameter uncertainty. The plug-in value uses point estimates, as a classical study would. "
    "Monte Carlo error is the numerical error of the mean, in its own units."
)


@dataclass(frozen=True)
class Opening:
    """What a reader with five minutes sees first."""

    title: str
    subtitle: str
    verdict: Verdict
    conclusion: list[str]
    tally: str
    headlines: Grid
    grades: Grid
    in_use: Grid
    basis: list[str]
    """What the figures rest on, in the words of their models."""
    drivers: list[str]
    concerns: list[Check]


def opening(run: Run) -> Opening:
    """The opening of a run's report, which the terminal and the summary show too."""
    names = headline_names(run)
    return Opening(
        title=run.results["firm"]["name"],
        subtitle=subtitle(run),
        verdict=run.verdict,
        conclusion=conclusion(run),
        tally=_tally(run),
        headlines=figure_grid(run, names),
        grades=_grades(run),
        in_use=Grid(["Value in use", "Value"], in_use_rows(run.results.get("in_use", {}), money_of(run))),
        basis=[*outside_draws(run), *model_conclusions(run), *reconciliation(run)],
        drivers=[] if has_stopped(run.checks) else drivers(run, names),
        concerns=concerns(run),
    )


def subtitle(run: Run) -> str:
    """The kind of report, and its date."""
    return f"{command(run).title}, {run.provenance['created'][:10]}"


def outside_draws(run: Run) -> list[str]:
    """A sentence for each block whose draws the user supplied."""
    return [
        f"The draws of {block} were supplied from outside, and were not made by this run. Their priors are not known "
        "here: whoever made them must state and defend them."
        for block in run.results.get("supplied", ())
    ]


def reconciliation(run: Run) -> list[str]:
    """Whether the ledger, if there is one, was held to a total from outside it."""
    if "ledger" not in run.results["tables"]:
        return []
    if (total := run.results["tables"]["ledger"].get("control_total")) is None:
        return ["The ledger was not reconciled to a control total."]
    return [f"The ledger was reconciled to a control total of {total:,.12g} {money_of(run)}."]


def _grades(run: Run) -> Grid:
    """The grades of the headline PDs. Where one is calibrated to defaults, only its grade is the firm's."""
    graded = grades.of_base_case(run)
    names = ["calibrated.pd"] if "calibrated.pd" in graded else list(graded)
    rows = [[run.meanings[name].label, *grades.cells(graded[name])] for name in names]
    return Grid(["Figure", *grades.columns(graded[names[-1]]["quantile"] if names else 0)], rows)


def _tally(run: Run) -> str:
    count = Counter(check.verdict for check in run.checks)
    return f"Checks: {count['pass']} passed, {count['warn']} warned, {count['fail']} failed."


def figure_grid(run: Run, names: list[str], *, keys: bool = False) -> Grid:
    """Figures with their intervals, beside the plug-in values."""
    figures, meanings, rows = run.figures, run.meanings, []
    for name in names:
        meaning, text = meanings[name], shown(figures[name], meanings[name])
        label = labelled(run, meaning) + (" *" if meaning.outcome else "")
        if keys:
            rows.append([label, name, text.mean, text.median, text.interval, text.plug_in, text.mcse])
        else:
            by_median = meaning.lead == "median" and text.median != text.mean
            error = ABSENT if by_median else text.mcse
            rows.append([f"{label}, median" if by_median else label, text.lead, text.interval, text.plug_in, error])
    heading = "Figure (not to be relied on)" if has_stopped(run.checks) else "Figure"
    columns = [heading, *(["Name", "Mean", "Median"] if keys else ["Estimate"])]
    columns += [interval_of(run), "Plug-in", "Monte Carlo error"]
    caption = [] if keys else [_COLUMNS_EXPLAINED, *_remarks(run, names)]
    probabilities = [row for name, row in zip(names, rows, strict=True) if meanings[name].kind == "probability"]
    if any(re.search(r"\de-\d", text) for row in probabilities for text in row[1:]):
        caption.append("A value with an exponent is no percentage: 1e-07 is one in ten million.")
    if kept_figure(run):
        caption.insert(0, "These are the refit's figures, for comparison. The Conclusion gives the one to use.")
    if run.verdict == "fail":
        caption.insert(0, "A check failed: read the Conclusion before you quote these figures.")
    if any(meanings[name].outcome for name in names):
        caption.append("* An outcome: its interval holds the risk of the outcome itself as well.")
    return Grid(columns, rows, " ".join(caption))


def _remarks(run: Run, names: list[str]) -> list[str]:
    """What the columns alone would let a reader mistake."""
    remarks = []
    if {"calibrated.pd", "default_curve.mean_pd"} & set(names):
        remarks.append("For a PD by a default curve, the interval also holds whether the new period is good or bad.")
    for name in names:
        figure, meaning = run.figures[name], run.meanings[name]
        if meaning.kind == "probability" and figure.median is not None and (figure.mean or 0) > 10 * figure.median:
            remarks.append(f"{meaning.label}: its mean comes from the worse draws, and is over ten times its median.")
    return remarks


def drivers(run: Run, names: list[str]) -> list[str]:
    """What drives the uncertainty of the first of these figures that has any."""
    budget, parameters = run.exhibits.get("budget"), run.exhibits.get("parameters")
    if parameters is not None and (parameters["source"] == "known").all():
        return ["Every parameter was given as a number, so these figures show no parameter uncertainty."]
    split = [] if budget is None else [name for name in names if name in set(budget["figure"])]
    if budget is None or not split:
        return []
    rows, label = budget[budget["figure"] == split[0]], run.meanings[split[0]].label
    top = rows.iloc[0]
    share = f"{top['share']:.0%}"
    source = (
        f"{label}: the only source of parameter uncertainty is “{top['block']}”."
        if len(rows) == 1
        else f"{label}: the largest source of parameter uncertainty is “{top['block']}”, with {share} of the variance."
    )
    remedy = "Four times the data behind it" if top["source"] == "fitted" else "Halving its spread"
    return [f"{source} {remedy} would narrow the interval by about {1 - top['width_with_4x_data']:.0%}."]


def announcement(run: Run) -> str:
    """What a command prints when its run is done: the first screen as plain text, and where the report is."""
    first = opening(run)
    lines = [f"{first.title}: {first.subtitle}", ""]
    lines += [line for paragraph in first.conclusion for line in (wrap(paragraph), "")]
    for table in (first.headlines, first.grades):
        if table:
            lines += [*aligned([table.columns, *table.rows]), ""]
    lines += [*map(wrap, [*first.basis, *first.drivers]), first.tally, *map(concern, first.concerns)]
    if run.folder is not None:
        lines += ["", f"Report: {run.folder / REPORT}", f"Summary: {run.folder / SUMMARY}"]
    return "\n".join(lines)
