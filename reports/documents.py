"""A run's report and workbook."""

from __future__ import annotations

import re
from importlib import resources

from jinja2 import Environment, StrictUndefined

from firmrisk.data.runs.run import REPORT, WORKBOOK, Run
from firmrisk.data.text import printable
from firmrisk.reports import charts, opening, outline
from firmrisk.reports.page import Bullets, Chart, Grid
from firmrisk.reports.workbook import workbook

_NUMERIC = re.compile(r"(up to |[>±+−-])*[\d.,e+-]+%?( to \S+| ± \S+| \(.*\))?|–")


def documents(run: Run) -> dict[str, bytes]:
    """The files that are drawn from a run, by name."""
    return {REPORT: html(run).encode(), WORKBOOK: workbook(run)}


def _numeric_columns(table: Grid) -> list[bool]:
    columns = zip(*table.rows, strict=True)
    return [2 * sum(bool(_NUMERIC.fullmatch(text)) for text in column) > len(column) for column in columns]


def html(run: Run) -> str:
    """The report: one page that asks nothing of the network."""
    folder = resources.files("firmrisk.reports") / "templates"
    environment = Environment(autoescape=True, undefined=StrictUndefined, trim_blocks=True, lstrip_blocks=True)
    environment.tests |= {
        kind.__name__.lower(): lambda item, kind=kind: isinstance(item, kind) for kind in (Chart, Grid, Bullets)
    }
    environment.filters["numeric_columns"] = _numeric_columns
    environment.filters |= {"render": charts.render, "svg": charts.svg}
    page = environment.from_string((folder / "report.html").read_text("utf-8")).render(
        opening=opening.opening(run),
        sections=outline.sections(run),
        style=(folder / "report.css").read_text("utf-8"),
    )
    return printable(page)
