"""What the documents say beside the share-price figures."""

import numpy as np
import pandas as pd
import pytest
from support.market import history, prices
from support.seismic import PAPER as VALUATION
from support.seismic import study

import firmrisk
from firmrisk.reports import market, seismic
from firmrisk.reports.in_use import in_use_rows


def limits(module, run):
    sections = [section for section in module.sections(run) if section.place == "limits"]
    return " ".join(line for section in sections for bullets in section.items for line in bullets.items)


def test_each_share_volatility_says_over_which_days_it_is_taken():
    table = prices(200, assets=120)
    first, last = (f"{pd.Timestamp(day):%Y-%m-%d}" for day in table["date"].iloc[[-60, -1]])
    run = firmrisk.run(history(table, asset_volatility=0.4, window=60))
    past = np.log(table["equity"].tail(60)).diff().std() * np.sqrt(252)
    rows = dict(in_use_rows(run.results["in_use"], "USD"))
    assert rows[f"Volatility of the share from {first} to {last}"] == f"{100 * past:.3g}%"
    assert run.meanings["market.equity_volatility"].label.endswith("on the last day")
    (note,) = (
        note for note in run.results["notes"] if f"from {first} to {last} had a volatility of {past:.1%}" in note
    )
    assert f"{run.figures['market.equity_volatility'].mean:.1%}, looks ahead" in note


@pytest.mark.parametrize("steps", [False, True])
def test_a_limit_appears_only_where_it_applies(steps):
    debt = pd.DataFrame({"date": ["2020-01-01", "2020-03-31"], "debt": [100, 110]}) if steps else 100
    found = limits(market, firmrisk.run(history(prices(120), asset_volatility=0.2, debt=debt)))
    assert ("Each debt figure" in found) == steps
    assert "funding cost" not in found
    assert "carbon" not in found


def test_a_valuation_alone_says_nothing_of_earthquakes_in_its_titles_or_limits():
    flows = pd.DataFrame({"year": range(2020, 2025), "cash_flow": [600, 640, 590, 610, 618]})
    run = firmrisk.run(study(valuation=VALUATION | {"history": flows}))
    assert [section.title for section in seismic.sections(run) if section.items] == [
        "Enterprise value",
        "Cash flow: the inputs",
    ]
