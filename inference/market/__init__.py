"""Fitting the latent asset value to a price history, and the checks on that fit."""
