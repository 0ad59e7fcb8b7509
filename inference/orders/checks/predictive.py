"""Posterior predictive checks: does the ledger look like those that the model makes?"""

from __future__ import annotations

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from firmrisk.data.parameters import Array
from firmrisk.data.results import Check, Findings
from firmrisk.data.study.settings import Thresholds
from firmrisk.inference.evidence.significance import judge, p_text, two_sided_p
from firmrisk.inference.orders.paper.replicas import Replicas

LEAST_PAIRS = 10


def amount_statistics(replicas: Replicas) -> dict[str, Array]:
    """Each statistic for the real ledger and then for each replica, averaged over the series."""
    found: dict[str, list[Array]] = {}
    scaled, changed = np.zeros(replicas.logs.shape), np.zeros(replicas.present.shape)
    for series, present in enumerate(replicas.present):
        months = np.flatnonzero(present)
        logs = replicas.logs[:, series, months]
        changes = np.diff(logs)
        if changes.shape[1] < LEAST_PAIRS or not changes.any(axis=1).all():
            continue
        size = np.sqrt(np.mean(changes**2, axis=1, keepdims=True))
        z = changes / size
        scaled[:, series, months[1:]], changed[series, months[1:]] = z, 1
        own = {
            "size of a change, log of the SD": np.log(size[:, 0]),
            "spread of amounts over that of changes, in logs": np.log(logs.std(axis=1) / size[:, 0]),
            "correlation with the change before": np.mean(z[:, 1:] * z[:, :-1], axis=1),
            "largest change, in SDs": np.abs(z).max(axis=1),
        }
        if z.shape[1] >= 12 + LEAST_PAIRS:
            own["correlation with the change 12 orders before"] = np.mean(z[:, 12:] * z[:, :-12], axis=1)
        for name, values in own.items():
            found.setdefault(name, []).append(values)
    statistics = {name: np.mean(values, axis=0) for name, values in found.items()}
    if (pairs := (changed.sum(axis=0) * (changed.sum(axis=0) - 1)).sum()) >= 2 * LEAST_PAIRS:
        products = (scaled.sum(axis=1) ** 2 - (scaled**2).sum(axis=1)).sum(axis=1)
        statistics["correlation of changes between customers"] = products / pairs
    return statistics


def arrival_statistics(ordered: NDArray[np.bool_], modelled: NDArray[np.bool_]) -> dict[str, Array]:
    """As `amount_statistics`, for who orders when."""
    if not modelled.any():
        return {}
    missed = ~ordered & modelled
    ended = missed[:, :, :-1] & ordered[:, :, 1:]
    return {
        "share of months with no order": missed.sum(axis=(1, 2)) / modelled.sum(),
        "gaps between orders, for each month": ended.sum(axis=(1, 2)) / modelled.sum(),
    }


def predictive_check(statistics: dict[str, Array], interval: float, thresholds: Thresholds, hint: str = "") -> Findings:
    """One verdict on where the real ledger's statistics lie among the replicas'."""
    if not statistics:
        return Findings()
    ends = [(1 - interval) / 2, (1 + interval) / 2]
    rows = [
        (name, values[0], *np.quantile(values[1:], ends), two_sided_p(values[0], values[1:]))
        for name, values in statistics.items()
    ]
    table = pd.DataFrame(rows, columns=["statistic", "ledger", "lower", "upper", "p"])
    found = judge(table["p"].to_numpy(), np.ones(len(table)), thresholds)
    faults = "; ".join(
        f"{row.statistic} is {row.ledger:.2f}, where the model gives {row.lower:.2f} to {row.upper:.2f}"
        for row in table.iloc[found.rejected[:2]].itertuples()
    )
    message = (
        f"Ledgers simulated from the model {'differ from' if faults else 'resemble'} this one"
        f"{': ' if faults else ''}{faults} ({p_text(found.p)} allowing for {len(table)} statistics)."
    )
    advice = "The model lacks this trait of the ledger. Treat the PD as no more exact than its order of magnitude."
    check = Check("orders.predictive", found.verdict, message, found.p, thresholds.warn_p, advice + hint, "fit")
    return Findings((check,), exhibits={"orders.predictive": table})
