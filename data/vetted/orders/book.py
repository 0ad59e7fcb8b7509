"""The ledger summed to series and month: the shape in which every part of the order model takes it."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from firmrisk.data.parameters import Array

REST = "(the rest)"
CROWD, NEW = "(the crowd)", "(new customers)"
UNNAMED = "(no customer)"
"""Lines that name no customer, such as counter sales. They are many buyers, so never modelled as one."""
REMEMBERED_MONTHS = 36
"""The length of a series' record. A customer who has not ordered for this long counts as new if it returns."""
RECENCY = 0.9
"""In a customer's recent sales, each month's orders weigh this much of the next month's."""
MOST_REST_PRODUCTS = 12
"""With more products than this among the smaller customers, their rest is not split by product."""


@dataclass(frozen=True)
class Book:
    """Orders by series and month. A series is a customer, one product of a customer, or a sum of many.

    The paper's model has a summed rest. The real-ledger model has `CROWD` and `NEW` as its last two series, and
    both belong to its last customer, `CROWD`, which stands for a large portfolio.
    """

    months: pd.PeriodIndex
    """Every month from the ledger's first to ``as_of``."""
    series: tuple[str, ...]
    customers: tuple[str, ...]
    owner: NDArray[np.int64]
    """``(series,)`` the position of each series' customer, or -1 for a rest."""
    orders: Array
    """``(series, month)``: zero where there was no order, and never negative."""

    @property
    def has_crowd(self) -> bool:
        """Whether this is a book of the real-ledger model."""
        return self.series[-2:] == (CROWD, NEW)

    @property
    def named(self) -> NDArray[np.bool_]:
        """``(series,)`` those that are modelled one by one."""
        return np.asarray((self.owner >= 0) & (self.owner < len(self.customers) - self.has_crowd))

    @property
    def calendar(self) -> NDArray[np.int64]:
        """Each month's place in the year: 0 for January."""
        return np.asarray(self.months.month, dtype=np.int64) - 1

    @property
    def totals(self) -> Array:
        """The firm's orders in each month."""
        return np.asarray(self.orders.sum(axis=0))

    @property
    def recent_shares(self) -> Array:
        """Each series' share of the last three years' orders, or of all where those years have none."""
        sums = (self.orders[:, -36:] if self.orders[:, -36:].any() else self.orders).sum(axis=1)
        return np.asarray(sums / sums.sum())

    def on_record(self, lost: NDArray[np.bool_]) -> NDArray[np.bool_]:
        """``(series, month)``: the months after a series' first order, and up to its last if it is ``lost``."""
        ordered = self.orders > 0
        more_to_come = np.cumsum(ordered[:, ::-1], axis=1)[:, ::-1] > 0
        return np.asarray((np.cumsum(ordered, axis=1) - ordered > 0) & (more_to_come | ~lost[:, np.newaxis]))

    def record(self, series: int) -> tuple[NDArray[np.intp], Array]:
        """The months in which a series ordered, as positions, and the logs of its amounts."""
        months = np.flatnonzero(self.orders[series])
        return months, np.log(self.orders[series, months])

    def labels(self, rows: NDArray[np.bool_]) -> tuple[str, ...]:
        """The labels of the chosen series."""
        return tuple(label for label, chosen in zip(self.series, rows, strict=True) if chosen)

    def first(self, count: int) -> Book:
        """The book as it stood after ``count`` months, with the same series."""
        return replace(self, months=self.months[:count], orders=self.orders[:, :count])


def label_of(customer: str, product: str) -> str:
    """The name of a series."""
    return f"{customer} / {product}" if product else customer


def net_by_month(lines: pd.DataFrame, months: pd.PeriodIndex) -> pd.DataFrame:
    """Lines of ``customer, product, month, amount`` netted to one row for each series, largest first."""
    keys = [lines["customer"], lines["product"], lines["month"]]
    sums = pd.DataFrame({"net": lines["amount"], "gross": lines["amount"].abs()}).groupby(keys, observed=True).sum()
    # An invoice and its credit notes cancel exactly, whatever binary fractions leave over.
    net = sums["net"].mask(sums["net"].abs() <= 1e-12 * sums["gross"], 0.0)
    wide = net.unstack("month").reindex(columns=months)
    wide.index = pd.MultiIndex.from_tuples(list(wide.index), names=wide.index.names)  # Plain text, not categories.
    return wide.iloc[np.argsort(-wide.clip(lower=0).sum(axis=1).to_numpy(), kind="stable")]


def largest(net: pd.DataFrame, min_customers: int, min_share: float) -> list[tuple[str, str]]:
    """The series to model one by one: the largest, until they hold enough customers and enough of the total.

    More are added until they hold that share of the last 12 months too, for a large newcomer can default.
    """
    orders = net.clip(lower=0).fillna(0)
    orders = orders[(orders.sum(axis=1) > 0) & (orders.index.get_level_values("customer") != UNNAMED)]
    totals, recent = orders.sum(axis=1).to_numpy(), orders.iloc[:, -12:].sum(axis=1).to_numpy()
    wanted = min_share * (1 - 1e-12)
    customers = np.cumsum(~orders.index.get_level_values("customer").duplicated())
    enough = (customers >= min_customers) & (totals.cumsum() >= wanted * totals.sum())
    count = enough.argmax() + 1 if enough.any() else len(totals)
    others = count + np.argsort(-recent[count:], kind="stable")
    held_before = recent[:count].sum() + recent[others].cumsum() - recent[others]
    return list(orders.index[[*range(count), *others[held_before < wanted * recent.sum()]]])


def make_book(net: pd.DataFrame, chosen: Sequence[tuple[str, str]]) -> Book:
    """The ``chosen`` customers and products one by one, and all others summed."""
    named = net.reindex(pd.MultiIndex.from_tuples(chosen, names=net.index.names)).fillna(0.0)
    others = net[~net.index.isin(chosen)]
    products = others.index.get_level_values("product")
    rest = others.groupby(products if products.nunique() <= MOST_REST_PRODUCTS else np.full(len(others), "")).sum()
    rest = rest[(rest > 0).any(axis=1)]
    customers = {name: row for row, name in enumerate(dict.fromkeys(customer for customer, _ in chosen))}
    return Book(
        months=pd.PeriodIndex(net.columns, freq="M"),
        series=(
            *(label_of(*key) for key in chosen),
            *(label_of(REST, str(product)) for product in rest.index),
        ),
        customers=tuple(customers),
        owner=np.array([customers[customer] for customer, _ in chosen] + [-1] * len(rest), dtype=np.int64),
        orders=np.vstack([named.to_numpy(float), rest.to_numpy(float)]).clip(min=0),
    )
