"""The default curve's equations, and the PDs that a fitted curve gives. Start with `terms`.

    logit(hazard) = intercept + sum over variables of f(rank(variable)) + period effect + level

For accounts, the variables are ratios that are averaged over the coming year's outcomes before they enter the curve.
``orders.pd`` then plays no part in ``calibrated.pd``.

`terms` turns a firm's variables into the terms of the log odds, and `accounts` gives the variables of a firm's
accounts. `prediction` applies a curve to a table of firms, and `calibrated` to the draws of one study.
"""
