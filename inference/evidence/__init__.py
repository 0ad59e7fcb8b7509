"""Evidence that belongs to no one model. `scores` and `significance` hold the statistics that all share.

On a fit: `priors`, `ranks` (simulation-based calibration) and `influence` (LOO). On stored parameters in use:
`new_rows` and `incumbent`. Backtests of PDs: `defaults`, and the ECB's tests in `review`.
"""
