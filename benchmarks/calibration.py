"""Simulation-based calibration of every PyMC model, and how well the PD's interval and the plug-in PD do.

    python -m benchmarks.calibration [--replications 200] [--only WORD]

It takes about half an hour. The studies are synthetic, and each replication draws its truth from the prior.
"""

import argparse
import sys

import numpy as np
from support import ledgers, market, seismic
from support.blocks import side

from firmrisk.data.progress import Clock
from firmrisk.data.study.study import open_study
from firmrisk.models.fitter import Fitter
from firmrisk.steps.cases import fit_case, read_case
from firmrisk.steps.replications import calibration_test

OPEN_QUESTION = (1e-6, 0.5)
"""PDs are scored where the posterior median lies between these. Choosing by the posterior leaves coverage intact."""
SIDE_BLOCKS = {"costs": side.costs, "rates": side.yearly_defaults, "loadings": side.loadings}


def studies():
    """Each study with the word that its blocks' names must hold."""
    return {
        "orders, a real ledger": (ledgers.churning_study(), "orders"),
        "orders, the paper's model": (ledgers.papers_study(), "orders"),
        **{f"side blocks, {word}": (make(), word) for word, make in SIDE_BLOCKS.items()},
        "market": (market.history(), "market"),
        "market with noise": (market.history(noise=True), "market"),
        "market with a changing volatility": (market.history(volatility_model="changing"), "market"),
        **{f"seismic, {name}": (document, "") for name, document in seismic.every_graph().items()},
    }


def recovery(table):
    """The share of true PDs inside their interval, and how far the plug-in PD lies from the truth."""
    rows = table[(table["figure"] == table["figure"].iloc[0]) & table["median"].between(*OPEN_QUESTION)]
    rows = rows[rows["upper"] > rows["lower"]]
    if rows.empty:
        return "| | |"
    covered = rows["truth"].between(rows["lower"], rows["upper"]).mean()
    tiny = np.finfo(float).tiny
    factor = np.exp(np.abs(np.log(rows["plug_in"] + tiny) - np.log(rows["truth"] + tiny)).quantile([0.5, 0.9]))
    return f"| {covered:.0%} of {len(rows)} | {factor.iloc[0]:.3g}, {factor.iloc[1]:.3g} |"


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--replications", type=int, default=200)
    parser.add_argument("--only", default="", help="Only the studies and blocks whose names hold this.")
    options = parser.parse_args()
    print("| study | block | quantities | p | verdict | PD's 90% interval covers | plug-in off by: median, 90th |")
    print("| --- | --- | --- | --- | --- | --- | --- |")
    for title, (document, word) in studies().items():
        if options.only not in f"{title} {word}":
            continue
        study, clock = open_study(document), Clock()
        case = fit_case(read_case(study), Fitter(study.sections.run, clock))
        for name, fit in case.fits.items():
            if word in name:
                found = calibration_test(case, fit.block, options.replications, clock)
                check, pds = found.checks[0], found.exhibits.get("sbc_recovery")
                row = f"| {title} | `{name}` | {len(found.exhibits['sbc'])} | {check.value:.2g} | {check.verdict} "
                print(row + ("| | |" if pds is None else recovery(pds)), flush=True)
                if check.verdict != "pass":
                    print(found.exhibits["sbc"].nsmallest(4, "p_value"), file=sys.stderr)


if __name__ == "__main__":
    main()
