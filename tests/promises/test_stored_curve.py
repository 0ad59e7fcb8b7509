"""Default curves that releases fitted to synthetic histories keep giving their PDs. Never regenerate them."""

import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import firmrisk

STORED = Path(__file__).with_name("default_curve")
FIRMS = pd.DataFrame({"equity": [3000, 9000, 500], "debt": [9000, 4000, 2000], "equity_volatility": [0.6, 0.35, 0.9]})
INCOMES = [0.01, np.nan, -0.05]
LOG_LIKELIHOOD = -126.7002
PREDICTED = [[0.0231522, 0.007617, 0.0490302], [0.00538129, 0.000900997, 0.0156632], [0.107003, 0.0359728, 0.21026]]
PREDICTED_BY_YEAR = [[0.00568934, 0.0604381], [0.0271064, 0.168544]]


def test_it_predicts_what_it_did():
    found = firmrisk.load(STORED).predict(FIRMS.assign(rate=0.01, income=INCOMES))
    assert found[["mean", "lower", "upper"]].to_numpy() == pytest.approx(np.array(PREDICTED), rel=1e-4)


def test_it_scores_a_study():
    study = {
        "firm": {"name": "Test Foods", "money": "JPY million"},
        "market": {**FIRMS.iloc[0].to_dict(), "rate": 0.01, "horizon_years": 1},
        "default_curve": {"run": STORED, "features": {"income": INCOMES[0]}},
    }
    assert firmrisk.run(study).figures["calibrated.pd"].mean == pytest.approx(PREDICTED[0][0], rel=1e-4)


@pytest.mark.slow
def test_its_fit_opens_and_its_report_is_drawn_again(tmp_path):
    folder = shutil.copytree(STORED, tmp_path / "curve")
    idata = firmrisk.load(folder).idata("default_curve", groups=["log_likelihood"])
    assert idata["observed_data"]["defaulted"].size == 1800
    assert float(idata["log_likelihood"]["defaulted"].sum("row").mean()) == pytest.approx(LOG_LIKELIHOOD, rel=1e-6)
    assert "Default rate by distance to default" in firmrisk.report(folder).read_text("utf-8")


def test_a_curve_of_accounts_and_years_from_release_0_3_predicts_what_it_did():
    run = firmrisk.load(STORED.with_name("curves") / "accounts_0.3")
    sheet = {"assets": 100, "cash": [20, 2], "current_liabilities": 30, "total_liabilities": [40, 95]}
    firms = pd.DataFrame({**sheet, "net_income": [6, -3], "sales": 100, "variable_costs": 70})
    found = [run.predict(firms, year=year)["mean"].tolist() for year in (1, 3)]
    assert np.array(found) == pytest.approx(np.array(PREDICTED_BY_YEAR), rel=1e-4)
