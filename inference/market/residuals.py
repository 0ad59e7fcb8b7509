"""Does the model describe the assets' returns? Predictive checks and tests on the daily residuals.

A residual is a return's place in its forecast from the days before, as a normal score.
Given the parameters, the residuals of a replicated history are independent standard normals. So each predictive
p-value is the posterior mean of an exact tail probability, and no replicate has to be simulated.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import asdict, dataclass

import numpy as np
import pandas as pd
from scipy import stats

from firmrisk.data.parameters import Array
from firmrisk.data.results import Check, Findings, Remark, grade
from firmrisk.data.study.settings import Thresholds
from firmrisk.data.vetted.market import History, Series
from firmrisk.inference.evidence.significance import autocorrelations, dickey_fuller, lilliefors, ljung_box, p_check
from firmrisk.simulate.market import latent
from firmrisk.simulate.market.changing import filtering
from firmrisk.simulate.market.changing.process import Process
from firmrisk.simulate.market.latent import Dynamics

RECENT_DAYS = 60
FEWEST_FOR_TESTS = 50
"""With fewer returns the large-sample laws of the residual tests do not hold."""
LAGS = 10
_USE_CHANGING = 'Set market.volatility_model = "changing", which has fat tails and a volatility that moves.'
_OF_ONE_VOLATILITY = ("recent_volatility", "largest_move", "fat_tails", "normality", "volatility_clusters")
"""The tests whose rejection of the constant model speaks for the changing one."""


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


def _residuals(series: Series, law: Dynamics | Process) -> Array:
    return filtering.residuals(series, law) if isinstance(law, Process) else latent.forecasts(series, law).residual


def examine(
    history: History, draws: Dynamics | Process, point: Dynamics | Process, thresholds: Thresholds, interval: float
) -> Findings:
    """The checks, with the residuals at the point estimate and the table of the tests."""
    series = history.series
    if len(series.counted) < 2 or not np.ptp(z := _residuals(series, point)[:, 0]):
        return Findings()
    tests = list(_predictive(history, _residuals(series, draws), interval))
    remarks: list[Remark] = []
    if len(z) >= FEWEST_FOR_TESTS:
        tests += _residual_tests(z, point)
    else:
        remarks.append(f"With {len(z)} returns, fewer than {FEWEST_FOR_TESTS}, the residual tests are not made.")
    rows = []
    for test in tests:
        p = min(test.p * len(tests), 1.0)
        message = f"{test.finding} Allowing for {len(tests)} tests, {_p(p)}."
        constant = isinstance(point, Dynamics) and test.name in _OF_ONE_VOLATILITY
        advice = f"{test.advice} {_USE_CHANGING}" if constant else test.advice
        check = p_check(f"market.{test.name}", p, message, advice, thresholds)
        remarks.append(check)
        rows.append({**asdict(test), "p": p, "verdict": check.verdict})
    if len(z) >= FEWEST_FOR_TESTS:
        check, row = _stationarity(z)
        remarks.append(check)
        rows.append(row)
    days = [history.label(day) if history.dated else float(history.when[day]) for day in series.counted]
    table = pd.DataFrame(rows)[["test", "statistic", "lower", "upper", "p", "verdict"]]
    return Findings.of(*remarks, market_residuals=pd.DataFrame({"when": days, "residual": z}), market_tests=table)


def _p(p: float) -> str:
    return f"p = {p:.2g}" if p >= 1e-6 else "p < 1e-06"


def _predictive(history: History, z: Array, interval: float) -> Iterator[Test]:
    ends = np.array([1 - interval, 1 + interval]) / 2
    spans = [("volatility_level", len(z), "The volatility in use does not suit these prices. Refit it.")]
    if len(z) >= 2 * RECENT_DAYS:
        advice = "The volatility has lately moved further than the model allows. Compare a shorter market.window."
        spans.append(("recent_volatility", RECENT_DAYS, advice))
    for name, days, advice in spans:
        squares = (z[-days:] ** 2).sum(axis=0)
        p = 2 * min(stats.chi2.cdf(squares, days).mean(), stats.chi2.sf(squares, days).mean())
        ratio = float(np.sqrt(squares / days).mean())
        which = "all" if name == "volatility_level" else "the last"
        finding = f"Over {which} {days:,} returns the residuals are {ratio:.2f} times as large as the model expects."
        test = f"Predictive: size of {which} {days:,} residuals"
        yield Test(name, test, ratio, p, finding, advice, *np.sqrt(stats.chi2.ppf(ends, days) / days))
    largest = np.abs(z).max(axis=0)
    day = history.label(history.series.counted[np.abs(z.mean(axis=1)).argmax()])
    yield Test(
        "largest_move",
        "Predictive: largest residual",
        float(largest.mean()),
        float(stats.binom.sf(0, len(z), 2 * stats.norm.sf(largest)).mean()),
        f"The largest residual, on {day}, is as rare as {largest.mean():.1f} standard deviations of a normal law.",
        "See that the price of that day is right. If it is, the assets can jump, and a small PD is likely too low.",
        *stats.norm.ppf((1 + ends ** (1 / len(z))) / 2),
    )


def _residual_tests(z: Array, law: Dynamics | Process) -> Iterator[Test]:
    kurtosis = float(stats.kurtosis(z, fisher=False))
    yield Test(
        "fat_tails",
        "Kurtosis (Anscombe-Glynn)",
        kurtosis,
        stats.kurtosistest(z, alternative="greater").pvalue,
        f"The residuals have a kurtosis of {kurtosis:.1f}, where a normal law has 3.",
        "The tails are fatter than the model's, so its intervals are too narrow and a small PD is likely too low.",
    )
    distance, p = lilliefors(z)
    yield Test(
        "normality",
        "Kolmogorov-Smirnov (Lilliefors)",
        distance,
        p,
        f"The residuals' distribution is at most {distance:.3f} from the nearest normal one, by Lilliefors' test.",
        "Look for stale prices and for jumps.",
    )
    advice = "Returns that depend on one another do not scale to the horizon as the model has them. Use weekly prices."
    if isinstance(law, Dynamics) and not law.noise.any():
        advice += " If the correlation is negative, market.noise = true allows for it."
    yield _dependence("autocorrelation", "Ljung-Box", "residuals", z, advice)
    sizes = np.abs(z - z.mean())  # They keep to the test's null law better than squares.
    advice = "Calm and wild spells alternate more than the model allows, so the PD depends on the period chosen."
    yield _dependence("volatility_clusters", "Ljung-Box on sizes", "residuals' sizes", sizes, advice)


def _dependence(name: str, test: str, subject: str, values: Array, advice: str) -> Test:
    statistic, correlations = float(ljung_box(values, LAGS)), autocorrelations(values, LAGS)
    strongest = int(np.abs(correlations).argmax())
    finding = (
        f"Ljung-Box over {LAGS} lags of the {subject} is {statistic:.1f}, where about {LAGS} is expected; "
        f"the strongest correlation is {correlations[strongest]:.2f}, at lag {strongest + 1}."
    )
    return Test(name, f"{test}, {LAGS} lags", statistic, float(stats.chi2.sf(statistic, LAGS)), finding, advice)


def _stationarity(z: Array) -> tuple[Check, dict[str, object]]:
    """Its null is the fault, a unit root, so here a small p-value passes."""
    (statistic, p), level = dickey_fuller(z), 0.05
    verdict = grade(warn=p > level / 5, fail=p > level)
    finding = "rejects" if verdict == "pass" else "does not clearly reject"
    message = f"Dickey-Fuller {finding} a unit root in the residuals ({_p(p)})."
    advice = "The returns themselves wander. Are the prices smoothed or interpolated? Use traded ones."
    row = {"test": "Dickey-Fuller (a small p passes)", "statistic": statistic, "p": p, "verdict": verdict}
    return Check("market.stationarity", verdict, message, p, level / 5, advice, "fit"), row
