"""A volatility that changes month by month.

Start with `process`, which states its law. `months` turns a price history into the assets' returns and gives their
likelihood, `filtering` finds each month's volatility from the prices, and `outlook` simulates it over the horizon.
"""
