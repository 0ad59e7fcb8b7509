"""``firmrisk check``."""

from __future__ import annotations

from typing import Any

from firmrisk.data.inputs.in_use import values_in_use
from firmrisk.data.runs.run import plain
from firmrisk.data.study.sections import defaults_used
from firmrisk.data.study.study import StudyLike, open_study
from firmrisk.steps.cases import read_cases


def check(study: StudyLike) -> dict[str, Any]:
    """Read every input and say what was understood. Nothing is sampled.

    Parameters
    ----------
    study : path or dict
        A study file, or a dict of the same keys in which a DataFrame may stand for a table.

    Returns
    -------
    dict
        What ``firmrisk check --json`` prints: the values ``in_use``, a summary of each of the ``tables``, the
        ``notes`` on what was assumed, the ``defaults`` and the ``checks``.

    Examples
    --------
    >>> import firmrisk
    >>> market = {"equity": 3, "debt": 10, "equity_volatility": "80%", "rate": 0.05}
    >>> firmrisk.check({"firm": {"name": "A", "money": "USD million"}, "market": market})["in_use"]["market.debt"]
    10.0
    """
    opened = open_study(study)
    case, scenarios = read_cases(opened)
    findings = case.describe()
    tables = dict(opened.tables)
    for name, scenario in scenarios.items():
        for key, table in scenario.study.tables.items():
            if table is not opened.tables.get(key):
                tables[f"{name}.{key}"] = table
    firm = opened.sections.firm
    understood = {
        "firm": {"name": firm.name, "money": str(firm.money)},
        "in_use": values_in_use(case.inputs),
        "models": list(case.inputs),
        "scenarios": list(opened.sections.scenarios),
        "tables": {name: table.summary() for name, table in tables.items()},
        "notes": findings.notes,
        "defaults": defaults_used(opened.sections),
        "checks": findings.checks,
    }
    return dict(plain(understood))
