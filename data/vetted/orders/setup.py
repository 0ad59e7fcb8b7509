"""The part of an order study's inputs that its simulator takes."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from firmrisk.data.parameters import Array
from firmrisk.data.study.orders import OrdersSection
from firmrisk.data.study.schema import Given
from firmrisk.data.vetted.orders.book import Book


@dataclass(frozen=True)
class Setup:
    """One case, apart from its parameters. Nothing in it is later than ``as_of``."""

    section: OrdersSection
    book: Book
    sales_lag: int
    accounts_age: int
    """Months from the balance sheet's date to ``as_of``."""
    accounts_book: Book | None
    """The real-ledger model's book at an earlier balance sheet's date, with that month's key accounts."""
    gone_before: NDArray[np.bool_]
    """``(series,)`` that were lost already at that date."""
    order_scale: Array
    """``(series,)`` what multiplies future orders: the stress, and zero for a series that is lost."""
    given_default: int | None
    closure_value: Given | None
    """As stated or by default; ``None`` where the asset value is the paper's, with no floor."""
