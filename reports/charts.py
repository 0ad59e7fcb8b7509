"""Matplotlib charts in one style.

Text stays text: ``$`` starts no formula, and in SVG the browser sets it, so Japanese names there need no font here.
Draw inside `style`, as `render` does.
"""

from __future__ import annotations

import io
import math
import threading
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from functools import cache
from itertools import pairwise
from typing import Any

import matplotlib as mpl
import numpy as np
import pandas as pd
from matplotlib import dates, font_manager, ticker
from matplotlib.figure import Figure
from matplotlib.layout_engine import TightLayoutEngine
from matplotlib.text import Text

from firmrisk.data.results import Kind
from firmrisk.data.runs.run import Run
from firmrisk.reports.numbers import interval_of, money_of
from firmrisk.reports.page import Chart, Drawing, chart

BLUE, ORANGE, RED, GREEN, PURPLE, GREY = "#1f5f9e", "#d9822b", "#b3261e", "#2e7d4f", "#7a4fa3", "#5f6b76"
COLOURS = (BLUE, ORANGE, GREEN, PURPLE, RED, GREY)
JAPANESE_FONTS = (
    *("Noto Sans CJK JP", "Noto Sans JP", "Source Han Sans JP", "Hiragino Sans", "Hiragino Kaku Gothic ProN"),
    *("Yu Gothic", "Meiryo", "BIZ UDGothic", "MS Gothic", "IPAexGothic", "IPAPGothic", "IPAGothic", "TakaoGothic"),
)
_JAPANESE_FROM = "\u3000"
_UNNAMED = ("_child", "_nolegend_", "_container")  # How Matplotlib begins the label of what was given none.

_LOCK = threading.RLock()  # Matplotlib's settings are shared between threads.
_STYLE: Any = {
    "svg.fonttype": "none",
    "svg.hashsalt": "firmrisk",
    "text.parse_math": False,
    "text.usetex": False,
    "figure.autolayout": False,
    "figure.constrained_layout.use": False,
    "font.size": 9,
    "font.sans-serif": ["DejaVu Sans", "Verdana"],
    "axes.titlesize": 10,
    "axes.titlelocation": "left",
    "axes.titley": 1.0,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.grid": True,
    "axes.axisbelow": True,
    "axes.formatter.useoffset": False,
    "axes.prop_cycle": mpl.rcsetup.cycler(color=COLOURS),
    "grid.color": "#e6e9ec",
    "legend.frameon": False,
    "legend.fontsize": 8,
}


@contextmanager
def style() -> Iterator[None]:
    """The report's look."""
    with _LOCK, mpl.rc_context(_STYLE), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing from|Creating legend with loc")
        yield


class StyledFigure(Figure):
    """A figure that keeps the report's look wherever it is drawn, and shows in a notebook without pyplot."""

    def draw(self, renderer: Any) -> None:
        # One pass here takes half the time of a layout engine, with which Matplotlib draws everything twice.
        with style():
            layout = TightLayoutEngine(pad=0.5, h_pad=0.9, w_pad=1.2)
            layout.execute(self)
            changed = [mend(axes, renderer) for axes in self.axes for mend in (_break_title, _slant_crowded_labels)]
            if any(changed):
                layout.execute(self)
            super().draw(renderer)

    def _repr_png_(self) -> bytes:
        return png(self)


def _slant_crowded_labels(axes: Any, renderer: Any) -> bool:
    """Turn the labels of the x axis if neighbours would touch, and say whether they were turned."""
    labels = [label for label in axes.get_xticklabels() if label.get_text() and label.get_rotation() == 0]
    boxes = [label.get_window_extent(renderer).padded(1) for label in labels]
    if not any(left.overlaps(right) for left, right in pairwise(boxes)):
        return False
    for label in labels:
        label.set(rotation=45, horizontalalignment="right", rotation_mode="anchor")
    return True


def _break_title(axes: Any, renderer: Any) -> bool:
    """Put a title that runs past its panel on two lines, and say whether it did."""
    title, spec = axes.get_title("left"), axes.get_subplotspec()
    breaks = [place for place, letter in enumerate(title) if letter in " （"]
    if not breaks or spec is None or "\n" in title:
        return False
    text = next(each for each in axes.get_children() if isinstance(each, Text) and each.get_text() == title)
    if text.get_window_extent(renderer).x1 <= axes.figure.bbox.width * spec.colspan.stop / spec.get_gridspec().ncols:
        return False
    place = min(breaks, key=lambda place: abs(place - len(title) / 2))
    text.set_text(f"{title[:place]}\n{title[place:].lstrip()}")
    return True


def canvas(title: str = "", *, wide: bool = False, height: float = 3.1) -> Any:
    """The axes of a new chart."""
    axes = StyledFigure(figsize=(10 if wide else 5, height)).subplots()
    axes.set_title(title)
    return axes


