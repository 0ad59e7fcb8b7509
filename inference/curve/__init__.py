"""Fitting the default curve to observed defaults. Start with `block`, which holds the PyMC model.

`history` builds the block from a table. The sampler runs on a `subsample` of the survivors.
`evidence` checks the fit, and `forecasts` tests it out of time.
"""
