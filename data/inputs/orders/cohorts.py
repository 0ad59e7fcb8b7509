"""A ledger split into key accounts, the crowd and new customers: today, and at the start of each earlier year.

The real-ledger model is fitted as it is used. Key accounts are chosen on what was known at the start of a year
and are then followed through it, so that those who left are in the fit.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from firmrisk.data.parameters import Array
from firmrisk.data.vetted.orders.book import CROWD, NEW, RECENCY, REMEMBERED_MONTHS, UNNAMED, Book, label_of, largest

KEY_SHARE, MOST_KEY_ACCOUNTS = 0.02, 30
MOST_NAMED = 60
"""Of the customers that a table of ratings names, this many of the largest become key accounts."""
FIRST_ORIGIN, MOST_YEARS = 6, 10
MOST_PRODUCTS, OTHER_PRODUCTS = 5, "(other products)"
"""A customer's smaller products are summed, so that it has at most this many series."""


@dataclass(frozen=True)
class Cohort:
    """The series as they were chosen after ``origin`` months, followed for up to a year more."""

    book: Book
    origin: int

    @property
    def past(self) -> Array:
        """``(series, month)`` orders up to the origin."""
        return self.book.orders[:, : self.origin]

    @property
    def outcome(self) -> Array:
        """``(series, month)`` orders after it."""
        return self.book.orders[:, self.origin :]


@dataclass(frozen=True)
class Sales:
    """Net orders of every customer and product, with the rule that picks key accounts."""

    net: pd.DataFrame
    min_customers: int
    min_share: float | None
    """Where it is stated, it takes the place of `KEY_SHARE`."""
    listed: NDArray[np.bool_]
    """``(row,)`` whose customer is in the table of ratings."""

    def _values(self, start: int, stop: int) -> Array:
        return np.asarray(np.nan_to_num(self.net.iloc[:, max(start, 0) : stop].to_numpy(float)))

    def recent(self, origin: int) -> Array:
        """Each row's orders before ``origin``, with the latest weighing most."""
        orders = self._values(origin - REMEMBERED_MONTHS, origin).clip(min=0)
        return np.asarray(orders @ RECENCY ** np.arange(orders.shape[1])[::-1])

    def key_accounts(self, origin: int, named: NDArray[np.bool_] | None = None) -> NDArray[np.intp]:
        """The rows to model one by one after ``origin`` months, largest customer first. ``named`` rows are added.

        Customers are ranked whole, and bring all their recent products.
        """
        recent, (owner, names) = self.recent(origin), pd.factorize(self.net.index.get_level_values("customer"))
        sizes, nameless = np.bincount(owner, recent), names.isin([UNNAMED, CROWD, NEW])
        ranked = np.argsort(-sizes, kind="stable")
        active = ranked[((sizes > 0) & ~nameless)[ranked]]
        rows = np.zeros(len(owner), dtype=bool) if named is None else named & ~nameless[owner]
        chosen = [active[: self.min_customers], active[np.isin(active, owner[self.listed])][:MOST_NAMED]]
        if self.min_share is None:
            top = active[:MOST_KEY_ACCOUNTS]
            chosen.append(top[sizes[top] >= KEY_SHARE * sizes.sum()])
        else:
            rows = rows | self.net.index.isin(largest(self.net.iloc[:, :origin], 1, self.min_share))
        rows = rows | (np.isin(owner, np.concatenate([*chosen, owner[rows]])) & (recent > 0))
        order = np.lexsort((-recent, np.argsort(ranked)[owner]))
        return np.asarray(order[rows[order]])

    def book(self, keys: Sequence[int] | NDArray[np.intp], origin: int, stop: int) -> Book:
        """The first ``stop`` months of the rows ``keys``, of the others known at ``origin``, and of later ones."""
        values, known = self._values(0, stop), self.recent(origin) > 0
        others = np.ones(len(values), dtype=bool)
        others[keys] = False
        new = (others & ~known) @ values * (np.arange(stop) >= origin)
        chosen = list(self.net.index[keys])
        customers = {name: row for row, name in enumerate(dict.fromkeys(customer for customer, _ in chosen))}
        return Book(
            months=pd.PeriodIndex(self.net.columns[:stop], freq="M"),
            series=(*(label_of(*key) for key in chosen), CROWD, NEW),
            customers=(*customers, CROWD),
            owner=np.array([customers[customer] for customer, _ in chosen] + [len(customers)] * 2, dtype=np.int64),
            orders=np.vstack([values[keys], others @ values - new, new]).clip(min=0),
        )

    def cohort(self, origin: int, stop: int) -> Cohort:
        """The key accounts of ``origin``, followed up to ``stop``."""
        return Cohort(self.book(self.key_accounts(origin), origin, stop), origin)

    def cohorts(self) -> tuple[Cohort, ...]:
        """Years counted back from the last month. The earliest may be short, for it needs a history too."""
        end = len(self.net.columns)
        first_order = int((self.net > 0).any().to_numpy().argmax())
        earliest = min(first_order + FIRST_ORIGIN, end - 1)
        stops = range(end, earliest, -12)[:MOST_YEARS]
        cohorts = (self.cohort(max(stop - 12, earliest), stop) for stop in reversed(stops))
        return tuple(each for each in cohorts if each.past[:, -REMEMBERED_MONTHS:].any())


def with_few_products(net: pd.DataFrame) -> pd.DataFrame:
    """Net orders, largest first, with the smaller products of any customer who has too many summed."""
    customers, products = (net.index.get_level_values(name) for name in ("customer", "product"))
    by_customer = pd.Series(customers).groupby(customers)
    small = (by_customer.cumcount() >= MOST_PRODUCTS - 1) & (by_customer.transform("size") > MOST_PRODUCTS)
    if not small.any():
        return net
    return net.groupby([customers, products.where(~small.to_numpy(), OTHER_PRODUCTS)], sort=False).sum()
