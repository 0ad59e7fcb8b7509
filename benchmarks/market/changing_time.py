"""The time of a changing volatility over that of a constant one: python -m benchmarks.market.changing_time

Two years of synthetic prices are run at the default settings, with the compiled code in the cache. Each time is the
median of three, taken in turns.
"""

import statistics
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np

import firmrisk
from benchmarks.market.histories import DEBT, RATE, history

GOAL = 3
JOBS = {
    "The command `firmrisk run`": lambda study, out: subprocess.run(
        [Path(sys.executable).with_name("firmrisk"), "run", study, "--out", out, "--force"],
        capture_output=True,
        check=True,
    ),
    "`firmrisk.run` in a process that has run before": lambda study, out: firmrisk.run(study, out, force=True),
    "The same, with no folder and so no report": lambda study, out: firmrisk.run(study),
}


def write_study(folder, model):
    market = f'prices = "prices.csv"\ndebt = {DEBT}\nrate = {RATE}\nvolatility_model = "{model}"'
    (folder / f"{model}.toml").write_text(f'[firm]\nname = "Synthetic"\nmoney = "USD million"\n[market]\n{market}\n')
    return folder / f"{model}.toml"


def seconds(job, study):
    start = time.perf_counter()
    job(study, study.with_suffix(""))
    return time.perf_counter() - start


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as name:
        history(np.random.default_rng(0), 504)[0].to_csv(Path(name, "prices.csv"), index=False)
        studies = [write_study(Path(name), model) for model in ("constant", "changing")]
        for study in studies:
            firmrisk.run(study, study.with_suffix(""))
        print(f"| job | constant, s | changing, s | ratio | goal: {GOAL} |\n| --- | --: | --: | --: | --- |")
        for what, job in JOBS.items():
            turns = [[seconds(job, study) for study in studies] for _ in range(3)]
            constant, changing = map(statistics.median, zip(*turns, strict=True))
            verdict = "met" if changing <= GOAL * constant else "missed"
            print(f"| {what} | {constant:.2f} | {changing:.2f} | {changing / constant:.1f} | {verdict} |", flush=True)
