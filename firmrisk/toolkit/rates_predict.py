"""Next period's default rates, by a run of ``default-rates``."""

from __future__ import annotations

import pandas as pd

from firmrisk.data.inputs.arguments import TableLike, open_table
from firmrisk.data.inputs.rates.history import read_cohorts
from firmrisk.data.runs.rates import RATES, read_rates
from firmrisk.data.runs.run import Run
from firmrisk.simulate.rates import forecast


def predict_rates(run: Run, table: TableLike, interval: float) -> pd.DataFrame:
    """``mean``, ``lower`` and ``upper`` for each row of ``grade, obligors``, by the row's number."""
    rates = read_rates(run.files[RATES], RATES)
    return forecast(rates, read_cohorts(*open_table(table), rates.grades), interval)