def panels(count: int, columns: int = 3, height: float = 1.9) -> list[Any]:
    """The axes of a new wide chart of small multiples."""
    rows = math.ceil(count / columns)
    figure = StyledFigure(figsize=(10, height * rows))
    return [figure.add_subplot(rows, columns, position + 1) for position in range(count)]


def render(item: Chart) -> Drawing:
    """Draw a chart in the report's look."""
    with style():
        drawing = item.draw()
        _choose_fonts(drawing.figure)
    return drawing


@cache
def japanese_font() -> str | None:
    """The name of a Japanese font of this system, if it has one."""
    manager = font_manager.fontManager
    if not any(font.name in JAPANESE_FONTS for font in manager.ttflist):
        # Matplotlib lists the fonts once, and never notices one that was installed later.
        for path in set(font_manager.findSystemFonts()) - {font.fname for font in manager.ttflist}:
            with suppress(OSError, RuntimeError):
                manager.addfont(path)
    installed = {font.name for font in manager.ttflist}
    return next((name for name in JAPANESE_FONTS if name in installed), None)


def _choose_fonts(figure: Figure) -> None:
    for text in _texts(figure):
        if max(text.get_text(), default="") >= _JAPANESE_FROM and (font := japanese_font()):
            text.set_fontfamily([font, "sans-serif"])


def _texts(figure: Figure) -> list[Text]:
    return [text for text in figure.findobj(Text) if text.get_text()]


def relabel(figure: Figure, translate: Callable[[str], str]) -> None:
    """Put every word of a figure through ``translate``. Numbers and dates stay as they are."""
    with style():
        ticks = set()
        for axis in (axis for axes in figure.axes for axis in (axes.xaxis, axes.yaxis)):
            labels = axis.get_ticklabels()
            ticks |= {label for tick in axis.majorTicks for label in (tick.label1, tick.label2)}
            if isinstance(axis.get_major_formatter(), dates.ConciseDateFormatter):
                axis.set_major_formatter(dates.DateFormatter("%Y-%m"))  # type: ignore[no-untyped-call]
            elif (words := [translate(label.get_text()) for label in labels]) != [each.get_text() for each in labels]:
                axis.set_ticks(axis.get_ticklocs(), words)
        for text in _texts(figure):
            if text not in ticks:
                text.set_text(translate(text.get_text()))
        _choose_fonts(figure)


def is_wide(figure: Figure) -> bool:
    """Whether a figure takes the whole width of the page. The others sit two abreast."""
    return figure.get_figwidth() > 6


def png(figure: Figure, dpi: int = 100) -> bytes:
    """A figure as a picture."""
    buffer = io.BytesIO()
    figure.savefig(buffer, format="png", dpi=dpi, metadata={"Software": None})
    return buffer.getvalue()


def finish(axes: Any, caption: str) -> Drawing:
    """The drawing that ``axes`` belongs to. Unless a legend has been placed, ``axes`` gets one."""
    if not any(each.get_legend() for each in axes.figure.axes):
        legend(axes)
    return Drawing(axes.figure, caption)


def svg(figure: Figure) -> str:
    """A figure as an element of an HTML page."""
    buffer = io.StringIO()
    with style():
        figure.savefig(buffer, format="svg", metadata=dict.fromkeys(("Creator", "Date", "Format", "Type")))
    text = buffer.getvalue()
    return text[text.index("<svg") :]


def _tick(value: float, kind: Kind) -> str:
    if kind in ("probability", "fraction"):
        return f"{value:.0e}" if 0 < abs(value) < 0.99e-6 else f"{100 * value:.6g}%"
    return f"{value:,.0f}" if 1000 <= abs(value) < 1e12 else f"{value:.4g}"


def scale(axes: Any, which: str, kind: Kind = "number", label: str = "", *, log: bool = False) -> None:
    """Label the ``x`` or ``y`` axis, in plain numbers or per cent. Call it after drawing, and always for logs."""
    axis = getattr(axes, f"{which}axis")
    axis.set_label_text(label)
    if log:
        getattr(axes, f"set_{which}scale")("log")
        low, high = sorted(axis.get_view_interval())
        steps = (1.0,) if high > 300 * low else (1.0, 3.0) if high > 20 * low else (1.0, 2.0, 5.0)
        axis.set_major_locator(ticker.LogLocator(subs=steps, numticks=6) if high > 4 * low else ticker.MaxNLocator(5))
        axis.set_minor_locator(ticker.NullLocator())
    else:
        axis.set_major_locator(ticker.MaxNLocator(5, steps=[1, 2, 5, 10]))
    axis.set_major_formatter(ticker.FuncFormatter(lambda value, _: _tick(value, kind)))


