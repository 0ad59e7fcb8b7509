"""The Conclusion of every document: the leading figure, whether it can be relied on, and why not."""

from __future__ import annotations

import re

import pandas as pd

from firmrisk.data.results import RISK_NEUTRAL, TRADING, Check, Question, has_stopped, last_date, leading_first
from firmrisk.data.runs.run import Run
from firmrisk.reports import parts
from firmrisk.reports.commands.recalibrate import kept_figure
from firmrisk.reports.common import grades
from firmrisk.reports.numbers import ABSENT, labelled, level, level_of, shown

_GRAVEST_FIRST: tuple[Question, ...] = ("inputs", "fit", "calibration", "assumptions", "computation", "uncertainty")
_FIRST_SENTENCE_END = re.compile(r"(?<=[.?])(?<!\b[A-Z]\.)(?<!\bCo\.)(?<!\bLtd\.)(?<!\bInc\.)\s+")


def headline_names(run: Run) -> list[str]:
    """The figures of the first screen, the leading one first."""
    return [name for name in leading_first(run.meanings) if name in run.results["figures"]]


def conclusion(run: Run) -> list[str]:
    """The Conclusion's paragraphs. A failure comes before any figure.

    A firm that has stopped trading gets that news in place of its PD.
    """
    own = parts.command_conclusions(run)
    if has_stopped(run.checks):
        return [_stopped(run), *own]
    headline = [_headline(run)] if run.results["models"] and headline_names(run) else []
    untested = " This run does not test forecasts out of time, or what the assumptions decide: firmrisk validate does."
    reliance = _reliance(run)
    if headline and run.meanings[headline_names(run)[0]].kind == "probability":
        reliance += " None of the checks tests this PD against observed defaults."
    if run.results["command"] == "run":
        reliance += untested
    return [reliance, *headline, *own] if run.verdict == "fail" else [*headline, *own, reliance]


def concerns(run: Run) -> list[Check]:
    """The checks that did not pass, the gravest first: failures, then the base case's, then by their question."""

    def rank(check: Check) -> tuple[bool, bool, bool, int]:
        question = _GRAVEST_FIRST.index(check.question)
        return check.verdict != "fail", check.name != TRADING, _in_a_scenario(check), question

    return sorted((check for check in run.checks if check.verdict != "pass"), key=rank)


def _stopped(run: Run) -> str:
    return (
        f"Do not rely on these figures: the firm appears to have stopped trading. {concerns(run)[0].message} "
        "However small a PD below may be, it is no evidence that the firm is sound, and it gets no grade."
    )


def _headline(run: Run) -> str:
    """The leading figure of a study with its interval and its grade. A calibration that is kept gives the figure."""
    name, kept = headline_names(run)[0], kept_figure(run)
    figure, meaning = kept or run.figures[name], run.meanings[name]
    text, label = shown(figure, meaning), labelled(run, meaning)
    if figure.mean is None:
        return f"{label}: it cannot be computed, as it does not exist for some of the parameter draws."
    sentences = ["Keep the old calibration, and use its figure on the latest data."] if kept else []
    if text.interval == ABSENT:
        sentences.append(f"{label}: the estimate is {text.lead}, with no interval.")
    else:
        sentences.append(f"{label}: the estimate is {text.lead}, with a {level_of(run)} interval of {text.interval}.")
    found = grades.of_base_case(run).get(name)
    if found and not kept:
        sentences.append(
            f"Its grade is {found['grade']}, and {found['conservative']} at the conservative "
            f"{level(found['quantile'])} quantile. {grades.place_on_the_scale(found, found['grade'])}"
        )
    elif found and (grade := grades.grade_of(run, name, figure.mean)):
        sentences.append(f"Its grade is {grade}. {grades.place_on_the_scale(found, grade)}")
    elif "grades" in run.results and meaning.measure and meaning.horizon_years != 1:
        sentences.append("It has no grade, since the master scale is for one-year PDs.")
    if meaning.measure == RISK_NEUTRAL:
        sentences.append("A risk-neutral PD is what prices imply, and no forecast of default.")
    return " ".join([*sentences, *_dates(run, meaning.horizon_years)])


def _dates(run: Run, horizon_years: float | None) -> list[str]:
    """Where the data end, the period that the figure covers, and the data's age if it is a year or more."""
    if (date := last_date(run.results)) is None:
        return []
    last, sentences = pd.Period(date), [f"The data run to {date}."]
    if horizon_years and (months := 12 * horizon_years).is_integer():
        end = pd.Period(last.start_time + pd.DateOffset(months=int(months)), last.freq)
        sentences.append(f"The figure covers {last + 1} to {end}.")
    age = (pd.Timestamp(run.provenance["created"][:10]) - last.end_time).days / 365.25
    if age >= 1:
        sentences.append(f"The data are {age:.1f} years older than this report.")
    return sentences


def _reliance(run: Run) -> str:
    """Whether the checks allow reliance on the base case, and then on the scenarios if any has a concern of its own."""
    command = parts.command(run)
    if all(check.question in command.other_questions for check in run.checks):
        return f"No check has tested {command.judged}."
    bearing = [check for check in concerns(run) if check.question not in command.other_questions]
    stressed = [check for check in bearing if _in_a_scenario(check)]
    own = [check for check in bearing if not _in_a_scenario(check)]
    if not stressed:
        return _verdict(command.judged, own)
    return f"{_verdict('the base case', own)} {_verdict('the scenarios', stressed[:1])}"


def _verdict(judged: str, against: list[Check]) -> str:
    """The verdict, with the first sentence of the one or two checks that speak most ``against`` reliance."""
    if not against:
        return f"No check speaks against relying on {judged}, within the limits stated below."
    failed = [check for check in against if check.verdict == "fail"]
    verdict = f"Do not rely on {judged} yet." if failed else f"Rely on {judged} only with reservations."
    reasons = list(dict.fromkeys(_FIRST_SENTENCE_END.split(check.message)[0] for check in failed or against))
    leads = ("The main reason", "The next reason") if len(reasons) > 1 else ("The reason",)
    return " ".join([verdict, *(f"{lead}: {reason}" for lead, reason in zip(leads, reasons, strict=False))])


def _in_a_scenario(check: Check) -> bool:
    return check.name.startswith("scenarios.")
