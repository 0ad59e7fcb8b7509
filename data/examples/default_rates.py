"""The ``default-rates`` example: a synthetic rating system's yearly counts, with the PDs that it has in use."""

from __future__ import annotations

import numpy as np
import pandas as pd
from scipy.special import ndtr, ndtri

GRADES = {
    "AA": (0.0001, 60),
    "A": (0.0006, 300),
    "BBB": (0.0025, 700),
    "BB": (0.01, 600),
    "B": (0.045, 300),
    "CCC": (0.2, 50),
}
"""Each grade's true PD, and its usual number of obligors."""
CORRELATION, PERSISTENCE, YEARS = 0.08, 0.4, range(2005, 2025)

GUIDE = """\
counts.csv is the history of a synthetic rating system. Its column pd holds the PDs from which the defaults were drawn.

Estimate each grade's PD and the correlation of defaults, and test the PDs in use:

    firmrisk default-rates counts.csv --out rates
    firmrisk backtest counts.csv --initial-auc 0.86 --out review
"""


def tables() -> dict[str, pd.DataFrame]:
    """The example's table, by file name."""
    return {"counts.csv": history(np.random.default_rng(2005))}


def history(rng: np.random.Generator) -> pd.DataFrame:
    """Counts from the one-factor model, with a factor that persists."""
    rows, factor = [], rng.normal()
    for year in YEARS:
        factor = PERSISTENCE * factor + np.sqrt(1 - PERSISTENCE**2) * rng.normal()
        for grade, (true_pd, usual) in GRADES.items():
            obligors = rng.poisson(usual)
            rate = ndtr((ndtri(true_pd) - np.sqrt(CORRELATION) * factor) / np.sqrt(1 - CORRELATION))
            rows.append((grade, year, true_pd, obligors, rng.binomial(obligors, rate)))
    return pd.DataFrame(rows, columns=["grade", "period", "pd", "obligors", "defaults"])
