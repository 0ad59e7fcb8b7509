"""Draw each PyMC model of the synthetic examples into docs/graphs: ``python docs/graphs.py [NAME]...``."""

import sys
import tempfile
from pathlib import Path

import pandas as pd
import pymc as pm

import firmrisk
from firmrisk.data.study.study import open_study

GRAPHS = {
    # The picture's name: the example, the keys that differ from it, and the block.
    "orders.arrivals": ("orders", {}, "orders.arrivals"),
    "orders.amounts": ("orders", {}, "orders.amounts"),
    "orders.paper_amounts": ("orders", {"orders": {"amounts": "paper"}}, "orders.paper_amounts"),
    "market.assets": ("market", {}, "market.assets"),
    "market.assets.changing": ("market", {"market": {"volatility_model": "changing"}}, "market.assets"),
    "default_curve": ("default-curve", {}, "default_curve"),
    "seismic.fragility": ("seismic", {}, "seismic.fragility.frame"),
    "seismic.recurrence": ("seismic", {}, "seismic.recurrence.trench"),
    "valuation.cash_flow": ("seismic", {}, "valuation.cash_flow"),
}


def draw(name: str) -> None:
    example, keys, block = GRAPHS[name]
    with tempfile.TemporaryDirectory() as folder:
        study = firmrisk.init(folder, example, force=True)
        if name == "seismic.fragility":  # The example's survey has no areas.
            survey = pd.read_csv(study.with_name("survey.csv"))
            survey.assign(area=survey.index % 10).to_csv(study.with_name("survey.csv"), index=False)
        if example == "default-curve":
            model = firmrisk.build_default_curve(study.with_name("defaults.csv"), ["income", "size"])
        else:
            model = firmrisk.build(open_study(study).changed(keys))
        pymc_model = model.blocks[block].pymc()
    graph = pm.model_to_graphviz(pymc_model)
    # To fit a page, the graph runs from left to right, and leaves out the data that are not observed variables.
    data = {variable.name for variable in pymc_model.data_vars}
    graph.body = [line for line in graph.body if not data & {word.strip('"') for word in line.split()[:3]}]
    graph.attr(rankdir="LR", nodesep="0.1", ranksep="0.3")
    target = Path(__file__).parent / "graphs" / f"{name}.svg"
    target.parent.mkdir(exist_ok=True)
    target.write_bytes(graph.pipe(format="svg"))


if __name__ == "__main__":
    for each in sys.argv[1:] or GRAPHS:
        draw(each)
