"""A tiny study for each graph of the order models."""

import numpy as np
from support.ledgers import churning_orders, ledger, steady_orders, study


def _real_ledger():
    return study(ledger(churning_orders(8, 20, np.random.default_rng(0))), min_customers=2, min_share=0.3)


def _papers():
    orders = steady_orders(4, 16, np.random.default_rng(0), frequency=[1, 1, 0.7, 0.8])
    return study(ledger(orders), amounts="paper", min_customers=3, min_share=0.5)


STUDIES = {"orders of a real ledger": _real_ledger, "orders by the paper": _papers}
