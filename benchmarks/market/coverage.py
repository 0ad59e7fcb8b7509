"""Do the share-price model's intervals and checks keep their word? python -m benchmarks.market.coverage [HISTORIES]

Each row is a firm with fixed true parameters, not a draw from the prior, so this tests frequentist coverage. The goal
is met where the 90% interval's coverage of the volatility is within binomial error of 90%, at the 1% level.
"""

import sys

import numpy as np
from scipy.stats import binomtest

from benchmarks.market.histories import case_of, history
from firmrisk.data.progress import Clock
from firmrisk.data.results import worst
from firmrisk.models.fitter import Fitter
from firmrisk.models.market import MODEL
from firmrisk.steps.cases import figures_of, fit_case, simulate_case

FIRMS = {  # days, asset volatility, trading noise, first assets against a debt of 100
    "industrial, 1 year": (252, 0.2, 0.0, 140),
    "bank, 2 years": (504, 0.03, 0.0, 107),
    "industrial, 2 years, 1% noise": (504, 0.2, 0.01, 140),
    "bank, 2 years, 2% noise": (504, 0.03, 0.02, 107),
}


def trial(rng, seed, days, volatility, noise, assets):
    prices, true_pd = history(rng, days, volatility, noise, assets)
    case = case_of(prices, noise > 0, chains=2, draws=500, tune=300, seed=seed)
    case = fit_case(case, Fitter(case.study.sections.run, Clock()))
    context = case.context(Clock(), detail="figures")
    figures = figures_of(case, simulate_case(case, context))
    found, pd = figures["market.asset_volatility"], figures["market.pd"]
    verdict = worst(MODEL.assess(case.inputs["market"], case.parameters, case.fits, context).checks)
    return (
        found.lower <= volatility <= found.upper,
        pd.lower <= true_pd <= pd.upper,
        verdict != "pass",
        verdict == "fail",
        abs(np.log(pd.plug_in / true_pd)),
    )


if __name__ == "__main__":
    count = int(sys.argv[1]) if len(sys.argv) > 1 else 60
    print(f"| firm, {count} histories each | volatility covered | PD covered | plug-in PD off by (median, 90th "
          "percentile) | any alarm | any failure | goal: 90% |")  # fmt: skip
    print("| --- " * 7 + "|")
    for number, (name, firm) in enumerate(FIRMS.items()):
        rng = np.random.default_rng(number)
        trials = np.array([trial(rng, seed, *firm) for seed in range(count)])
        covered, pd_covered, alarms, failures = trials[:, :4].mean(axis=0)
        usual, bad = np.exp(np.quantile(trials[:, 4], [0.5, 0.9]))
        met = binomtest(round(covered * count), count, 0.9).pvalue > 0.01
        print(
            f"| {name} | {covered:.1%} | {pd_covered:.1%} | {usual:.2f} and {bad:.2f} times | {alarms:.1%} | "
            f"{failures:.1%} | {'met' if met else 'missed'} |",
            flush=True,
        )
