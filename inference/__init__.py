"""The PyMC models, in one package for each, with the sampler and the checks on a fit.

Start with `block`, which every model implements, and then `sampler`. `posterior` and `machine_code` are its
optional cache, and `compat` holds the differences between versions of PyMC and ArviZ. `new_periods` tests a stored
default curve, or stored default rates, on later data.
"""
