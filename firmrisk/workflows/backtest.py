"""``firmrisk backtest``."""

from __future__ import annotations

from collections.abc import Mapping
from pathlib import Path

from firmrisk.data.errors import InputError
from firmrisk.data.inputs.arguments import TableLike, open_table
from firmrisk.data.inputs.backtest import read_outcomes
from firmrisk.data.progress import Clock
from firmrisk.data.results import Figure, Meaning
from firmrisk.data.runs.run import digest
from firmrisk.data.study.schema import Range
from firmrisk.inference.evidence.defaults import judge_grades, judge_ranking, scores
from firmrisk.inference.evidence.review import FIGURES, review
from firmrisk.toolkit.record import Out, new_run, publish, reserve
from firmrisk.toolkit.run import Run

_BY_GRADE = {
    "jeffreys_p": Meaning("Jeffreys p-value", "number"),
    "binomial_p": Meaning("Binomial p-value", "number"),
    "correlated_p": Meaning("Binomial p-value with correlation", "number"),
    "default_rate": Meaning("Observed default rate", "fraction"),
}
_RANGES = {
    "--correlation": Range(at_least=0, below=1, unit="fraction"),
    "--alpha": Range(above=0, below=0.5, unit="fraction"),
    "--initial-auc": Range(at_least=0.5, at_most=1, unit="fraction"),
}


def backtest(
    table: TableLike,
    out: Out = None,
    *,
    pds: Mapping[str, float] | None = None,
    correlation: float = 0.12,
    alpha: float = 0.05,
    initial_auc: float | None = None,
    sheet: str | None = None,
    force: bool = False,
) -> Run:
    """Test PDs against observed defaults.

    Parameters
    ----------
    table : path, DataFrame or dict
        ``grade, pd, obligors, defaults [, period]``, or a row for each obligor with ``pd, default`` and
        optionally ``grade, period, firm``. A dict gives the ``file`` with a table's options, such as ``columns``.
    out : path, optional
        The run folder to write.
    pds : dict, optional
        Each grade's PD, where the table has none.
    correlation : float
        The asset correlation of the correlated binomial test.
    alpha : float
        The level of the tests, over all grades together.
    initial_auc : float, optional
        The AUC at the model's development, against which the AUC of the grades is tested.
    sheet : str, optional
        The sheet of a workbook.
    force : bool
        Replace an earlier run in ``out``.

    Returns
    -------
    Run
        With figures such as ``backtest.GRADE.jeffreys_p`` and ``backtest.auc``.

    Examples
    --------
    >>> import firmrisk, pandas as pd
    >>> grades = pd.DataFrame({"grade": ["BB"], "pd": [0.01], "obligors": [1000], "defaults": [15]})
    >>> round(firmrisk.backtest(grades).figures["backtest.BB.jeffreys_p"].mean, 4)
    0.0632
    """
    reserve(out, force)
    for (flag, allowed), value in zip(_RANGES.items(), (correlation, alpha, initial_auc), strict=True):
        if value is not None and not allowed.holds(value):
            raise InputError(allowed.fault(value), place=flag)
    pds = {} if pds is None else {str(grade): value for grade, value in pds.items()}
    clock = Clock()
    with clock.stage("read"):
        content, ref = open_table(table, sheet=sheet)
        outcomes = read_outcomes(content, ref, pds)
    with clock.stage("assess"):
        found = scores(outcomes.rows)
        findings = outcomes.findings + judge_grades(outcomes.in_order(), correlation, alpha)
        findings += judge_ranking(found, alpha)
        grades = findings.exhibits["backtest_grades"]
        reviewed, of_review = review(outcomes, list(grades["grade"]), initial_auc, alpha)
    values = {
        "backtest.brier": (Meaning("Brier score", "number"), found.brier),
        "backtest.brier_of_one_rate": (Meaning("Brier score of the overall rate", "number"), found.brier_of_one_rate),
        "backtest.auc": (Meaning("AUC", "number"), found.auc),
    }
    for key, value in reviewed.items():
        values[f"backtest.{key}"] = (Meaning(FIGURES[key], "number"), value)
    for row in grades.to_dict("records"):
        values |= {f"backtest.{row['grade']}.{key}": (meaning, row[key]) for key, meaning in _BY_GRADE.items()}
    name = Path(ref.file).name
    run = new_run(
        "backtest",
        {"name": name, "money": ""},
        findings + of_review,
        {f"inputs/{name}": content},
        {"inputs": {name: digest(content)}},
        figures={key: Figure.exact(value) for key, (_, value) in values.items()},
        meanings={key: meaning for key, (meaning, _) in values.items()},
        tables={"backtest": outcomes.table.summary()},
        backtest={"correlation": correlation, "alpha": alpha, "initial_auc": initial_auc, "pds": pds},
    )
    return publish(run, clock, out, force)
