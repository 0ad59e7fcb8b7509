"""The real-ledger model, fitted, through the other commands."""

import numpy as np
import pandas as pd
import pytest
from support import ledgers
from support.studies import written

import firmrisk
from firmrisk.data.study.orders import DEPARTURES

pytestmark = [pytest.mark.xdist_group("order-fits"), pytest.mark.slow]
SHORT = {"chains": 2, "draws": 150, "tune": 200, "paths": 20_000}
ORDERS = ledgers.churning_orders(15, 30, np.random.default_rng(0))


def study(orders=ORDERS, run=SHORT, **keys):
    return ledgers.study(ledgers.ledger(orders), run, min_customers=4, min_share=0.3, **keys)


def test_monitor_shows_the_pd_rising_as_the_orders_fall():
    run = firmrisk.monitor(study(ORDERS * np.append(np.ones(27), [0.6, 0.4, 0.2])), "2017-03")
    months = run.exhibits["monitor"].query("figure == 'orders.pd' and calibration == 'fixed'")
    assert months["mean"].iloc[-1] > 2 * months["mean"].iloc[0]
    assert run.exhibits["orders.pd_and_orders"]["correlation"].max() < -0.7
    assert "The paper found -0.79" in run.files["report.html"].decode()


def test_validate_calibrates_both_blocks_and_shows_each_of_the_papers_conventions_alone():
    run = firmrisk.validate(study(sales_lag=2))
    verdicts = {check.name: check.verdict for check in run.checks}
    assert [verdicts[f"orders.{name}.sbc"] for name in ("arrivals", "amounts")] == ["pass", "pass"]
    assert {"orders.out_of_time", "orders.challenger", "orders.conventions"} <= verdicts.keys()
    rivals = run.exhibits["rivals"].query("figure == 'orders.pd'").set_index("rival")
    effects = (rivals["theirs"] - rivals["ours"]).abs().filter(like="only ")
    assert len(effects) == len(DEPARTURES) - 1
    # The paper's ratio has no closure value, and of the rest only the perpetuity changes how far the value swings.
    assert list(effects.nlargest(2).index) == [
        f"only {DEPARTURES[each]}" for each in ("book_ratio", "one_month_perpetuity")
    ]


def test_a_book_holds_the_joint_firm_whose_carbon_adds_to_the_pd_from_orders(tmp_path):
    joint = study() | {"carbon": {"emissions": 20_000, "price": 10_000}}
    firmrisk.portfolio([written(joint, tmp_path / "firm")], tmp_path / "book", workers=1)
    means = pd.read_csv(tmp_path / "book" / "portfolio.csv").set_index("figure")["mean"]
    assert means["firm.pd"] > 1.2 * means["orders.pd"] > 0
    assert means["firm.enterprise_value"] < means["orders.enterprise_value"]
