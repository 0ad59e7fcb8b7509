"""A synthetic ledger against the sales in the accounts."""

import pandas as pd
import pytest
from support.exports import orders, sales, warnings

import firmrisk

SALES = sales(48)
MONTHS = pd.to_datetime(SALES["date"]).dt.to_period("M")


def gaps(years, year_end, factors):
    """The warning on accounts whose sales are the ledger's times ``factors``."""
    totals = SALES["amount"].groupby(MONTHS.dt.asfreq(f"Y-{year_end}").dt.year).sum().loc[2023:2025].to_numpy()
    accounts = pd.DataFrame({"year": years, "sales": totals * factors, "costs": totals * [0.9, 0.91, 0.89]})
    study = orders(SALES, accounts=accounts, variable_cost=None, fixed_cost=None)
    return warnings(firmrisk.check(study)).get("orders.accounts_match", "")


@pytest.mark.parametrize(
    ("years", "year_end", "second"),
    [([2023, 2024, 2025], "DEC", "2024-12"), (["2022年度", "2023年度", "2024年度"], "MAR", "2024-03")],
)
def test_each_years_sales_are_compared_with_the_ledger(years, year_end, second):
    assert not gaps(years, year_end, [1, 1.02, 0.98])
    assert f"end in {second} (+10%)." in gaps(years, year_end, [1, 1 / 1.1, 1])
