"""What the other scripts run in the peers' environments. Each function warms its package up, then times one job."""

import time
import warnings

import numpy as np

warnings.simplefilter("ignore")


def _timed(job, warm_up):
    warm_up()
    start = time.perf_counter()
    answer = job()
    return {"seconds": time.perf_counter() - start, "volatility": np.asarray(answer, dtype=float).tolist()}


def _firm_by_firm(solve, firms):
    """Both peers loop over firms themselves, and one firm's exception would end a whole batch."""

    def one(firm):
        try:
            return solve(*firm)
        except Exception:
            return np.nan

    return _timed(lambda: [one(firm) for firm in firms], lambda: solve(3.0, 10.0, 0.8, 0.05))


def merton_snapshots(firms):
    from merton.calibration.jmr_iterative import jmr_iterative

    def solve(equity, debt, volatility, rate):
        return jmr_iterative(equity=equity, equity_vol=volatility, debt=debt, rf=rate, T=1.0).asset_vol

    return _firm_by_firm(solve, firms)


def financepy_snapshots(firms):
    from financepy.models.merton_firm_mkt import MertonFirmMkt

    def solve(equity, debt, volatility, rate):
        return MertonFirmMkt(equity, debt, 1.0, rate, rate, volatility).asset_vol()[0]

    return _firm_by_firm(solve, firms)


def merton_duan(equity, debt, rate, survivorship):
    from merton.calibration.duan_mle import duan_mle

    def fit(prices):
        terms = {"debt": debt, "rf": rate, "T": 1.0, "survivor_bias_correction": survivorship}
        return duan_mle(equity_series=np.array(prices), **terms).asset_vol

    return _timed(lambda: fit(equity), lambda: fit(equity[:40]))


def garch_forecasts(histories, days=252, paths=2000):
    """GARCH(1, 1) with t errors and a constant mean: the quantiles of the volatility realised over the next days."""
    from arch.univariate import GARCH, ConstantMean, StudentsT

    found = []
    for number, returns in enumerate(histories):
        model = ConstantMean(100 * np.array(returns), volatility=GARCH(), distribution=StudentsT(seed=number))
        forecast = model.fit(disp="off").forecast(horizon=days, method="simulation", simulations=paths)
        realised = np.sqrt(((forecast.simulations.values[-1] / 100) ** 2).sum(axis=1))
        found.append(dict(zip(("lower", "median", "upper"), np.quantile(realised, [0.05, 0.5, 0.95]), strict=True)))
    return found
