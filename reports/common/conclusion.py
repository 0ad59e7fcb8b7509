"""The Conclusion of every document: the leading figure, whether it can be relied on, and why not."""

from __future__ import annotations

import re

from firmrisk.data.results import RISK_NEUTRAL, TRADING, Check, Question, has_stopped, leading_first
from firmrisk.data.runs.run import Run
from firmrisk.reports import parts
from firmrisk.reports.common import grades
from firmrisk.reports.digits import ABSENT
from firmrisk.reports.numbers import labelled, level, shown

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
    reliance = _reliance(run) + (untested if run.results["command"] == "run" else "")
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
    """The leading figure of a study with its interval and its grade."""
    name = headline_names(run)[0]
    meaning = run.meanings[name]
    text, label = shown(run.figures[name], meaning), labelled(meaning, run.results["firm"]["money"])
    if run.figures[name].mean is None:
        return f"{label}: it cannot be computed, as it does not exist for some of the parameter draws."
    if text.interval == ABSENT:
        sentences = [f"{label}: the estimate is {text.lead}, with no interval."]
    else:
        span = level(run.results["interval"])
        sentences = [f"{label}: the estimate is {text.lead}, with a {span} interval of {text.interval}."]
    if grade := grades.of_base_case(run).get(name):
        sentences.append(
            f"Its grade is {grade['grade']}, and {grade['conservative']} at the conservative "
            f"{level(grade['quantile'])} quantile."
        )
    elif "grades" in run.results and meaning.measure and meaning.horizon_years != 1:
        sentences.append("It has no grade, since the master scale is for one-year PDs.")
    if meaning.measure == RISK_NEUTRAL:
        sentences.append("A risk-neutral PD is what prices imply, and no forecast of default.")
    in_use = run.results.get("in_use", {})
    if dates := [in_use[key] for key in ("orders.as_of", "market.as_of") if key in in_use]:
        sentences.append(f"The data run to {dates[0]}.")
    return " ".join(sentences)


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
