"""How often the checks of fragility, recurrence and cash flow object to sound synthetic data.

python -m benchmarks.seismic.false_alarms [--studies 100]
"""

import argparse

import numpy as np
import pandas as pd
from support import seismic as plain

from firmrisk.data.examples.seismic import synthetic_survey

MOST_WARNINGS = 0.06


def survey(rng):
    table = synthetic_survey(rng, 300, np.array(plain.MEDIANS), plain.BETA, 0.3)
    return plain.survey_study(table.assign(area=rng.choice(list("ABCDEFGHIJ"), 300)), states=4, effects=False)


def record(rng):
    waits = rng.wald(100, 100 / 0.3**2, 9)
    return plain.record_study(waits[1:], waits[0] * rng.random())


KINDS = {
    "survey of 300 buildings": survey,
    "12 areas of 30": lambda rng: plain.survey_study(plain.clustered_survey(rng, 12, 30), states=4),
    "8 stripes of 40": lambda rng: plain.survey_study(plain.stripes(rng)),
    "9 earthquakes": record,
    "15 years of cash flow": lambda rng: plain.history_study(600 + rng.normal(10, 60, 15).cumsum()),
}


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--studies", type=int, default=100, help="of each kind")
    count = parser.parse_args().studies
    print("| sound data | studies | warned | failed | by check | goal | |\n| --- | --- | --- | --- | --- | --- | --- |")
    for name, make in KINDS.items():
        table = pd.DataFrame([plain.verdicts(make(np.random.default_rng(seed)), chains=1) for seed in range(count)])
        raised, failed = (table.isin(verdicts) for verdicts in (["warn", "fail"], ["fail"]))
        share, each = raised.any(axis=1).mean(), ", ".join(f"{check} {n}" for check, n in raised.sum().items())
        verdict = "met" if share <= MOST_WARNINGS else "missed"
        cells = name, count, f"{share:.0%}", f"{failed.any(axis=1).mean():.0%}", each, f"{MOST_WARNINGS:.0%}", verdict
        print("|", " | ".join(map(str, cells)), "|", flush=True)


if __name__ == "__main__":
    main()
