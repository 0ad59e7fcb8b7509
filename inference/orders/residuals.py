"""The paper's tests of the amount model (its footnotes 7 and 9), on each series' residuals."""

from __future__ import annotations

from functools import lru_cache

import numpy as np
import pandas as pd
from scipy import stats
from statsmodels.tsa.adfvalues import mackinnonp

from firmrisk.data.inputs.orders.book import Book
from firmrisk.data.inputs.orders.laws import AmountLaw
from firmrisk.data.inputs.orders.names import some
from firmrisk.data.parameters import Array, stream
from firmrisk.data.runs.results import Check, Findings
from firmrisk.data.study.settings import Thresholds
from firmrisk.inference.evidence.significance import judge, ljung_box, p_text, upper_p
from firmrisk.inference.orders.prediction import track

LEAST_ORDERS = 12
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
        "The residuals are consistent with the normal shocks assumed",
        "The residuals are not the normal shocks assumed for",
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


def series_tests(z: Array) -> dict[str, float]:
    """P-values for standardised residuals.

    Dickey-Fuller's null is the fault, and a short series may not reject it for want of power. So it counts
    against the model only as far as the first autocorrelation is also significant: ``wandering_p``.
    """
    change = stats.linregress(z[:-1], np.diff(z))
    unit_root = float(mackinnonp(change.slope / max(change.stderr, 1e-12)))
    linked = stats.pearsonr(z[1:], z[:-1], alternative="greater").pvalue
    return {
        "dickey_fuller_p": unit_root,
        "wandering_p": float(linked) if unit_root > 0.05 else 1.0,
        "kolmogorov_smirnov_p": float(stats.kstest(z, "norm").pvalue),
        "ljung_box_p": upper_p(float(ljung_box(z)), _ljung_box_null(len(z))),
    }


def standardised(law: AmountLaw, book: Book, series: int) -> Array | None:
    """A series' residuals over sigma, averaged over the draws; ``None`` if they are too few or never vary."""
    if not book.orders[series].any() or not law.sigma[:, series].all():
        return None
    followed = track(law, book, series)
    z = (followed.residuals / law.sigma[:, series, np.newaxis]).mean(axis=0)[followed.explained[0]]
    varies = np.ptp(followed.logs) > 0 and len(z) >= LEAST_ORDERS and min(np.ptp(z[1:]), np.ptp(z[:-1])) > 1e-9
    return z if varies else None


def residual_tests(law: AmountLaw, book: Book, thresholds: Thresholds, hint: str = "") -> Findings:
    """One check for each test, allowing for the number of series tested. ``hint`` is added to the advice."""
    rows = [
        {"series": label, "orders": len(z), "share": share, **series_tests(z)}
        for series, (label, share) in enumerate(zip(book.series, book.recent_shares, strict=True))
        if (z := standardised(law, book, series)) is not None
    ]
    if not rows:
        return Findings(notes=(f"No series has {LEAST_ORDERS} varying orders, so no residuals were tested.",))
    table, checks = pd.DataFrame(rows), []
    for name, (column, title, sound, faulty, advice) in _TESTS.items():
        found = judge(table[column].to_numpy(), table["share"].to_numpy(), thresholds)
        worst = table.iloc[found.rejected]
        lead = f"{faulty} {some(list(worst['series']))}, with {worst['share'].sum():.0%} of recent orders"
        message = f"{lead if found.rejected else sound} ({title}, {p_text(found.p)} allowing for {len(table)} series)."
        checks.append(Check(f"orders.{name}", found.verdict, message, found.p, thresholds.warn_p, advice + hint, "fit"))
    return Findings(tuple(checks), exhibits={"orders.residual_tests": table.drop(columns="wandering_p")})
