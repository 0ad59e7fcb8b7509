"""The default rates of a rating system's grades, in the one-factor model.

Start at `block`, the PyMC model. `classical` has the estimates that need no prior, and `evidence` the checks of a fit.
"""
