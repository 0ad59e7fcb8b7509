"""How often the order model's checks object to a sound synthetic ledger, and how often they catch a shift.

    python -m benchmarks.orders.false_alarms [--studies 20]

Each fitted study has nine customers and 48 months. The large ones have 50 customers and 120 months, and are
checked at their true parameters, so that they test the allowance for the number of customers without a fit.
"""

import argparse

import numpy as np
import pandas as pd
from support import ledgers

from firmrisk.data.progress import Clock
from firmrisk.data.study.study import open_study
from firmrisk.inference.orders.checks.assessment import fit_checks
from firmrisk.models.fitter import Fitter
from firmrisk.steps.cases import fit_case, read_case

TESTS = ["predictive", "level_shift", "dickey_fuller", "kolmogorov_smirnov", "ljung_box"]
SHORT = {"chains": 1, "draws": 400, "tune": 250}
FREQUENCY = [1, 1, 1, 1, 1, 1, 0.8, 0.6, 0.5]
MOST_WARNINGS, LEAST_CAUGHT = 0.1, 0.9


def steady(rng):
    return ledgers.study(ledgers.ledger(ledgers.steady_orders(9, 48, rng, frequency=FREQUENCY)), SHORT)


def papers(rng):
    return ledgers.study(ledgers.paper_ledger(ledgers.like_table_b6(9, rng), 48, rng), SHORT, amounts="paper")


def large(rng):
    table = ledgers.like_table_b6(50, rng)
    return ledgers.study(ledgers.paper_ledger(table, 120, rng), parameters=table)


def shifted(rng):
    orders = ledgers.steady_orders(9, 48, rng, frequency=FREQUENCY)
    orders[:, rng.integers(36, 46) :] *= 0.6
    return ledgers.study(ledgers.ledger(orders), SHORT)


def verdicts(document):
    case = read_case(open_study(document))
    sections = case.study.sections
    case = fit_case(case, Fitter(sections.run, Clock()))
    found = fit_checks(case.inputs["orders"], case.parameters, 1, sections.run.interval, sections.checks)
    return {check.name.removeprefix("orders."): check.verdict for check in found.checks}


def main(arguments=None):
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--studies", type=int, default=20, help="of each kind")
    count = parser.parse_args(arguments).studies
    kinds = {
        "steady and seasonal, real-ledger model": steady,
        "like table B-6, the paper's model": papers,
        "50 customers, true parameters": large,
        "steady, then 40% lower within the last year": shifted,
    }
    print(f"| ledgers, {count} of each | {' | '.join(TESTS)} | any of these | any fails | goal | |")
    print("| --- " * (len(TESTS) + 5) + "|")
    for number, (label, make) in enumerate(kinds.items()):
        table = pd.DataFrame([verdicts(make(np.random.default_rng([number, each]))) for each in range(count)])[TESTS]
        raised = table != "pass"
        if make is shifted:
            goal, met = f"{LEAST_CAUGHT:.0%} caught", raised["level_shift"].mean() >= LEAST_CAUGHT
        else:
            goal, met = f"{MOST_WARNINGS:.0%} at most", raised.any(axis=1).mean() <= MOST_WARNINGS
        counts = [*raised.sum(), raised.any(axis=1).sum(), (table == "fail").any(axis=1).sum()]
        print(f"| {label} | {' | '.join(map(str, counts))} | {goal} | {'met' if met else 'missed'} |", flush=True)


if __name__ == "__main__":
    main()
