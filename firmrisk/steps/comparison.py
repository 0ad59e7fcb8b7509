"""Does another way of computing a figure give another answer?"""

from __future__ import annotations

import math
from collections.abc import Mapping

import pandas as pd

from firmrisk.data.results import Check, Figure, Findings, Meaning, grade
from firmrisk.models.precision import NEGLIGIBLE_PD
from firmrisk.reports.numbers import EXPLODED, has_exploded, number

MATERIAL = 0.1
"""A figure that stays within this fraction of the base case's has not moved, however narrow the interval."""


def lies_beyond(value: float, base: Figure, meaning: Meaning, error: float) -> bool:
    """Whether ``value`` leaves the base case's interval, by a move that is material and beyond its own ``error``."""
    ours = getattr(base, meaning.lead)
    slack = max(3 * error, MATERIAL * abs(ours), NEGLIGIBLE_PD if meaning.kind == "probability" else 0)
    inside = base.lower is not None and base.upper is not None and base.lower <= value <= base.upper
    return bool(not inside and abs(value - ours) > slack * (1 + 1e-9))


def compare(name: str, rival: str, advice: str, figures: Mapping[str, tuple[Meaning, Figure, Figure]]) -> Findings:
    """Set each figure of the ``rival`` against the base case's interval. ``figures`` gives base, then rival."""
    rows, apart, exploded = [], [], []
    for key, (meaning, base, other) in figures.items():
        ours, theirs = getattr(base, meaning.lead), getattr(other, meaning.lead)
        if ours is None or base.lower is None or base.upper is None:
            continue
        error = math.hypot(base.mcse or 0, other.mcse or 0) if meaning.lead == "mean" else 0.0
        agrees = theirs is not None and not lies_beyond(theirs, base, meaning, error)
        rows.append((rival, key, ours, base.lower, base.upper, theirs, other.mcse, agrees))
        if has_exploded(theirs, base, meaning):
            exploded.append(meaning.label)
        elif not agrees:
            found, own, lower, upper = (
                number(x, meaning.kind, digits=3) for x in (theirs, ours, base.lower, base.upper)
            )
            found = "would not exist" if theirs is None else f"would be {found}"
            apart.append(f"“{meaning.label}” {found}, where ours is {own} ({lower} to {upper})")
    table = pd.DataFrame(rows, columns=["rival", "figure", "ours", "lower", "upper", "theirs", "mcse", "agrees"])
    message = f"With {rival}, {'; '.join(apart) or 'no headline figure leaves its interval'}."
    if exploded:
        message = (
            f"With {rival}, the forecast explodes: “{exploded[0]}” comes out at over {EXPLODED} times ours. None of "
            "its figures is a result."
        )
        advice = "Do not use it for this firm. It neither confirms our figures nor contradicts them."
    count = len(apart) + len(exploded)
    check = Check(name, grade(warn=count > 0), message, count, 0, advice, "assumptions")
    return Findings((check,), exhibits={"rivals": table})
