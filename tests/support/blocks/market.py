"""A tiny study for each graph of the share-price model."""

import pandas as pd
from support.market import history, prices


def _with_a_debt_step(**keys):
    debt = pd.DataFrame({"date": ["2020-01-01", "2020-02-14"], "debt": [100, 105]})
    return history(prices(60, noise=0.01), debt=debt, **keys)


STUDIES = {
    "market": _with_a_debt_step,
    "market with noise": lambda: _with_a_debt_step(noise=True),
    "market with a changing volatility": lambda: _with_a_debt_step(volatility_model="changing"),
}
