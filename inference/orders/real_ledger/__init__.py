"""The real-ledger model's PyMC blocks: `arrivals` (who orders, who leaves) and `amounts`.

Start with `years`, which lays the ledger out as their data. `predictive` simulates those years again for the checks,
and `format_2` rebuilds the blocks of a run that release 0.2 stored.
"""
