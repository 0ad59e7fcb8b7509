"""Does an order model fit? Start with `assessment`, for every run, and `forecasts`, for ``validate``."""
