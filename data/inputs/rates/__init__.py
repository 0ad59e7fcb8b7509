"""A rating system's history of defaults.

`counts` reads the table, for ``backtest`` too. `grades` puts the grades in order. Start at `history`, which joins the
two into what ``default-rates`` fits.
"""
