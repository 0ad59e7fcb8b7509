"""PyMC models, the sampler, and checks on a fit."""
