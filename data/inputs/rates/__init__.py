"""A rating system's history of defaults.

`counts` reads the table, for ``backtest`` too. Start at `history`, which makes of it what ``default-rates`` fits.
"""
