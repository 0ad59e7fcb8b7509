"""Charts by name."""

from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

import firmrisk
from firmrisk.data.runs.draws import DRAWS, FigureDraws, figure_draws_file
from firmrisk.reports import charts, outline
from firmrisk.reports.page import Chart

STORED = Path(__file__).parents[1] / "promises" / "format_1"


@pytest.mark.parametrize("name", sorted(path.parent.name for path in STORED.glob("*/results.json")))
def test_every_chart_of_the_report_has_a_name_of_its_own_and_none_is_drawn_to_list_them(name, monkeypatch):
    monkeypatch.setattr(charts, "StyledFigure", None)
    run = firmrisk.load(STORED / name)
    names = [item.name for section in outline.sections(run) for item in section.items if isinstance(item, Chart)]
    assert names
    assert run.plots[: len(names)] == names


def test_a_figure_goes_by_its_own_name_and_shows_in_a_notebook():
    run = firmrisk.load(STORED / "market")
    figure = run.plot("market.pd")
    assert run.figures["market.pd"].mean in [line.get_xdata()[0] for line in figure.axes[0].lines]
    assert figure._repr_png_().startswith(b"\x89PNG")
    with pytest.raises(firmrisk.InputError, match=r"Did you mean 'market\.pd'"):
        run.plot("market.p")


@pytest.mark.parametrize("values", [np.linspace(1, 3, 200), np.full(1, 2.0), np.array([np.nan, 1.0, 3.0])])
def test_any_figure_with_draws_can_be_plotted(values):
    kept = {"market.distance": FigureDraws(values, np.arange(len(values)), 0.1)}
    run = replace(firmrisk.load(STORED / "market"), files={DRAWS: figure_draws_file({None: kept})})
    axes = run.plot("market.distance").axes[0]
    assert all(bar.get_width() > 0 for bar in axes.containers[0])
    assert axes.get_xlabel() == "with Monte Carlo noise"
