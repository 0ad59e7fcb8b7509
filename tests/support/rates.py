"""Synthetic counts of defaults from the one-factor model."""

import numpy as np
import pandas as pd
from scipy.special import ndtr, ndtri

import firmrisk


def counts(pds, periods, obligors, correlation=0.1, persistence=0.4, seed=0):
    """Grades G1, G2 and so on, in the years from 2001."""
    rng = np.random.default_rng(seed)
    rows, factor = [], rng.normal()
    for year in range(2001, 2001 + periods):
        factor = persistence * factor + np.sqrt(1 - persistence**2) * rng.normal()
        rates = ndtr((ndtri(pds) - np.sqrt(correlation) * factor) / np.sqrt(1 - correlation))
        rows += [(f"G{place}", year, obligors, rng.binomial(obligors, rate)) for place, rate in enumerate(rates, 1)]
    return pd.DataFrame(rows, columns=["grade", "period", "obligors", "defaults"])


def by_obligor(table):
    """The same history with a row for each obligor and period."""
    rows = table.loc[table.index.repeat(table["obligors"])]
    number = rows.groupby(level=0).cumcount()
    flags = {"default": (number < rows["defaults"]).astype(int), "firm": rows["grade"] + "-" + number.astype(str)}
    return rows.assign(**flags).drop(columns=["obligors", "defaults"]).reset_index(drop=True)


def block_of(table, **options):
    return firmrisk.build_default_rates(table, **options).blocks["default_rates"]
