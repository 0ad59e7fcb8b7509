"""Fitting the latent asset value to a price history, and the checks on that fit.

The PyMC models are `constant` and `changing`; `block` has what they share, and `ops` Duan's likelihood for PyTensor.
The sampler takes a faster form of each: `likelihood` tabulates the first, and `kernel` is the second written by hand.
`evidence` leads to the checks: `residuals` in every run, and `forecasts` in `validate`.
"""
