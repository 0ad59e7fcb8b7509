"""The ``book`` example: a synthetic loan tape, and the template that holds what its loans share."""

from __future__ import annotations

import numpy as np
import pandas as pd

from firmrisk.data.examples.default_curve import SCALE

FIRMS = 400
SECTORS = {"Machinery": 0.25, "Construction": 0.2, "Retail": 0.2, "Property": 0.15, "Transport": 0.12, "Food": 0.08}


def tables() -> dict[str, pd.DataFrame]:
    """The example's tables, by file name."""
    rng = np.random.default_rng(1988)
    sectors = rng.choice(list(SECTORS), FIRMS, p=list(SECTORS.values()))
    pds = np.minimum(np.exp(rng.normal(np.log(0.007), 1.1, FIRMS)), 0.25).round(4)
    exposures, in_dollars = np.exp(rng.normal(5, 1.1, FIRMS)), rng.random(FIRMS) < 0.05
    loans = pd.DataFrame(
        {
            "firm": [f"Synthetic {number:03d}" for number in range(1, FIRMS + 1)],
            "sector": sectors,
            "exposure": np.where(in_dollars, (exposures / 150).round(2), exposures.round()),
            "money": np.where(in_dollars, "USD million", ""),
            "lgd": np.where(rng.random(FIRMS) < 0.3, 0.25, np.nan),
            "maturity_years": rng.integers(1, 15, FIRMS) / 2,
            "pd": pds,
            "scenarios.property_slump.firm.stated_pd": np.where(
                np.isin(sectors, ["Property", "Construction"]), (3 * pds).round(4), np.nan
            ),
        }
    )
    return {"loans.csv": loans, "scale.csv": SCALE}
