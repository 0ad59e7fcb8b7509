"""A synthetic ledger against the sales in the accounts."""

import pandas as pd
import pytest
from support.exports import following, orders, remedies, sales, warnings, write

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


def statement(tmp_path, **shares):
    """A study whose accounts have these lines, each a share of sales."""
    totals = SALES["amount"].groupby(MONTHS.dt.year).sum().rename("Revenue").rename_axis("Year").reset_index()
    lines = {name.replace("_", " "): share * totals["Revenue"] for name, share in shares.items()}
    ledger, accounts = write(tmp_path, SALES), write(tmp_path, totals.assign(**lines), "accounts.csv")
    return orders(ledger, accounts=accounts, variable_cost=None, fixed_cost=None)


def test_costs_that_do_not_lead_to_the_profit_are_asked_about(tmp_path):
    study = statement(tmp_path, Cost_of_sales=0.6, Operating_costs=0.3, Operating_profit=0.1)
    (check,) = (each for each in firmrisk.check(study)["checks"] if each["name"] == "orders.costs_and_profit")
    assert (check["verdict"], check["value"]) == ("fail", pytest.approx(0.6))
    by_profit, by_costs = (firmrisk.check(following(study, table)) for table in remedies(check["advice"]))
    assert by_profit["in_use"]["orders.costs"] == pytest.approx(0.9 * by_profit["in_use"]["orders.last_year"])
    assert not warnings(by_profit)
    assert "margin of 70%" in warnings(by_costs)["orders.margin"]


def test_other_operating_income_draws_a_warning_at_most(tmp_path):
    checks = firmrisk.check(statement(tmp_path, Costs=0.93, Operating_profit=0.1))["checks"]
    assert {each["name"]: each["verdict"] for each in checks}["orders.costs_and_profit"] == "warn"


@pytest.mark.parametrize("costs", [{"Costs": 0.9}, {"Cost_of_sales": 0.6, "Administrative_costs": 0.3}])
def test_a_whole_statement_is_read_without_doubt(tmp_path, costs):
    assert not warnings(firmrisk.check(statement(tmp_path, **costs, Operating_profit=0.1)))


@pytest.mark.parametrize(("fixed_cost", "cause"), [(12 * 100, "margin of -"), (-300, "negative"), (-1, "negative")])
def test_a_years_fixed_cost_or_a_negative_one_gets_a_warning(fixed_cost, cause):
    assert cause in warnings(firmrisk.check(orders(SALES, fixed_cost=fixed_cost)))["orders.margin"]


def test_a_balance_sheet_over_two_years_old_gets_a_warning():
    assert not warnings(firmrisk.check(orders(SALES, accounts_date="2023-12")))
    assert "25 months old" in warnings(firmrisk.check(orders(SALES, accounts_date="2023-11")))["orders.old_accounts"]


def test_the_values_in_use_show_all_of_the_balance_sheet_that_the_pd_rests_on():
    in_use = firmrisk.check(orders(SALES, accounts_date="2025-03", cash=120, total_liabilities=9000))["in_use"]
    assert [in_use[f"orders.{key}"] for key in ("accounts_date", "cash", "total_liabilities")] == ["2025-03", 120, 9000]
