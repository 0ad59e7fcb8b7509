"""The paper's tests of the amount model (its footnotes 7 and 9), on each series' residuals."""

from __future__ import annotations

from collections.abc import Mapping
from functools import lru_cache

import numpy as np
import pandas as pd
from scipy import stats

from firmrisk.data.inputs.orders.names import some
from firmrisk.data.parameters import Array, stream
from firmrisk.data.results import Check, Findings
from firmrisk.data.study.settings import Thresholds
from firmrisk.data.vetted.orders.book import Book
from firmrisk.inference.evidence.significance import dickey_fuller, judge, lilliefors, ljung_box, p_text, upper_p
from firmrisk.inference.orders.paper.replicas import track
from firmrisk.simulate.orders.paper.laws import AmountLaw

LEAST_ORDERS = 12
REMARK_SHARE = 0.1
"""A fault in customers who hold less than this share of recent orders is told, and draws no warning."""
_TESTS = {
    # The column that is judged, the test's name, what it finds when it passes and when not, and what to do.
    "dickey_fuller": (
        "wandering_p",
        "Dickey-Fuller",
        "No series' residuals wander like a random walk",
        "The residuals wander, with no unit root rejected, for",
        "The model misses a trend or a lasting change in these customers' orders.",
    ),
    "kolmogorov_smirnov": (
        "kolmogorov_smirnov_p",
        "Kolmogorov-Smirnov",
        "The residuals are consistent with the distribution assumed",
        "The residuals do not have the distribution assumed for",
        "Look at these customers' charts. The tails of their simulated orders may be wrong, and with them the PD.",
    ),
    "ljung_box": (
        "ljung_box_p",
        "Ljung-Box",
        "No autocorrelation is left in the residuals",
        "Autocorrelation is left in the residuals of",
        "Their orders follow a pattern that the model lacks, so the spread of a year's total is misjudged.",
    ),
}


@lru_cache(maxsize=256)
def _ljung_box_null(count: int) -> Array:
    """By simulation: in short series the chi-square's tail is several times too thin at these p-values."""
    return ljung_box(stream(0, "ljung_box", count).normal(size=(4000, count)))


def series_tests(z: Array, *, fitted: bool) -> dict[str, float]:
    """P-values for standardised residuals. Where their mean and SD were ``fitted``, the test is Lilliefors'.

    Dickey-Fuller's null is the fault, and a short series may not reject it for want of power. So it counts
    against the model only as far as the first autocorrelation is also significant: ``wandering_p``.
    """
    normal = lilliefors(z)[1] if fitted else stats.kstest(z, "norm").pvalue
    unit_root = dickey_fuller(z)[1]
    linked = stats.pearsonr(z[1:], z[:-1], alternative="greater").pvalue
    return {
        "dickey_fuller_p": unit_root,
        "wandering_p": float(linked) if unit_root > 0.05 else 1.0,
        "kolmogorov_smirnov_p": float(normal),
        "ljung_box_p": upper_p(float(ljung_box(z)), _ljung_box_null(len(z))),
    }


def standardised(law: AmountLaw, book: Book) -> dict[str, Array]:
    """Each series' residuals over sigma, averaged over the draws. A series whose amount never varies has none."""
    found = {}
    for series in np.flatnonzero(book.orders.any(axis=1) & law.sigma.all(axis=0)).tolist():
        followed = track(law, book, series)
        if np.ptp(followed.logs) > 0:
            z = ((followed.logs - followed.expected) / law.sigma[:, series, np.newaxis]).mean(axis=0)
            found[book.series[series]] = z[followed.explained[0]]
    return found


def residual_tests(
    residuals: Mapping[str, Array], book: Book, thresholds: Thresholds, hint: str = "", *, fitted: bool
) -> Findings:
    """One check for each test, allowing for the number of series tested. ``hint`` is added to the advice."""
    rows = [
        {"series": label, "orders": len(z), "share": share, **series_tests(z, fitted=fitted)}
        for label, share in zip(book.series, book.recent_shares, strict=True)
        if len(z := residuals.get(label, np.zeros(0))) >= LEAST_ORDERS and min(np.ptp(z[1:]), np.ptp(z[:-1])) > 1e-9
    ]
    if not rows:
        return Findings(notes=(f"No series has {LEAST_ORDERS} varying orders, so no residuals were tested.",))
    table, checks = pd.DataFrame(rows), []
    for name, (column, title, sound, faulty, advice) in _TESTS.items():
        found = judge(table[column].to_numpy(), table["share"].to_numpy(), thresholds)
        worst = table.iloc[found.rejected]
        lead = f"{faulty} {some(list(worst['series']))}, with {worst['share'].sum():.0%} of recent orders"
        title = "Lilliefors" if fitted and name == "kolmogorov_smirnov" else title
        message = f"{lead if found.rejected else sound} ({title}, {p_text(found.p)} allowing for {len(table)} series)."
        verdict = found.verdict
        if found.rejected and worst["share"].sum() < REMARK_SHARE:
            verdict = "pass"
            message += " That is a small part of the orders."
        checks.append(Check(f"orders.{name}", verdict, message, found.p, thresholds.warn_p, advice + hint, "fit"))
    return Findings(tuple(checks), exhibits={"orders.residual_tests": table.drop(columns="wandering_p")})
