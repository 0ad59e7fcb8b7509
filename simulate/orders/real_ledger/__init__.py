"""The real-ledger model in NumPy.

Start with `records`, which sums up each series' past. `law` turns a record and the parameters into each series'
future. `format_2` holds what differs for a calibration of release 0.2.
"""
