"""The default curve's equations, and the PDs that a fitted curve gives. Start with `terms`.

`terms` turns a firm's variables into the terms of the log odds, and `accounts` gives the variables of a firm's
accounts. `prediction` applies a curve to a table of firms, and `calibrated` to the draws of one study.
"""
