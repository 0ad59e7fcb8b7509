"""What the commands print: plain text, with no markup for a name to slip into."""

from __future__ import annotations

import textwrap
from collections.abc import Mapping, Sequence
from typing import Any

from rich.cells import cell_len

from firmrisk.data.runs.results import Check
from firmrisk.data.runs.run import REPORT, Run
from firmrisk.reports.opening import opening

WIDTH = 110
LISTED_ROWS = 50


def _wrap(text: str, first: str = "", rest: str = "") -> str:
    return textwrap.fill(
        text,
        WIDTH,
        initial_indent=first,
        subsequent_indent=rest,
        break_long_words=False,
        break_on_hyphens=False,
    )


def _aligned(rows: Sequence[Sequence[str]]) -> list[str]:
    widths = [max(map(cell_len, column)) for column in zip(*rows, strict=True)]
    return [
        "  ".join(text + " " * (width - cell_len(text)) for text, width in zip(row, widths, strict=True)).rstrip()
        for row in rows
    ]


def _concern(check: Check) -> str:
    return _wrap(f"{check.verdict.upper()} {check.name}: {check.message} {check.advice}", "  ", "    ")


def summary(run: Run) -> str:
    """The report's first screen, and where the report is."""
    first = opening(run)
    lines = [f"{first.title}: {first.subtitle}", ""]
    if first.headlines.rows:
        lines += [*_aligned([first.headlines.columns, *first.headlines.rows]), ""]
    lines += [*map(_wrap, first.sentences), first.verdict_text, *map(_concern, first.concerns)]
    if run.folder is not None:
        lines += ["", f"Report: {run.folder / REPORT}"]
    return "\n".join(lines)


def table_lines(name: str, table: Mapping[str, Any]) -> list[str]:
    """Sentences on one table that was read."""
    facts = [f"{table['rows']:,} rows kept"]
    if "customers" in table:
        facts.append(f"{table['customers']:,} customers")
    if table.get("first"):
        facts.append(f"{table['first']} to {table['last']}")
    if "total" in table:
        facts.append(f"total {table['total']:,.2f}")
    aside = table.get("set_aside", [])
    lines = [f"{name} ({table['file']}): {', '.join(facts)}.", *table.get("notes", [])]
    lines += [f"Row {each['row']} was set aside: {each['reason']}" for each in aside[:LISTED_ROWS]]
    if len(aside) > LISTED_ROWS:
        lines.append(f"{len(aside) - LISTED_ROWS:,} more rows were set aside; check --json lists them.")
    return [line if line.endswith(".") else f"{line}." for line in lines]


def understanding(understood: Mapping[str, Any]) -> str:
    """What `firmrisk check` understood."""
    firm = understood["firm"]
    lines = [f"{firm['name']}: {', '.join(understood['models'])}; amounts in {firm['money']}"]
    if understood["scenarios"]:
        lines.append(_wrap(f"Scenarios: {', '.join(understood['scenarios'])}"))
    for name, table in understood["tables"].items():
        head, *rest = table_lines(name, table)
        lines += ["", head, *(_wrap(line, "  ", "    ") for line in rest)]
    lines += ["", *(_wrap(note, "- ", "  ") for note in understood["notes"]), ""]
    defaults = ", ".join(f"{key}={value}" for key, value in understood["defaults"].items())
    lines += [_wrap(f"Defaults: {defaults}", rest="  "), ""]
    concerns = [Check(**check) for check in understood["checks"] if check["verdict"] != "pass"]
    lines += [
        *map(_concern, concerns),
        f"Every input was read{', with the findings above' * bool(concerns)}.",
    ]
    return "\n".join(lines)
