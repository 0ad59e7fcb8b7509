"""The keys that decide what a figure means, as against those that describe the firm."""

HORIZON_KEYS = ("orders.horizon_months", "market.horizon_years", "seismic.years", "valuation.years")
MODEL_KEYS = (
    *("orders.amounts", "orders.amount_features", "orders.arrival_features", "orders.conventions"),
    *("orders.parameters", "orders.by_product", "orders.given_default"),
    *("market.default", "market.volatility_model", "market.noise", "carbon.method", "carbon.exact"),
    *("seismic.conventions", "valuation.conventions", "valuation.process", "valuation.safety_level"),
    "default_curve.run",
)
"""They choose another model or another definition. Those that change a PD's measure show in its label."""
