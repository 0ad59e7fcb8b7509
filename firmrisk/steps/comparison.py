"""Does another way of computing a figure give another answer?"""

from __future__ import annotations

import math
from collections.abc import Mapping

import pandas as pd

from firmrisk.data.results import Check, Figure, Findings, Meaning, grade
from firmrisk.reports.digits import number

MATERIAL = 0.1
"""A figure that stays within this fraction of the base case's has not moved, however narrow the interval."""
NEGLIGIBLE_PD = 1e-7


def compare(name: str, rival: str, advice: str, figures: Mapping[str, tuple[Meaning, Figure, Figure]]) -> Findings:
    """Set each figure of the ``rival`` against the base case's interval. ``figures`` gives base, then rival."""
    rows, apart = [], []
    for key, (meaning, base, other) in figures.items():
        ours, theirs = getattr(base, meaning.lead), getattr(other, meaning.lead)
        if ours is None or base.lower is None or base.upper is None:
            continue
        noise = 3 * math.hypot(base.mcse or 0, other.mcse or 0) if meaning.lead == "mean" else 0.0
        slack = max(noise, MATERIAL * abs(ours), NEGLIGIBLE_PD * (meaning.kind == "probability"))
        agrees = theirs is not None and (base.lower <= theirs <= base.upper or abs(theirs - ours) <= slack)
        rows.append((rival, key, ours, base.lower, base.upper, theirs, other.mcse, agrees))
        if not agrees:
            found, own, lower, upper = (
                number(x, meaning.kind, digits=3) for x in (theirs, ours, base.lower, base.upper)
            )
            found = "would not exist" if theirs is None else f"would be {found}"
            apart.append(f"“{meaning.label}” {found}, where ours is {own} ({lower} to {upper})")
    table = pd.DataFrame(rows, columns=["rival", "figure", "ours", "lower", "upper", "theirs", "mcse", "agrees"])
    finding = "; ".join(apart) or "no headline figure leaves its interval"
    check = Check(name, grade(warn=bool(apart)), f"With {rival}, {finding}.", len(apart), 0, advice, "assumptions")
    return Findings((check,), exhibits={"rivals": table})
