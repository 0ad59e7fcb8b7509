"""The Conclusion of every document: the leading figure, whether it can be relied on, and why not."""

from __future__ import annotations

import re
from collections import Counter

from firmrisk.data.results import RISK_NEUTRAL, TRADING, Check, Question, has_stopped, leading_first, worst
from firmrisk.data.runs.run import Run
from firmrisk.reports import grades, parts
from firmrisk.reports.digits import ABSENT
from firmrisk.reports.numbers import labelled, level, shown

_GRAVEST_FIRST: tuple[Question, ...] = ("inputs", "fit", "calibration", "assumptions", "computation", "uncertainty")
_FIRST_SENTENCE_END = re.compile(r"(?<=[.?])(?<!\b[A-Z]\.)(?<!\bCo\.)(?<!\bLtd\.)(?<!\bInc\.)\s+")


def headline_names(run: Run) -> list[str]:
    """The figures of the first screen, the leading one first."""
    return [name for name in leading_first(run.meanings) if name in run.results["figures"]]


def conclusion(run: Run) -> list[str]:
    """The Conclusion's paragraphs. A firm that has stopped trading gets that news in place of its PD."""
    own = parts.command_conclusions(run)
    if has_stopped(run.checks):
        return [_stopped(run), *own]
    return [*([_headline(run)] if run.results["models"] and headline_names(run) else []), *own, _reliance(run)]


def concerns(run: Run) -> list[Check]:
    """The checks that did not pass, the gravest first: failures, then the base case's, then by their question."""

    def rank(check: Check) -> tuple[bool, bool, bool, int]:
        in_scenario = check.name.startswith("scenarios.")
        return check.verdict != "fail", check.name != TRADING, in_scenario, _GRAVEST_FIRST.index(check.question)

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
        sentences.append(f"It is as of {dates[0]}.")
    return " ".join(sentences)


def _reliance(run: Run) -> str:
    """Whether the checks allow reliance, with the first sentence of the one or two that speak most against it."""
    command = parts.command(run)
    bearing = [check for check in run.checks if check.question not in command.other_questions]
    count, total = Counter(check.verdict for check in bearing), len(bearing)
    if not bearing:
        return f"No check has tested {command.judged}."
    if worst(bearing) == "pass":
        return f"No check speaks against relying on {command.judged} ({total} passed), within the limits stated below."
    if count["fail"]:
        verdict = f"Do not rely on {command.judged} yet: {count['fail']} of {total} checks failed."
    else:
        verdict = f"Rely on {command.judged} only with reservations: {count['warn']} of {total} checks warned."
    gravest = [check for check in concerns(run) if check in bearing and check.verdict == worst(bearing)]
    reasons = list(dict.fromkeys(_FIRST_SENTENCE_END.split(check.message)[0] for check in gravest))
    leads = ("The main reason", "The next reason") if len(reasons) > 1 else ("The reason",)
    return " ".join([verdict, *(f"{lead}: {reason}" for lead, reason in zip(leads, reasons, strict=False))])