def date_axis(axes: Any, most: int = 7) -> None:
    """Label the x axis with concise dates."""
    locator = dates.AutoDateLocator(minticks=2, maxticks=most)  # type: ignore[no-untyped-call]
    # Longer steps than Matplotlib's own, which finds none for a few ticks over two years or two months.
    locator.intervald[dates.MONTHLY] += [12]
    locator.intervald[dates.DAILY] += [31]
    axes.xaxis.set_major_locator(locator)
    axes.xaxis.set_major_formatter(dates.ConciseDateFormatter(locator, show_offset=False))  # type: ignore[no-untyped-call]


def label_periods(axes: Any, places: Any, periods: Any, most: int) -> None:
    """Label the x axis with at most so many of the periods, evenly spaced."""
    step = math.ceil(len(periods) / most)
    axes.set_xticks(places[::step], periods[::step])


def label_rows(axes: Any, names: Any, least: int = 0) -> None:
    """Name the places 0, 1, ... of the y axis from the top down, with room for at ``least`` so many."""
    axes.set_yticks(range(len(names)), names)
    axes.set_ylim(max(len(names), least) - 0.5, -0.5)


def bars(axes: Any, names: Any, values: Any, lower: Any, upper: Any, colour: Any = BLUE, least: int = 0) -> None:
    """A bar in each named row, with a line from ``lower`` to ``upper``."""
    axes.barh(range(len(names)), values, color=colour, alpha=0.7)
    axes.hlines(range(len(names)), lower, upper, color="black", linewidth=1)
    axes.grid(visible=False, axis="y")
    label_rows(axes, names, least)


def fan(axes: Any, x: Any, curve: pd.DataFrame, label: str = "", colour: str = BLUE, centre: str = "mean") -> None:
    """A line through the column ``centre``, in a band from ``lower`` to ``upper``."""
    lower, upper = (curve[end].astype(float) for end in ("lower", "upper"))
    axes.fill_between(x, lower, upper, color=colour, alpha=0.18, linewidth=0)
    axes.plot(x, curve[centre].astype(float), color=colour, label=label or None)


def legend(axes: Any, **options: Any) -> None:
    """A legend of all that has a label. Matplotlib's own would leave out a name that begins with ``_``."""
    drawn = [*axes.lines, *axes.collections, *axes.patches, *axes.containers]
    if named := [each for each in drawn if not str(each.get_label() or "_child").startswith(_UNNAMED)]:
        for text, each in zip(axes.legend(named, [" "] * len(named), **options).get_texts(), named, strict=True):
            text.set_text(each.get_label())


def of_exhibit(run: Run, exhibit: str, draw: Callable[[Run, pd.DataFrame], Drawing], name: str = "") -> Chart | None:
    """The chart that ``draw`` makes of an exhibit, if the run has it. ``name`` is the exhibit's if left out."""
    return chart(name or exhibit, draw, run, run.exhibits[exhibit]) if exhibit in run.exhibits else None


def posterior_chart(run: Run, name: str) -> Chart | None:
    """A headline figure's posterior beside its plug-in value, if it has any uncertainty."""
    quantiles = run.exhibits.get("headline_quantiles", {})
    return chart(name, histogram, run, name, quantiles[name].to_numpy(float)) if name in quantiles else None


def histogram(run: Run, name: str, values: np.ndarray) -> Drawing:
    """The spread of a figure's ``values``, with its interval, its estimate and its plug-in value."""
    figure, meaning = run.figures[name], run.meanings[name]
    values = values[np.isfinite(values)]
    if not len(values):
        return finish(canvas(f"{meaning.label}: it does not exist in any draw"), "")
    positive = values[values > 0]
    log = values.min() >= 0 and len(positive) > 50 and np.quantile(positive, 0.95) > 20 * np.quantile(positive, 0.05)
    low, high = np.quantile(positive if log else values, [0.005, 0.995])
    low = max(low, high * 1e-12) if log else low
    if np.isclose(low, high, rtol=1e-9, atol=0):
        margin = 0.05 * abs(low) or 1e-3
        low, high = low - margin, high + margin
    axes = canvas(meaning.label)
    edges = np.geomspace(low, high, 41) if log else np.linspace(low, high, 41)
    axes.hist(values, edges, weights=np.full(len(values), 1 / len(values)), color=BLUE, alpha=0.45)
    if figure.lower is not None and figure.upper is not None and not meaning.outcome:
        axes.axvspan(max(figure.lower, low), figure.upper, color=BLUE, alpha=0.08, label=interval_of(run))
    marks = ((getattr(figure, meaning.lead), meaning.lead, BLUE, "-"), (figure.plug_in, "plug-in", ORANGE, "--"))
    for value, label, colour, line in marks:
        if value is not None and (value >= low / 1e3 or not log):
            axes.axvline(value, color=colour, linestyle=line, label=label)
    scale(axes, "x", meaning.kind, money_of(run) if meaning.kind == "money" else "", log=bool(log))
    scale(axes, "y", "fraction", "Share of draws")
    outside = np.mean((values < low) | (values > high))
    return finish(axes, f"{outside:.0%} of the draws lie beyond the bars." if outside > 0.02 else "")
