"""The real-ledger model's PyMC blocks: `arrivals` (who orders, who leaves) and `amounts`.

Start with `years`, which lays the ledger out as their data.
"""
