"""Earthquake losses and enterprise value, after Hoshiya, Nakamura and others (2006).

Start with `losses` and `valuation`, which record the figures of one case on a `sample` of the draws. `earthquakes` says
which earthquakes come, and `plant` what they strike. `quadrature` gives the mean repair bill exactly, and `events`
samples all else that one earthquake costs. `compound` sums many earthquakes, `value` is the business, and `liquidity`
its cash. `measures` and `ranking` appraise what can be done about it.
"""
