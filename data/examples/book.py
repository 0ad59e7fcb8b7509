"""The ``book`` example: a synthetic loan tape, and the template that holds what its loans share."""

from __future__ import annotations

import numpy as np
import pandas as pd

from firmrisk.data.examples.default_curve import SCALE
from firmrisk.data.tables import write_csv

FIRMS = 400
SECTORS = {"Machinery": 0.25, "Construction": 0.2, "Retail": 0.2, "Property": 0.15, "Transport": 0.12, "Food": 0.08}

STUDY = """\
# The template of a synthetic loan book. loans.csv has a row for each loan. Run it with:
#   firmrisk portfolio loans.csv --template study.toml --out run
format = 1

[firm]
name = "Synthetic"               # each row gives its own
money = "JPY million"            # of every row that states none
master_scale = "scale.csv"       # grade, upper_pd
lgd = { dist = "beta", mean = 0.45, sd = 0.05 }    # of every row that states none: one belief, shared by all

[portfolio]
correlation = { dist = "beta", mean = 0.15, sd = 0.05 }    # or a number, or "irb"
sector_correlation = 0.6
exchange_rates = { USD = 150 }
# history = "rates"              # a run of default-rates: the correlation, and the PD of a row that has only a grade

[scenarios.downturn_lgd]
firm.lgd = 0.6

[scenarios.property_slump]       # loans.csv gives its PDs, in the column scenarios.property_slump.firm.stated_pd
portfolio.sector_correlation = 0.8
"""


def files() -> dict[str, bytes]:
    """The template and its tables, by name."""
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
    scale = pd.DataFrame({"grade": list(SCALE), "upper_pd": list(SCALE.values())})
    return {"study.toml": STUDY.encode(), "loans.csv": write_csv(loans), "scale.csv": write_csv(scale)}
