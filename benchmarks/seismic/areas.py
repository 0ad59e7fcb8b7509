"""Do fragility intervals survive a second survey? python -m benchmarks.seismic.areas [--splits 20]

L'Aquila's municipalities are split at random into halves, and class A-L is fitted on each. The halves' estimates are
compared, and each half forecasts the share of heavy damage in every municipality of the other. It reads the folder
that FIRMRISK_REFERENCE_DATA names.
"""

import argparse
import os
import sys
from pathlib import Path

import numpy as np
import pandas as pd

import firmrisk
from firmrisk.data.study.settings import Thresholds
from firmrisk.data.study.study import open_study
from firmrisk.inference.convergence import convergence
from firmrisk.inference.sampler import sample
from firmrisk.inference.seismic.fragility import FragilityBlock
from firmrisk.inference.seismic.held_out import damage_by_area
from firmrisk.steps.cases import read_case

MODELS = {
    "independent buildings": {"effects": False},
    "areas": {},
    "areas, uncertain intensity": {"intensity_error": "estimate"},
}
HEAVY, GOAL = (3, 4), 0.8


def inside(values, draws):
    lower, upper = np.quantile(draws, [0.05, 0.95], axis=0)
    return (lower <= values) & (values <= upper)


def one_split(curves, rng):
    """Whether beta and each median agree between the halves, and which held-out areas are covered."""
    survey, areas = curves.survey, len(curves.labels["area"])
    first = np.isin(survey.area, rng.permutation(areas)[: areas // 2])
    estimates, covered = [], []
    for half in (first, ~first):
        block = FragilityBlock.of(curves, survey.take(half))
        draws = sample(block, chains=1, draws=500, tune=400, seed=int(rng.integers(2**31))).draws
        estimates.append(np.c_[draws[f"{block.name}.beta"], draws[f"{block.name}.medians"]])
        covered.append([inside(*damage_by_area(block.probit(draws), survey.take(~half), k, rng)) for k in HEAVY])
    return inside(0, estimates[0] - estimates[1]), np.hstack(covered).mean(axis=1)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--splits", type=int, default=20)
    parser.add_argument("--seed", type=int, default=2009)
    parser.add_argument("--building-class", default="A-L")
    parser.add_argument("--only", choices=MODELS)
    options = parser.parse_args()
    table = pd.read_csv(Path(os.environ["FIRMRISK_REFERENCE_DATA"], "seismic/laquila/survey.csv"))
    table = table[table["building_class"] == options.building_class].drop(columns="building_class")
    print("| model | beta of all | halves agree: beta | each median | areas covered: state 3 and up | 4 and up | |")
    print("| --- " * 7 + "|")
    for name in [options.only] if options.only else MODELS:
        fragility = {"f": {"observations": table, **MODELS[name]}}
        study = {"firm": {"name": "L'Aquila", "money": "EUR"}, "seismic": {"fragility": fragility}}
        curves, rng = read_case(open_study(study)).inputs["seismic"].curves["f"], np.random.default_rng(options.seed)
        splits = [one_split(curves, rng) for _ in range(options.splits)]
        agree, covered = (np.mean(each, axis=0) for each in zip(*splits, strict=True))
        block = firmrisk.build(study).blocks[curves.key]
        whole = sample(block, chains=4, draws=8000, tune=1000, seed=options.seed)
        print(convergence([whole], Thresholds()).checks[0].message, file=sys.stderr)
        beta = whole.draws[f"{curves.key}.beta"]
        cells = (
            name,
            "{:.2f} ({:.2f} to {:.2f})".format(beta.mean(), *np.quantile(beta, [0.05, 0.95])),
            f"{agree[0]:.0%}",
            ", ".join(f"{each:.0%}" for each in agree[1:]),
            *(f"{each:.0%}" for each in covered),
            "met" if min(*agree, *covered) >= GOAL else "missed",
        )
        print("|", " | ".join(cells), "|", flush=True)


if __name__ == "__main__":
    main()
