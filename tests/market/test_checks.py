"""Each check on the residuals passes on a sound history and fails on a planted fault."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.signal import lfilter
from support.market import by_name, history, prices, read

from firmrisk.data.study.settings import Thresholds
from firmrisk.inference.market.residuals import examine
from firmrisk.simulate.market.latent import Dynamics

DAYS = 750
TRUTH = Dynamics(np.array([0.2]), np.array([0.05]), np.zeros(1))
DATED = read(history(prices(DAYS))).history


def verdicts(shocks):
    found = replace(DATED, equity=prices(shocks=shocks, assets=200)["equity"].to_numpy())
    checks = by_name(examine(found, TRUTH, TRUTH, Thresholds(), 0.9).checks)
    return {name.removeprefix("market."): check.verdict for name, check in checks.items()}


FAULTS = {
    "volatility_level": lambda z, rng: 1.3 * z,
    "recent_volatility": lambda z, rng: z * np.where(np.arange(DAYS) < DAYS - 60, 1, 2),
    "largest_move": lambda z, rng: np.where(np.arange(DAYS) == 300, -7, z),
    "fat_tails": lambda z, rng: rng.standard_t(4, DAYS) / np.sqrt(2),
    "normality": lambda z, rng: np.where(rng.random(DAYS) < 0.4, 0, z),
    "autocorrelation": lambda z, rng: (z - 0.5 * np.roll(z, 1)) / np.sqrt(1.25),
    "volatility_clusters": lambda z, rng: z * np.where(np.arange(DAYS) // 50 % 2, 0.4, 1.35),
    "stationarity": lambda z, rng: lfilter([0.02], [1, -1], z),
}


def test_a_sound_history_passes_every_check():
    assert verdicts(np.random.default_rng(0).standard_normal(DAYS)) == dict.fromkeys(FAULTS, "pass")


@pytest.mark.parametrize("name", list(FAULTS))
def test_a_planted_fault_fails_its_check(name):
    rng = np.random.default_rng(0)
    assert verdicts(FAULTS[name](rng.standard_normal(DAYS), rng))[name] == "fail"


def test_sound_histories_seldom_raise_an_alarm():
    rng = np.random.default_rng(0)
    alarms = sum(set(verdicts(rng.standard_normal(DAYS)).values()) != {"pass"} for _ in range(100))
    assert alarms <= 4  # At the stated 1%, five or more would happen 3 times in 1,000.
