"""What `firmrisk check` prints: plain text, with no markup for a name to slip into."""

from __future__ import annotations

import re
import textwrap
from collections.abc import Mapping, Sequence
from typing import Any

from rich.cells import cell_len

from firmrisk.data.results import Check
from firmrisk.reports.in_use import in_use_rows

WIDTH = 110
LISTED_ROWS = 50
_OPTIONS = re.compile(r"\{ \w+ = (?:[^{}]|\{[^{}]*\})*\}")
_GLUE = "\0"


def wrap(text: str, first: str = "", rest: str = "") -> str:
    """Fill lines, but never break a table's options, which the reader may paste into a study."""
    return textwrap.fill(
        _OPTIONS.sub(lambda found: found[0].replace(" ", _GLUE), text),
        WIDTH,
        initial_indent=first,
        subsequent_indent=rest,
        break_long_words=False,
        break_on_hyphens=False,
    ).replace(_GLUE, " ")


def aligned(rows: Sequence[Sequence[str]]) -> list[str]:
    """A table's rows as lines, each column as wide as its widest cell."""
    widths = [max(map(cell_len, column)) for column in zip(*rows, strict=True)]
    return [
        "  ".join(text + " " * (width - cell_len(text)) for text, width in zip(row, widths, strict=True)).rstrip()
        for row in rows
    ]


def concern(check: Check) -> str:
    return wrap(f"{check.verdict.upper()} {check.name}: {check.message} {check.advice}", "  ", "    ")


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
    if rows := in_use_rows(understood["in_use"], firm["money"]):
        lines += ["", "In use:", *(f"  {line}" for line in aligned(rows))]
    if understood["scenarios"]:
        lines += ["", wrap(f"Scenarios: {', '.join(understood['scenarios'])}")]
    for name, table in understood["tables"].items():
        head, *rest = table_lines(name, table)
        lines += ["", head, *(wrap(line, "  ", "    ") for line in rest)]
    lines += ["", *(wrap(note, "- ", "  ") for note in understood["notes"]), ""]
    defaults = ", ".join(f"{key}={value}" for key, value in understood["defaults"].items())
    lines += [wrap(f"Defaults: {defaults}", rest="  "), ""]
    concerns = [Check(**check) for check in understood["checks"] if check["verdict"] != "pass"]
    lines += map(concern, concerns)
    lines.append("Every input was read, with the findings above." if concerns else "Every input was read.")
    return "\n".join(lines)
