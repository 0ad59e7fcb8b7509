"""The real-ledger model in NumPy: `records` sums up each series' past, and `law` gives its future."""
