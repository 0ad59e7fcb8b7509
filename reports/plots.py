"""A run's charts by name, as Matplotlib figures."""

from __future__ import annotations

from matplotlib.figure import Figure

from firmrisk.data.errors import InputError, suggest
from firmrisk.data.runs import draws
from firmrisk.data.runs.run import Run
from firmrisk.reports import charts, outline
from firmrisk.reports.page import Chart, Drawing, Item, chart


def catalogue(run: Run) -> dict[str, Chart]:
    """The report's charts, then a histogram for each other figure that has draws. None is drawn yet."""
    items: list[Item] = [item for section in outline.sections(run) for item in section.items]
    items += [charts.posterior_chart(run, name) for name in run.figures]
    items += [chart(name, _draws_chart, run, name) for name in draws.names(run) if name in run.results["figures"]]
    found: dict[str, Chart] = {}
    for item in items:
        if isinstance(item, Chart):
            found.setdefault(item.name, item)
    return found


def _draws_chart(run: Run, name: str) -> Drawing:
    """A figure's draws as they were simulated. The axis says where they are not the figure's own spread."""
    found = draws.figure_draws(run, name)
    drawing = charts.histogram(run, name, found.to_numpy())
    remarks = []
    if run.meanings[name].outcome:
        remarks.append("mean outcome of each draw")
    if found.attrs["monte_carlo_sd"] > 0:
        remarks.append("with Monte Carlo noise")
    axes = drawing.figure.axes[0]
    axes.set_xlabel(", ".join(filter(None, [axes.get_xlabel(), *remarks])))
    return drawing


def plot(run: Run, name: str) -> Figure:
    """Draw one chart."""
    found = catalogue(run)
    if name not in found:
        raise InputError(f"this run has no chart named {name!r}", remedy=suggest(name, found) if found else "")
    return charts.render(found[name]).figure
