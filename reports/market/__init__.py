"""The report's sections on the share-price model: its `results`, and its `fit`."""

from __future__ import annotations

from firmrisk.data.runs.run import Run
from firmrisk.reports.market import fit, results
from firmrisk.reports.page import Bullets, Section


def sections(run: Run) -> list[Section]:
    """None where the study has ``[carbon]`` alone."""
    if "market_basis" not in run.exhibits:
        return []
    return [
        Section("PD from the share price", "results", results.market(run)),
        Section("Under the carbon price", "results", results.carbon(run)),
        Section("Does the share-price model fit?", "fit", fit.evidence(run)),
        Section("Limits of the share-price model", "limits", [Bullets(_limits(run))]),
    ]


def _limits(run: Run) -> list[str]:
    volatility = (
        "The assets follow a random walk with one volatility and no jumps, so a small PD is usually too low. "
        "The interval spans the parameters of this model, not the choice of model."
    )
    if "market_volatility" in run.exhibits:
        volatility = (
            "How far the volatility can move rests mostly on priors that were tuned on large US shares, and it moves "
            "independently of the price. Valuing the shares at the expected volatility is an approximation."
        )
    limits = [volatility, "All the debt falls due at once, and the firm pays no dividends or coupons before then."]
    if "carbon.pd" in run.figures:
        limits.append(
            "The share price is taken to hold none of the cost of carbon, and the firm to pass none of it on. "
            "If either is untrue, the PD under the carbon price overstates its effect."
        )
    if "market_path" in run.exhibits and run.exhibits["market_path"]["debt"].nunique() > 1:
        limits.append("Each debt figure counts from its date, which may be earlier than the market could know it.")
    return limits
