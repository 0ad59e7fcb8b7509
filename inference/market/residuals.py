"""Does a random walk with one volatility describe the assets? Predictive checks and tests on the daily residuals.

Given the parameters, the residuals of a replicated history are independent standard normals. So each predictive
p-value is the posterior mean of an exact tail probability, and no replicate has to be simulated.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import asdict, dataclass

import numpy as np
import pandas as pd
from scipy import stats

from firmrisk.data.inputs.market.series import History
from firmrisk.data.parameters import Array
from firmrisk.data.runs.results import Check, Findings, grade
from firmrisk.data.study.settings import Thresholds
from firmrisk.simulate.market.latent import Dynamics, forecasts

RECENT_DAYS = 60
FEWEST_FOR_TESTS = 50
"""With fewer returns the large-sample laws of the residual tests do not hold."""
LAGS = 10


@dataclass(frozen=True)
class Test:
    """One statistic, with the range in which the model expects it where that is known."""

    name: str
    test: str
    statistic: float
    p: float
    finding: str
    advice: str
    lower: float | None = None
    upper: float | None = None


def examine(history: History, draws: Dynamics, point: Dynamics, thresholds: Thresholds, interval: float) -> Findings:
    """The checks, with the residuals at the point estimate and the table of the tests."""
    series = history.series
    z = forecasts(series, point).residual[:, 0]
    if len(z) < 2 or not np.ptp(z):
        return Findings()
    tests = list(_predictive(history, forecasts(series, draws).residual, interval))
    checks, notes = [], []
    if len(z) >= FEWEST_FOR_TESTS:
        tests += _residual_tests(z, noise=bool(point.noise.any()))
    else:
        notes.append(f"With {len(z)} returns, fewer than {FEWEST_FOR_TESTS}, the residual tests are not made.")
    rows = []
    for test in tests:
        p = min(test.p * len(tests), 1.0)
        verdict = grade(warn=p < thresholds.warn_p, fail=p < thresholds.fail_p)
        message = f"{test.finding} ({_p(p)}, allowing for {len(tests)} tests)."
        checks.append(Check(f"market.{test.name}", verdict, message, p, thresholds.warn_p, test.advice, "fit"))
        rows.append({**asdict(test), "p": p, "verdict": verdict})
    if len(z) >= FEWEST_FOR_TESTS:
        check, row = _dickey_fuller(z)
        checks.append(check)
        rows.append(row)
    days = [history.label(day) if history.dated else float(history.when[day]) for day in series.counted]
    exhibits = {
        "market_residuals": pd.DataFrame({"when": days, "residual": z}),
        "market_tests": pd.DataFrame(rows)[["test", "statistic", "lower", "upper", "p", "verdict"]],
    }
    return Findings(tuple(checks), tuple(notes), exhibits)


def _p(p: float) -> str:
    return f"p = {p:.2g}" if p >= 1e-6 else "p < 1e-06"


def _predictive(history: History, z: Array, interval: float) -> Iterator[Test]:
    ends = np.array([1 - interval, 1 + interval]) / 2
    spans = [("volatility_level", "all", len(z), "The volatility in use does not suit these prices. Refit it.")]
    if len(z) >= 2 * RECENT_DAYS:
        advice = "The volatility has moved, and the PD rests on its average. Compare a shorter market.window."
        spans.append(("recent_volatility", "the last", RECENT_DAYS, advice))
    for name, which, days, advice in spans:
        squares = (z[-days:] ** 2).sum(axis=0)
        p = 2 * min(stats.chi2.cdf(squares, days).mean(), stats.chi2.sf(squares, days).mean())
        ratio = float(np.sqrt(squares / days).mean())
        finding = f"Over {which} {days:,} returns the assets moved {ratio:.2f} times as much as the model expects"
        test = f"Predictive: size of {which} {days:,} returns"
        yield Test(name, test, ratio, p, finding, advice, *np.sqrt(stats.chi2.ppf(ends, days) / days))
    largest = np.abs(z).max(axis=0)
    day = history.label(history.series.counted[np.abs(z.mean(axis=1)).argmax()])
    yield Test(
        "largest_move",
        "Predictive: largest move, in SDs",
        float(largest.mean()),
        float(stats.binom.sf(0, len(z), 2 * stats.norm.sf(largest)).mean()),
        f"The largest move of the assets, on {day}, was {largest.mean():.1f} standard deviations",
        "See that the price of that day is right. If it is, the assets can jump, and a small PD is likely too low.",
        *stats.norm.ppf((1 + ends ** (1 / len(z))) / 2),
    )


def _residual_tests(z: Array, noise: bool) -> Iterator[Test]:
    kurtosis = float(stats.kurtosis(z, fisher=False))
    yield Test(
        "fat_tails",
        "Kurtosis (Anscombe-Glynn)",
        kurtosis,
        stats.kurtosistest(z, alternative="greater").pvalue,
        f"The assets' returns have a kurtosis of {kurtosis:.1f}, where a normal law has 3",
        f"The tails are fat, as most shares' are. The volatility's interval should be about "
        f"{np.sqrt((kurtosis - 1) / 2):.1f} times as wide, and a small PD is likely too low: use it to rank firms, "
        "and map the distance to observed default rates.",
    )
    ks = stats.kstest((z - z.mean()) / z.std(), "norm")
    yield Test(
        "normality",
        "Kolmogorov-Smirnov",
        ks.statistic,
        ks.pvalue,
        f"The residuals' distribution is at most {ks.statistic:.3f} from a normal one, by Kolmogorov-Smirnov",
        "Look for stale prices and for jumps. N(d2) rests on normal returns.",
    )
    remedy = "Use weekly prices." if noise else "If it is negative, set market.noise = true; or use weekly prices."
    yield Test(
        "autocorrelation",
        f"Ljung-Box, {LAGS} lags",
        *_ljung_box(z, "the residuals"),
        f"Returns that depend on one another do not scale to the horizon as the model has them. {remedy}",
    )
    yield Test(
        "volatility_clusters",
        f"Ljung-Box on sizes, {LAGS} lags",
        *_ljung_box(np.abs(z - z.mean()), "the sizes of the moves"),  # Sizes keep to its null law better than squares.
        "Calm and wild spells alternate, so the PD depends on the period chosen. Try another market.window.",
    )


def _ljung_box(values: Array, what: str) -> tuple[float, float, str]:
    """The statistic, its p-value, and the finding in words."""
    from statsmodels.tsa.stattools import acf, q_stat

    correlations = acf(values, nlags=LAGS)[1:]
    statistic, p = (float(each[-1]) for each in q_stat(correlations, len(values)))
    lag = int(np.abs(correlations).argmax())
    finding = (
        f"Ljung-Box over {LAGS} lags of {what} is {statistic:.1f}, where about {LAGS} is expected; "
        f"the strongest correlation is {correlations[lag]:.2f}, at lag {lag + 1}"
    )
    return statistic, p, finding


def _dickey_fuller(z: Array) -> tuple[Check, dict[str, object]]:
    """Its null is the fault, a unit root, so here a small p-value passes."""
    from statsmodels.tsa.adfvalues import mackinnonp

    fit = stats.linregress(z[:-1], np.diff(z))
    statistic = fit.slope / fit.stderr
    p, level = float(mackinnonp(statistic)), 0.05
    verdict = grade(warn=p > level / 5, fail=p > level)
    outcome = "rejects" if verdict == "pass" else "does not clearly reject"
    message = f"Dickey-Fuller {outcome} a unit root in the residuals ({_p(p)})."
    advice = "The returns themselves wander. Are the prices smoothed or interpolated? Use traded ones."
    row = {"test": "Dickey-Fuller (a small p passes)", "statistic": statistic, "p": p, "verdict": verdict}
    return Check("market.stationarity", verdict, message, p, level / 5, advice, "fit"), row
