"""Is the Monte Carlo error of a rare PD honest? `python -m benchmarks.orders.rare`

Each firm is run to the default precision on 50 seeds, and once on plain paths where those can see its PD.
"""

import numpy as np
from support.orders_models import churning_firm, level_firm, paper_firm, with_customers, with_firm

from firmrisk.models.orders import checks
from firmrisk.simulate.orders.paths import engine, resolve
from firmrisk.simulate.orders.paths.kernel import DEFAULTED

SEEDS, PLAIN_PATHS = 50, 2**22
FIRMS = (
    ("customers default together", paper_firm(), (7300, 2600, -1250)),
    ("orders dry up", with_customers(paper_firm(), pd=0), (7530, 6540, 5830)),
    ("irregular orders around a level", level_firm(), (2580, 320, -700)),
    ("a real ledger", churning_firm(), (4000, 2200, -700)),
)


def estimate(tally):
    batches = tally.batches(DEFAULTED)
    return batches.mean(), batches.mean() * resolve.relative_error(batches), tally.paths


def row(name, model):
    tallies = [resolve.resolve(engine.prepare(model, seed), 0.02) for seed in range(SEEDS)]
    warned = sum(checks.weights_check("pd", tally).verdict != "pass" for tally in tallies)
    means, errors, paths = np.transpose([estimate(tally) for tally in tallies])
    pd, ratio = means.mean(), means.std(ddof=1) / errors.mean()
    saving = np.mean(pd * (1 - pd) / paths) / np.mean(errors**2)
    met, against = 1 / 1.3 < ratio < 1.3, "cannot see it"
    if pd * PLAIN_PATHS > 100:
        simulator = engine.prepare(model, 0, tilted=False)
        plain, error, _ = estimate(engine.run(simulator, *resolve.layout(simulator, PLAIN_PATHS), purpose="plain"))
        met, against = met and abs(plain - pd) < 3 * error, f"{plain:.3g} ± {error:.1g}"
    return f"| {name} | {pd:.3g} | {against} | {saving:,.0f} | {ratio:.2f} | {warned} | {'met' if met else 'missed'} |"


if __name__ == "__main__":
    print("| firm | PD | plain paths | variance cut, times | spread over mcse (goal 0.77 to 1.3) | runs that warn | |")
    print("| --- | --- | --- | --- | --- | --- | --- |")
    for name, model, barriers in FIRMS:
        for liabilities in barriers:
            print(row(name, with_firm(model, liabilities=liabilities)), flush=True)
