"""Evidence that belongs to no one model. `scores` and `significance` hold the statistics that all share.

On a fit: `priors`, `ranks` and `influence`. On a calibration in use: `new_rows`, `new_periods` and `incumbent`.
On PDs against observed defaults: `defaults` and `review`.
"""
