"""The tables that show each customer, and the fit over its data."""

from __future__ import annotations

import numpy as np
import pandas as pd

from firmrisk.data.inputs.orders.inputs import OrdersInputs
from firmrisk.data.parameters import Parameters
from firmrisk.data.vetted.orders.book import REMEMBERED_MONTHS, UNNAMED, Book
from firmrisk.data.vetted.orders.parameters import USES_PAPER
from firmrisk.data.vetted.orders.silence import LOST_ABOVE
from firmrisk.inference.orders.paper.replicas import track
from firmrisk.simulate.orders.arrays import OrderModel
from firmrisk.simulate.orders.expectation import arrival_chance, months_since, present, recent_arrivals, staying
from firmrisk.simulate.orders.paper.features import PAPER_SPANS
from firmrisk.simulate.orders.paper.laws import AmountLaw, uses_paper
from firmrisk.simulate.orders.real_ledger.records import OUTLIER_MULTIPLE, counted_orders

MOST_CHARTED, MOST_CHARTED_ACCOUNTS = 60, 7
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


def series_table(inputs: OrdersInputs, parameters: Parameters, model: OrderModel) -> pd.DataFrame:
    """A row for each series: its weight, how it orders, and its customer's credit at the point estimate."""
    book, arrivals, kept = inputs.book, model.arrivals, inputs.order_scale > 0
    chance = arrival_chance(model, recent_arrivals(book.orders), months_since(book.orders))
    active = present(model)
    table = pd.DataFrame(
        {
            "series": book.series,
            "share": book.recent_shares,
            "last_year": book.orders[:, -12:].sum(axis=1),
            "orders": (book.orders > 0).sum(axis=1),
            "next_month": kept * (chance * active * staying(model)[..., 0]).mean(axis=0),
            "lost": ~kept | (book.named & (active.mean(axis=0) < 1 - LOST_ABOVE)),
            "rating": np.append(inputs.credit.terms["rating"].to_numpy(object), "")[book.owner],
        }
    )
    if arrivals.leaving is not None:
        table["active"] = np.where(book.named, kept * active.mean(axis=0), np.nan)
        table["leaving"] = np.where(book.named, 1 - staying(model)[..., -1].mean(axis=0), np.nan)
    if inputs.credit.crowd is not None:
        table["rating"] = table["rating"].where(book.named, "mixed")
    for name in ("pd", "loading", "lgd"):
        table[name] = np.append(parameters[f"orders.customer_{name}"].draws.mean(axis=0), np.nan)[book.owner]
    return table


def outlier_notes(book: Book) -> tuple[str, ...]:
    """A note on each order that counts for less than it was in its series' usual order."""
    orders = book.orders[:, ::-1][:, :REMEMBERED_MONTHS]
    counted = counted_orders(book.orders)[:, : orders.shape[1]]
    return tuple(
        f"The order of {book.series[series]} in {book.months[-1 - lag]}, {orders[series, lag]:,.6g}, is over "
        f"{OUTLIER_MULTIPLE} times its next largest. Forecasts count it as {counted[series, lag]:,.6g}; "
        "profits and receivables count it whole."
        for series, lag in np.argwhere(counted < orders)
    )


def amount_model(inputs: OrdersInputs, parameters: Parameters) -> pd.DataFrame:
    """One row: which model of orders gave the figures, and the paper's conventions that were in force."""
    weight = 0.0 if inputs.sales is not None else float(uses_paper(parameters).mean())
    model = "real ledger" if inputs.sales is not None else "paper" if weight == 1 else "level"
    betas = [name for name in PAPER_SPANS if f"orders.beta_{name}" in parameters]
    row = {
        "model": "stated" if inputs.fixed is not None else model,
        "paper_weight": weight,
        "reason": parameters[USES_PAPER].prior if USES_PAPER in parameters else "the study says so",
        "features": ", ".join(betas),
        "conventions": ", ".join(sorted(inputs.section.departures)),
    }
    return pd.DataFrame([row])


def concentration(inputs: OrdersInputs) -> pd.DataFrame:
    """One row on the named customers of the last 12 months. The effective number is one over Herfindahl's index."""
    if inputs.sales is None:
        return pd.DataFrame()
    sizes = inputs.sales.net.iloc[:, -12:].sum(axis=1).groupby("customer").sum().clip(lower=0)
    shares = (sizes[sizes > 0] / sizes.sum()).drop(UNNAMED, errors="ignore").sort_values(ascending=False)
    if shares.empty:
        return pd.DataFrame()
    row = {"customers": len(shares), "largest": shares.iloc[0], "largest_five": shares.iloc[:5].sum()}
    return pd.DataFrame([row | {"effective_number": 1 / (shares**2).sum()}])
