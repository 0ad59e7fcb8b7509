"""Default rates that release 0.3 fitted to a synthetic history keep their figures. Never regenerate them."""

import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import firmrisk
from firmrisk.toolkit.rates_fit import stored_job

STORED = Path(__file__).with_name("default_rates")
PREDICTED = [[0.00566132, 0.0, 0.016], [0.04550026, 0.01, 0.1]]
LOG_LIKELIHOOD = -39.257537


def test_they_predict_what_they_did():
    run = firmrisk.load(STORED)
    found = run.predict(pd.DataFrame({"grade": ["G2", "G3"], "obligors": [1000, 400]}))
    assert found[["mean", "lower", "upper"]].to_numpy() == pytest.approx(np.array(PREDICTED), rel=1e-5)
    assert float(run.draws("default_rates.G2.pd").mean()) == pytest.approx(0.00643493, rel=1e-5)


@pytest.mark.slow
def test_their_fit_opens_and_their_report_is_drawn_again(tmp_path):
    folder = shutil.copytree(STORED, tmp_path / "rates")
    run = firmrisk.load(folder)
    posterior = run.idata("default_rates", groups=[])["posterior"]
    draws = {name: each.to_numpy().reshape(200, *each.shape[2:]) for name, each in posterior.items()}
    assert stored_job(run).block.log_likelihood(draws).sum(axis=1).mean() == pytest.approx(LOG_LIKELIHOOD, rel=1e-6)
    assert "The factor through time" in firmrisk.report(folder).read_text("utf-8")
