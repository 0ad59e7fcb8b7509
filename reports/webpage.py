"""The report as one HTML page that asks nothing of the network."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace
from importlib import resources

from jinja2 import Environment, StrictUndefined

from firmrisk.data.runs.run import Run
from firmrisk.data.text import printable
from firmrisk.reports import charts, outline
from firmrisk.reports.numbers import level_of
from firmrisk.reports.opening import opening
from firmrisk.reports.page import Bullets, Chart, Drawing, Grid, Item, Section, numeric_columns


def html(run: Run) -> str:
    """The text of ``report.html``."""
    folder = resources.files("firmrisk.reports") / "templates"
    environment = Environment(autoescape=True, undefined=StrictUndefined, trim_blocks=True, lstrip_blocks=True)
    environment.tests |= {
        kind.__name__.lower(): lambda item, kind=kind: isinstance(item, kind) for kind in (Drawing, Grid, Bullets)
    }
    environment.filters |= {"numeric_columns": numeric_columns, "drawn": _drawn, "extent": _extent}
    environment.filters |= {"svg": charts.svg, "is_wide": charts.is_wide}
    page = environment.from_string((folder / "report.html").read_text("utf-8")).render(
        opening=opening(run),
        chapters=outline.chapters(run),
        interval=level_of(run),
        has_models=bool(run.results["models"]),
        style=(folder / "report.css").read_text("utf-8"),
    )
    return printable(page)


def _drawn(section: Section) -> Iterator[Item | Drawing]:
    """A section's items, with its charts drawn and no caption given twice."""
    captions: set[str] = set()
    for item in section.items:
        shown = charts.render(item) if isinstance(item, Chart) else item
        if isinstance(shown, Drawing) or (isinstance(shown, Grid) and not shown.folded):
            if shown.caption in captions:
                shown = replace(shown, caption="")
            captions.add(shown.caption)
        yield shown


def _extent(section: Section) -> str:
    """What a folded section holds, such as ``2 charts, 1 table``."""
    kinds = {"chart": Chart, "table": Grid}
    counts = {word: sum(isinstance(item, kind) for item in section.items) for word, kind in kinds.items()}
    return ", ".join(f"1 {word}" if count == 1 else f"{count} {word}s" for word, count in counts.items() if count)
