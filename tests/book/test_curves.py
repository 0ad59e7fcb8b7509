"""Firms whose PDs come from a default curve: the shared draw, the cycle, the years ahead, and a firm that stopped."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from support import ledgers
from support.curves import defaults, stated_curve
from support.studies import written

import firmrisk
from firmrisk.data.runs.curve import curve_file, read_curve
from firmrisk.reports.summary import summary
from firmrisk.workflows import portfolio

SNAPSHOT = {"equity": 3000, "debt": 9000, "equity_volatility": 0.6, "rate": 0.01}
FEW_DRAWS = {"chains": 1, "draws": 200, "precision": 0.5}


def test_a_book_takes_the_curves_yearly_hazards_and_shared_draw_but_not_its_period_effect(tmp_path, monkeypatch):
    monkeypatch.setattr(portfolio, "with_report", lambda run, clock: run)
    path = stated_curve(tmp_path / "curve.npz", defaults(), features=())
    curve = read_curve(path.read_bytes(), "")
    later = curve.coefficients.copy()
    later[:, :, 0] -= 1
    two_years = {
        "coefficients": np.hstack([curve.coefficients, later]),
        "period_effects": curve.period_effects[:, [0, 0]],
    }
    path.write_bytes(curve_file(replace(curve, **two_years)))
    firm = {"money": "USD", "exposure": 1, "maturity_years": 3.5}
    template = {"firm": firm, "market": {"horizon_years": 1}, "default_curve": {"run": "curve.npz"}, "run": FEW_DRAWS}
    template["scenarios"] = {"fall": {"market": {"equity": 1500}}}
    table = pd.DataFrame({"firm": range(50), **SNAPSHOT})
    book = firmrisk.portfolio(table, tmp_path / "book", template=written(template, tmp_path))

    listed = pd.read_csv(tmp_path / "book/portfolio.csv").query("firm == 0").set_index("figure")
    first, both = listed.loc["calibrated.pd"], listed.loc["calibrated.pd_year_2"]
    expected, lifetime = (book.figures[f"portfolio.{name}"] for name in ("expected_loss", "lifetime_expected_loss"))
    for field, tolerance in (("plug_in", 1e-9), ("mean", 0.01)):
        hazard = (both[field] - first[field]) / (1 - first[field])
        whole = 1 - (1 - both[field]) * (1 - hazard) * (1 - hazard / 2)
        assert getattr(lifetime, field) == pytest.approx(50 * whole, rel=tolerance)
    assert lifetime.lower < lifetime.mean < lifetime.upper
    assert book.scenarios["fall"].differences["portfolio.lifetime_expected_loss"].lower > 0
    # The firm's own SD holds a period effect of 0.3 in the log odds. What is left does not average out over firms.
    shared = np.sqrt((first["sd"] / first["mean"]) ** 2 - np.var(curve.period_effects) * (1 - first["mean"]) ** 2)
    assert 0.03 < expected.sd / expected.mean < 1.5 * shared < first["sd"] / first["mean"]


@pytest.mark.slow
def test_a_ledger_counts_by_its_calibrated_pd_and_one_that_has_stopped_as_in_default(tmp_path, caplog):
    orders = ledgers.steady_orders(8, 30, np.random.default_rng(0))
    lines = pd.concat([ledgers.ledger(orders).assign(of="a"), ledgers.ledger(orders[:, :22]).assign(of="b")])
    template = ledgers.study(lines, {"chains": 2, "draws": 100, "tune": 200, "precision": 0.5}, as_of="2017-06")
    table = pd.DataFrame({"firm": ["Trading", "Stopped"], "orders.ledger.where.of": ["a", "b"], "exposure": [100, 7]})
    book = firmrisk.portfolio(table, tmp_path / "book", template=written(template, tmp_path), workers=1)

    own = pd.read_csv(tmp_path / "book/portfolio.csv").set_index(["firm", "figure"])["mean"]["Trading"]
    parts = pd.read_csv(tmp_path / "book/contributions.csv").set_index("firm")
    assert parts["pd"].tolist() == pytest.approx([own["calibrated.pd"], 1])
    assert parts["lifetime_expected_loss"]["Trading"] == pytest.approx(
        50 * (own["calibrated.pd_year_2"] + own["calibrated.pd_year_3"]), rel=0.1
    )
    assert book.figures["portfolio.var_99"].lower >= 7
    checks = {check.name: check for check in book.checks}
    assert (checks["portfolio.trading"].verdict, checks["portfolio.trading"].message[-8:]) == ("fail", "Stopped.")

    alone = firmrisk.load(next((tmp_path / "book/firms").glob("Trading-*")))
    warned = [check.name for check in alone.checks if check.verdict != "pass"]
    assert warned
    assert all("Trading" in checks[f"firms.{name}"].message for name in warned)
    assert set(alone.exhibits["calibrated_origin"]["sentence"]) < set(book.exhibits["firm_limits"]["limit"])
    assert book.results["portfolio"]["dates"] == ["2017-06", "2017-06"]
    summary(book, "ja")
    assert "no Japanese yet" not in caplog.text
