"""The report as one HTML page that asks nothing of the network."""

from __future__ import annotations

from dataclasses import dataclass, replace
from importlib import resources

from jinja2 import Environment, StrictUndefined

from firmrisk.data.runs.run import Run
from firmrisk.data.text import printable
from firmrisk.reports import charts, outline
from firmrisk.reports.common.opening import opening
from firmrisk.reports.numbers import level
from firmrisk.reports.page import Bullets, Chart, Grid, Section, numeric_columns


@dataclass(frozen=True)
class Picture:
    """A chart as SVG. Those that are not wide sit two abreast."""

    svg: str
    caption: str
    wide: bool


def html(run: Run) -> str:
    """The text of ``report.html``."""
    folder = resources.files("firmrisk.reports") / "templates"
    environment = Environment(autoescape=True, undefined=StrictUndefined, trim_blocks=True, lstrip_blocks=True)
    environment.tests |= {
        kind.__name__.lower(): lambda item, kind=kind: isinstance(item, kind) for kind in (Picture, Grid, Bullets)
    }
    environment.filters |= {"numeric_columns": numeric_columns, "drawn": _drawn, "extent": _extent}
    page = environment.from_string((folder / "report.html").read_text("utf-8")).render(
        opening=opening(run),
        chapters=outline.chapters(run),
        interval=level(run.results["interval"]),
        has_models=bool(run.results["models"]),
        style=(folder / "report.css").read_text("utf-8"),
    )
    return printable(page)


def _drawn(section: Section) -> list[str | Picture | Grid | Bullets]:
    """A section's items, with its charts drawn and no caption given twice."""
    items: list[str | Picture | Grid | Bullets] = []
    captions: set[str] = set()
    for item in section.items:
        shown = _picture(item) if isinstance(item, Chart) else item
        if isinstance(shown, Picture) or (isinstance(shown, Grid) and not shown.folded):
            if shown.caption in captions:
                shown = replace(shown, caption="")
            captions.add(shown.caption)
        items.append(shown)
    return items


def _picture(item: Chart) -> Picture:
    drawing = charts.render(item)
    return Picture(charts.svg(drawing.figure), drawing.caption, charts.is_wide(drawing.figure))


def _extent(section: Section) -> str:
    """What a folded section holds, such as ``2 charts, 1 table``."""
    kinds = {"chart": Chart, "table": Grid}
    counts = {word: sum(isinstance(item, kind) for item in section.items) for word, kind in kinds.items()}
    return ", ".join(f"1 {word}" if count == 1 else f"{count} {word}s" for word, count in counts.items() if count)
