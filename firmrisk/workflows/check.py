"""``firmrisk check``."""

from __future__ import annotations

from typing import Any

from firmrisk.data.runs.run import plain
from firmrisk.data.study.sections import defaults_used
from firmrisk.data.study.study import StudyLike, open_study
from firmrisk.workflows.cases import read_case


def check(study: StudyLike) -> dict[str, Any]:
    """Read every input and say what was understood, as ``firmrisk check --json`` prints it. Nothing is sampled."""
    opened = open_study(study)
    case = read_case(opened)
    findings = case.describe()
    tables = dict(opened.tables)
    for name, scenario in opened.scenarios().items():
        read_case(scenario, case.calibration)
        tables |= {
            f"{name}.{key}": table for key, table in scenario.tables.items() if table is not opened.tables.get(key)
        }
    firm = opened.sections.firm
    understood: dict[str, Any] = plain(
        {
            "firm": {"name": firm.name, "money": str(firm.money)},
            "models": list(case.inputs),
            "scenarios": list(opened.sections.scenarios),
            "tables": {name: table.summary() for name, table in tables.items()},
            "notes": findings.notes,
            "defaults": defaults_used(opened.sections),
            "checks": findings.checks,
        }
    )
    return understood
