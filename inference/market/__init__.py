"""Fitting the latent asset value to a price history, and the checks on that fit.

The PyMC models are `constant` and `changing`; `block` has what they share, and `ops` Duan's likelihood for PyTensor.
The sampler takes a faster form of each, which reads the inversions from a table: for the first, that of `likelihood`.
`evidence` leads to the checks: `residuals` in every run, and `forecasts` in `validate`.
"""
