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
        graph = pm.model_to_graphviz(model.blocks[block].pymc())
    if name == "seismic.fragility":  # Too wide for a page otherwise.
        graph.attr(rankdir="LR")
    target = Path(__file__).parent / "graphs" / f"{name}.svg"
    target.parent.mkdir(exist_ok=True)
    target.write_bytes(graph.pipe(format="svg"))


if __name__ == "__main__":
    for each in sys.argv[1:] or GRAPHS:
        draw(each)
