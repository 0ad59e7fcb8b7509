"""Does an old calibration predict the rows that it has not seen? A posterior predictive test out of sample."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from firmrisk.data.parameters import Array
from firmrisk.data.results import Check, Findings, grade
from firmrisk.inference.evidence.significance import p_text, two_sided_p

REPLICATES = 2000
"""How many sets of new rows a model should simulate, each from one of the old draws."""
REPLACE = "Use the new calibration: set run.calibration to calibration/draws.nc in this run's folder."


@dataclass(frozen=True)
class Statistic:
    """One summary of the new rows, and its values in simulated sets of the same rows."""

    label: str
    """In plain words, such as "scatter of the amounts"."""
    observed: float
    replicates: Array


@dataclass(frozen=True)
class NewRows:
    """The rows of one table that the old calibration has not seen."""

    subject: str
    """What is counted, in the plural, such as "months of orders"."""
    count: int
    needed: int
    """The fewest rows that can be tested."""
    statistics: Sequence[Statistic] = ()


def judge_new_rows(tables: Sequence[NewRows], interval: float, level: float) -> Findings:
    """A two-sided test of each statistic, with Bonferroni's allowance for their number."""
    rows, notes = [], []
    for table in tables:
        statistics = [each for each in table.statistics if not np.isnan(each.observed)]
        if table.count < table.needed or not statistics:
            notes.append(
                f"There are too few new {table.subject} to test the old calibration on: {table.count:,}, "
                f"and the test needs {max(table.needed, table.count + 1):,}."
            )
            continue
        for each in statistics:
            replicates = each.replicates[~np.isnan(each.replicates)]
            lower, median, upper = np.quantile(replicates, [(1 - interval) / 2, 0.5, (1 + interval) / 2])
            p_value = two_sided_p(each.observed, replicates)
            rows.append((table.subject, table.count, each.label, each.observed, median, lower, upper, p_value))
    if not rows:
        notes = notes or ["There are too few new rows to test the old calibration on."]
        return Findings.of(Check("recalibration.new_rows", "pass", " ".join(notes), question="calibration"), *notes)

    columns = ["subject", "rows", "statistic", "observed", "predicted", "lower", "upper", "p_value"]
    tests = pd.DataFrame(rows, columns=columns).sort_values("p_value", kind="stable")
    tests["rejected"] = tests["p_value"] * len(tests) < level
    worst = tests.iloc[0]
    adjusted = min(1.0, worst["p_value"] * len(tests))
    message = (
        f"The new data {'contradict' if worst['rejected'] else 'agree with'} the old calibration ({p_text(adjusted)}). "
        f"The test covers {worst['rows']:,} new {worst['subject']}. What it predicted least well was the "
        f"{worst['statistic']}: it expected {worst['lower']:.3g} to {worst['upper']:.3g}, and the data gave "
        f"{worst['observed']:.3g}."
    )
    verdict = grade(warn=bool(worst["rejected"]))
    check = Check("recalibration.new_rows", verdict, message, adjusted, level, REPLACE, "calibration")
    return Findings.of(check, *notes, new_rows=tests)
