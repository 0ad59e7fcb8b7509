"""Earthquake losses and enterprise value, after Hoshiya, Nakamura and others (2006).

Start with `simulation`, which runs one case on a `sample` of the draws. `earthquakes` says which earthquakes come, and
`plant` what they strike. `quadrature` gives the mean repair bill exactly, and `events` samples all else that one
earthquake costs. `losses`, `valuation` and `liquidity` turn those into figures, with `compound` for the sum over many
earthquakes and `value` for the business. `measures`, `ranking` and `timing` appraise what can be done about it.
"""
