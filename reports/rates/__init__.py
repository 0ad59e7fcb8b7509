"""The reports on a rating system: `fit` for ``default-rates``, and `review` for the ECB's tests in ``backtest``."""
