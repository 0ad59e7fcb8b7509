"""The tables that show each customer, and the fit over its data."""

from __future__ import annotations

import numpy as np
import pandas as pd
from scipy.special import expit

from firmrisk.data.inputs.orders.book import Book
from firmrisk.data.inputs.orders.features import arrival_features
from firmrisk.data.inputs.orders.inputs import OrdersInputs
from firmrisk.data.inputs.orders.laws import USES_PAPER, AmountLaw, ArrivalLaw, uses_paper
from firmrisk.data.parameters import Parameters
from firmrisk.inference.orders.prediction import track

MOST_CHARTED = 60
_SAMPLES = 1000


def fit_over_data(law: AmountLaw, book: Book, interval: float, rng: np.random.Generator) -> pd.DataFrame:
    """Each order of the largest series, with its predictive interval given the orders before it."""
    law, parts = law.repeated(_SAMPLES), []
    largest = np.argsort(-book.orders.sum(axis=1), kind="stable")[:MOST_CHARTED]
    for series in sorted(largest[book.orders[largest].any(axis=1)]):
        followed = track(law, book, series)
        shocks = law.sigma[:, series, np.newaxis] * rng.normal(size=(_SAMPLES, 1))
        logs = np.quantile(followed.expected + shocks, [(1 - interval) / 2, 0.5, (1 + interval) / 2], axis=0)
        large = followed.logs > law.threshold[0, series]
        lower, median, upper = np.where(followed.explained[0] | large, np.exp(logs.clip(max=700)), np.nan)
        columns = {
            "series": book.series[series],
            "month": book.months[followed.months].astype(str),
            "amount": book.orders[series, followed.months],
            "large": large,
            "lower": lower,
            "median": median,
            "upper": upper,
        }
        parts.append(pd.DataFrame(columns))
    return pd.concat(parts, ignore_index=True)


def series_table(inputs: OrdersInputs, parameters: Parameters, arrivals: ArrivalLaw) -> pd.DataFrame:
    """A row for each series: its weight, how it orders, and its customer's credit as a mean over the draws."""
    book = inputs.book
    logit = arrivals.intercept + (arrivals.slopes * arrival_features(book.orders)[:, -1]).sum(axis=2)
    table = pd.DataFrame(
        {
            "series": book.series,
            "share": book.recent_shares,
            "last_year": book.orders[:, -12:].sum(axis=1),
            "orders": (book.orders > 0).sum(axis=1),
            "next_month": np.where(inputs.order_scale > 0, expit(logit).mean(axis=0), 0.0),
            "lost": inputs.order_scale == 0,
            "rating": np.append(inputs.credit.terms["rating"].to_numpy(object), "")[book.owner],
        }
    )
    for name in ("pd", "loading", "lgd"):
        table[name] = np.append(parameters[f"orders.customer_{name}"].draws.mean(axis=0), np.nan)[book.owner]
    return table


def amount_model(inputs: OrdersInputs, parameters: Parameters) -> pd.DataFrame:
    """One row: the weight of the paper's model of amounts, and the reason for it."""
    weighed = inputs.section.amounts == "auto" and USES_PAPER in parameters
    reason = parameters[USES_PAPER].prior if weighed else "the study says so"
    betas = [name.removeprefix("orders.beta_") for name in parameters if name.startswith("orders.beta_")]
    row = {"paper_weight": uses_paper(parameters).mean(), "reason": reason, "features": ", ".join(betas)}
    return pd.DataFrame([row])
