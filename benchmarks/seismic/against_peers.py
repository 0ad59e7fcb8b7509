"""The earthquake model against `pyFragility`, `bayesfrag` and plain NumPy: python -m benchmarks.seismic.against_peers

It reads the folder that FIRMRISK_REFERENCE_DATA names, and installs the peers under build/peers on its first run.
Samplers run one chain. Their times include warm-up and leave out compiling.
The likelihoods are the same. So are the priors for the stripes; for the surveys, each side's are vague in its way.
"""

import argparse
import os
import resource
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import pandas as pd
from support import seismic as plain
from support.studies import written

from benchmarks import peers
from firmrisk.data.progress import Clock
from firmrisk.data.study.study import open_study
from firmrisk.steps.cases import estimates, read_case, simulate_case

JOBS = Path(__file__).with_name("peers_side.py")
REQUIREMENTS = ["pyFragility==0.2.0", "bayesfrag==0.1.0", "arviz<1"]


def row(what, ours, theirs, goal, met):
    print(f"| {what} | {ours} | {theirs} | {goal} | {'met' if met else 'missed'} |", flush=True)


def whole_survey(folder):
    """`firmrisk run` in a fresh process, from the file to the report: the best of three, once the cache is full."""
    seconds = {}
    with tempfile.TemporaryDirectory() as scratch:
        for effects in (False, True) * 3:
            study = written(plain.survey_study(str(folder / "laquila/survey.csv"), effects=effects), Path(scratch))
            command = [sys.executable, "-P", "-m", "firmrisk", "run", study, "--force", "--out", Path(scratch, "run")]
            start = time.perf_counter()
            assert subprocess.run(command, capture_output=True, check=False).returncode in (0, 3)
            seconds[effects] = min(time.perf_counter() - start, seconds.get(effects, np.inf))
    peak = resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss / (1e9 if sys.platform == "darwin" else 1e6)
    ratio, texts = seconds[True] / seconds[False], (f"{seconds[True]:.1f} s, {peak:.1f} GB", f"{seconds[False]:.1f} s")
    row("`run` on all 56,410 buildings, with areas and without", *texts, f"2 times: {ratio:.2f}", ratio <= 2)


def against_peer(what, document, function, **arguments):
    from firmrisk.inference import compat
    from firmrisk.inference.sampler import sample
    from firmrisk.inference.seismic.fragility import FragilityBlock

    def rate(draws, seconds):
        return compat.diagnose(np.array(draws)[None])[1].min() / seconds

    curves = read_case(open_study(document)).inputs["seismic"].curves["f"]
    sample(FragilityBlock.of(curves, curves.survey), chains=1, draws=10, tune=10, seed=0)
    start = time.perf_counter()
    fit = sample(FragilityBlock.of(curves, curves.survey), chains=1, draws=4000, tune=1000, seed=1)
    seconds = time.perf_counter() - start
    medians, beta = (fit.draws[f"seismic.fragility.f.{name}"] for name in ("medians", "beta"))
    found = peers.call(peers.environment("seismic", REQUIREMENTS), JOBS, function, **arguments)
    ours, theirs = rate(np.c_[medians, beta], seconds), rate(found["draws"], found["seconds"])
    texts = f"{ours:,.0f} (beta {beta.mean():.3f})", f"{theirs:,.1f} (beta {found['beta']:.3f})"
    row(f"effective draws a second, {what}", *texts, f"ahead: {ours / theirs:.3g} times", ours > theirs)


def samplers(folder):
    stripes = pd.read_csv(folder / "stripes/msa_wood_frame.csv").query("building == 'B2-Existing'")
    counts = dict(
        zip(
            ("intensity", "trials", "failures"),
            stripes[["im", "analyses", "collapses"]].T.to_numpy().tolist(),
            strict=True,
        )
    )
    centre = float(np.log(stripes["im"]).mean())
    against_peer("16 stripes, pyFragility", plain.survey_study(stripes), "pyfragility_stripes", centre=centre, **counts)
    whole = pd.read_csv(folder / "laquila/survey.csv").query("building_class == 'A-L'")
    whole = whole.drop(columns=["building_class", "municipality"])
    few = whole.sample(500, random_state=0)

    def columns(table):
        return {"intensity": table["pga_g"].tolist(), "state": table["damage_state"].tolist()}

    fixed = plain.survey_study(whole, intensity_error="ignore")
    against_peer("18,389 buildings, pyFragility", fixed, "pyfragility_survey", **columns(whole))
    what, errors = "500 buildings of uncertain intensity, bayesfrag", few["ln_pga_sd"].tolist()
    against_peer(
        what,
        plain.survey_study(few, intensity_error="estimate"),
        "bayesfrag_survey",
        intensity_sd=errors,
        **columns(few),
    )


def risk_value(paths=200_000, compared=20):
    """The value at 99% safety for each of 1,000 draws of beta. Our error counts only if it is larger."""
    beta = {"dist": "uniform", "lower": 0.3, "upper": 0.5}
    case = read_case(open_study(plain.one_plant(seismic={"fragility": {"frame": {"beta": beta}}}))).with_fitted(
        {}, 1000
    )
    context = case.context(Clock(), detail="figures")
    simulate_case(case, context)
    start = time.perf_counter()
    found = estimates(simulate_case(case, context))["valuation.value_p99"]
    seconds, betas = time.perf_counter() - start, case.parameters["seismic.fragility.frame.beta"].draws[:compared]
    exact = [
        plain.figures(plain.one_plant(seismic={"fragility": {"frame": {"beta": b}}}))["valuation.value_p99"].mean
        for b in betas
    ]
    rng, start = np.random.default_rng(0), time.perf_counter()
    theirs = [np.quantile(plain.plain_values(rng, paths, beta=each), 0.01) for each in betas]
    baseline = (time.perf_counter() - start) * 1000 / compared
    errors = [np.sqrt(np.mean((np.array(each) - exact) ** 2)) for each in (found.by_draw[:compared], theirs)]
    ratio = baseline * min(errors[1] / errors[0], 1) ** 2 / seconds
    texts = (
        f"{seconds:.2f} s, error {errors[0]:.1f}",
        f"{baseline:.0f} s, error {errors[1]:.1f} ({paths:,} paths a draw)",
    )
    row("risk-value curve of 1,000 draws, plain NumPy", *texts, f"10 times: {ratio:.0f}", ratio >= 10)


def main():
    jobs = {"survey": whole_survey, "samplers": samplers, "value": lambda _: risk_value()}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", choices=jobs)
    only, folder = parser.parse_args().only, os.environ.get("FIRMRISK_REFERENCE_DATA")
    print("| what | firmrisk | the other | goal | |\n| --- | --- | --- | --- | --- |")
    for name in [only] if only else jobs:
        if folder or name == "value":
            jobs[name](Path(folder or ".").resolve() / "seismic")
        else:
            print(f"| {name} | skipped: FIRMRISK_REFERENCE_DATA is not set | | | |")


if __name__ == "__main__":
    main()
