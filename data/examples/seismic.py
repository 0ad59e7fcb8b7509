"""The ``seismic`` example: a synthetic maker whose one factory stands near a subduction zone."""

from __future__ import annotations

import numpy as np
import pandas as pd

from firmrisk.data.parameters import Array

MEDIANS, BETA = (0.28, 0.48, 0.8, 1.3), 0.5
"""The curves from which the survey is drawn."""


def synthetic_survey(
    rng: np.random.Generator, buildings: int, medians: Array, beta: float, intensity_sd: float = 0.0
) -> pd.DataFrame:
    """Buildings whose true log intensity scatters by ``intensity_sd`` about the one stated."""
    stated = np.exp(rng.normal(np.log(medians).mean() - 0.2, 0.7, buildings)).round(3).clip(0.001)
    felt = stated * np.exp(rng.normal(0, intensity_sd, buildings) - rng.normal(0, beta, buildings))
    survey = pd.DataFrame({"intensity": stated, "damage_state": np.searchsorted(medians, felt)})
    return survey.assign(intensity_sd=intensity_sd) if intensity_sd else survey


def tables() -> dict[str, pd.DataFrame]:
    """The example's tables, by file name."""
    rng = np.random.default_rng(2006)
    levels = np.array([0.02, 0.05, 0.1, 0.15, 0.2, 0.3, 0.4, 0.6, 0.8, 1.2, 1.6, 2.4])
    rates = 0.02 * np.exp(-1.9 * np.log(levels / 0.1) - 0.3 * np.log(levels / 0.1) ** 2)
    days = (365.25 * np.cumsum(rng.wald(115, 115 / 0.25**2, 8))).astype(np.int64)
    dates = np.datetime64("1944-12-01") - np.r_[days[::-1], 0]
    return {
        "survey.csv": synthetic_survey(rng, 150, np.array(MEDIANS), BETA, 0.2),
        "hazard.csv": pd.DataFrame({"intensity": levels, "annual_rate": [float(f"{rate:.3g}") for rate in rates]}),
        "sources.csv": pd.DataFrame({"source": ["trench"], "intensity": [0.5], "intensity_sd": [0.4]}),
        "trench.csv": pd.DataFrame({"date": np.datetime_as_string(dates)}),
        "cash_flows.csv": pd.DataFrame(
            {"year": range(2005, 2025), "cash_flow": (1500 + rng.normal(10, 70, 20).cumsum()).round()}
        ),
    }
