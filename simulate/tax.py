"""Tax on a profit, or on a present value of profits."""

from __future__ import annotations

import numpy as np

from firmrisk.data.parameters import Array


def after_tax(profit: Array, tax_rate: Array) -> Array:
    """What is left of a profit after tax. A loss earns no refund."""
    return np.asarray(profit - tax_rate * np.maximum(profit, 0))
