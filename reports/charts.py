"""Matplotlib charts as inline SVG, in one style.

Text stays text: the browser sets it, so Japanese names need no font here, and ``$`` starts no formula.
Draw inside `style`, as `render` does.
"""

from __future__ import annotations

import io
import threading
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import matplotlib as mpl
import numpy as np
import pandas as pd
from matplotlib import dates, ticker
from matplotlib.figure import Figure

from firmrisk.data.runs.results import Kind
from firmrisk.data.runs.run import Run
from firmrisk.reports.numbers import labelled, level
from firmrisk.reports.page import Chart, Drawing, chart

BLUE, ORANGE, RED, GREEN, PURPLE, GREY = "#1f5f9e", "#d9822b", "#b3261e", "#2e7d4f", "#7a4fa3", "#5f6b76"
COLOURS = (BLUE, ORANGE, GREEN, PURPLE, RED, GREY)

_LOCK = threading.RLock()  # Matplotlib's settings are shared between threads.
_STYLE: Any = {
    "svg.fonttype": "none",
    "svg.hashsalt": "firmrisk",
    "text.parse_math": False,
    "text.usetex": False,
    "font.size": 9,
    "font.sans-serif": ["DejaVu Sans", "Verdana"],
    "axes.titlesize": 10,
    "axes.titlelocation": "left",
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
        with style():
            super().draw(renderer)

    def _repr_png_(self) -> bytes:
        buffer = io.BytesIO()
        self.savefig(buffer, format="png")
        return buffer.getvalue()


def canvas(title: str = "", *, wide: bool = False, height: float = 3.1) -> Any:
    """The axes of a new chart."""
    axes = StyledFigure(figsize=(10 if wide else 5, height), layout="constrained").subplots()
    axes.set_title(title)
    return axes


def panels(count: int, columns: int = 3, height: float = 1.9) -> list[Any]:
    """The axes of a new wide chart of small multiples."""
    rows = -(-count // columns)
    figure = StyledFigure(figsize=(10, height * rows), layout="constrained")
    return [figure.add_subplot(rows, columns, position + 1) for position in range(count)]


def render(item: Chart) -> Drawing:
    """Draw a chart in the report's look."""
    with style():
        return item.draw()


def finish(axes: Any, caption: str) -> Drawing:
    """The drawing that ``axes`` belongs to."""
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


def scale(axes: Any, which: str, kind: Kind = "number", *, log: bool = False) -> None:
    """Label the ``x`` or ``y`` axis in plain numbers or per cent. Call it after drawing, and always for logs."""
    axis = getattr(axes, f"{which}axis")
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
    axes.xaxis.set_major_locator(locator)
    axes.xaxis.set_major_formatter(dates.ConciseDateFormatter(locator, show_offset=False))  # type: ignore[no-untyped-call]


def fan(axes: Any, x: Any, curve: pd.DataFrame, label: str = "", colour: str = BLUE, centre: str = "mean") -> None:
    """A line through the column ``centre``, in a band from ``lower`` to ``upper``."""
    lower, upper = (curve[end].astype(float) for end in ("lower", "upper"))
    axes.fill_between(x, lower, upper, color=colour, alpha=0.18, linewidth=0)
    axes.plot(x, curve[centre].astype(float), color=colour, label=label or None)


def legend(axes: Any, **options: Any) -> None:
    """A legend of all that has a label. Matplotlib's own would leave out a name that begins with ``_``."""
    drawn = [*axes.lines, *axes.collections, *axes.patches, *axes.containers]
    named = [each for each in drawn if not str(each.get_label() or "_child").startswith(_UNNAMED)]
    for text, each in zip(axes.legend(named, [" "] * len(named), **options).get_texts(), named, strict=True):
        text.set_text(each.get_label())


_UNNAMED = ("_child", "_nolegend_", "_container")


def posterior_chart(run: Run, name: str) -> list[Chart]:
    """A headline figure's posterior beside its plug-in value; nothing where it has no uncertainty."""
    quantiles = run.exhibits.get("headline_quantiles")
    if quantiles is None or name not in quantiles:
        return []
    return [chart(name, histogram, run, name, quantiles[name].to_numpy(float))]


def histogram(run: Run, name: str, values: np.ndarray) -> Drawing:
    """The spread of a figure's ``values``, with its interval, its estimate and its plug-in value."""
    figure, meaning = run.figures[name], run.meanings[name]
    positive = values[values > 0]
    log = values.min() >= 0 and len(positive) > 50 and np.quantile(positive, 0.95) > 20 * np.quantile(positive, 0.05)
    low, high = np.quantile(positive if log else values, [0.005, 0.995])
    low = max(low, high * 1e-12) if log else low
    axes = canvas(meaning.label)
    edges = np.geomspace(low, high, 41) if log else np.linspace(low, high, 41)
    axes.hist(values, edges, weights=np.full(len(values), 1 / len(values)), color=BLUE, alpha=0.45)
    if figure.lower is not None and figure.upper is not None and not meaning.outcome:
        span = f"{level(run.results['interval'])} interval"
        axes.axvspan(max(figure.lower, low), figure.upper, color=BLUE, alpha=0.08, label=span)
    marks = (
        (getattr(figure, meaning.lead), meaning.lead, BLUE, "-"),
        (figure.plug_in, "plug-in", ORANGE, "--"),
    )
    for value, label, colour, line in marks:
        if value is not None and (value >= low / 1e3 or not log):
            axes.axvline(value, color=colour, linestyle=line, label=label)
    scale(axes, "x", meaning.kind, log=bool(log))
    scale(axes, "y", "fraction")
    axes.set(xlabel=labelled(meaning, run.results["firm"]["money"]), ylabel="Share of draws")
    legend(axes)
    outside = np.mean((values < low) | (values > high))
    caption = (
        "What the figure could be, given what is not known about the parameters. The plug-in value uses their "
        f"point estimates alone. {outside:.0%} of the draws lie beyond the bars."
    )
    return finish(axes, caption)
