"""Does each faster form of a PyMC model halve a whole second run?

    FIRMRISK_REFERENCE_DATA=... python -m benchmarks.faster_forms [constant] [changing] [survey] [curve]

Each run is the command in a new process, after a short one that fills the cache. Times are CPU seconds. A run of
the model as shown is stopped once it has taken `PATIENCE` times as long as the other.
"""

import os
import sys
import tempfile
import tomllib
from functools import partial
from pathlib import Path

import pandas as pd
import tomli_w

import firmrisk
from benchmarks.commands import cost, heading, row

PATIENCE = 3
DATA = Path(os.environ["FIRMRISK_REFERENCE_DATA"]).resolve()
RATIOS = ("income", "ebit", "size", "past_return", "working_capital", "retained")
OPTIONS = ("--out=run", "--force", "--quiet")
SHOWN = """
from firmrisk.cli import main
from firmrisk.inference.block import Block
from firmrisk.inference.curve.block import CurveBlock
from firmrisk.inference.market.changing import ChangingVolatility
from firmrisk.inference.market.constant import ConstantVolatility
from firmrisk.inference.seismic.fragility import FragilityBlock

for block in (CurveBlock, ChangingVolatility, ConstantVolatility, FragilityBlock):
    block.sampled = Block.sampled
main()
"""


def study_commands(folder, document):
    """The arguments of a short run of a study, and of one at the default settings."""
    short = {"chains": 1, "draws": 10, "tune": 10}
    for name, run in (("short", short), ("whole", {})):
        (folder / f"{name}.toml").write_text(tomli_w.dumps(document | {"run": run}), "utf-8")
    return ["run", "short.toml"], ["run", "whole.toml"]


def prices(folder, model):
    document = tomllib.loads(firmrisk.init(folder, "market").read_text("utf-8"))
    document["market"]["volatility_model"] = model
    return study_commands(folder, document)


def survey(folder):
    (folder / "survey.csv").write_bytes((DATA / "seismic/laquila/survey.csv").read_bytes())
    seismic = {"fragility": {"buildings": {"observations": "survey.csv"}}}
    return study_commands(folder, {"firm": {"name": "L'Aquila", "money": "EUR"}, "seismic": seismic})


def curve(folder):
    firms = pd.read_parquet(DATA / "defaults/us_firms.parquet").query("period <= 2008")
    firms.to_parquet(folder / "whole.parquet")
    firms[::10].to_parquet(folder / "short.parquet")
    features = [f"--feature={name}" for name in RATIOS]
    return ["default-curve", "short.parquet", "--draws=20", *features], ["default-curve", "whole.parquet", *features]


CASES = {
    "constant": partial(prices, model="constant"),
    "changing": partial(prices, model="changing"),
    "survey": survey,
    "curve": curve,
}

if __name__ == "__main__":
    heading()
    for name in sys.argv[1:] or CASES:
        with tempfile.TemporaryDirectory() as folder:
            short, whole = CASES[name](Path(folder))
            for code in (None, SHOWN):
                cost(*short, *OPTIONS, folder=folder, code=code)
            faster = cost(*whole, *OPTIONS, folder=folder).cpu
            limit = round(PATIENCE * faster)
            shown = cost(*whole, *OPTIONS, folder=folder, code=SHOWN, limit=limit)
        found = f"{faster:.0f} s against " + (f"{shown.cpu:.0f} s" if shown else f"over {limit} s")
        row(name, found, "at most half", faster <= (shown.cpu if shown else limit) / 2)
