"""The names of the default curve's variables, which its readers, its equations and its reports share."""

SCORE = "score"
"""A distance to default, or the mean of the ratios of accounts. Higher is safer, and NaN marks a row with no score."""
LEVERAGE, VOLATILITY = "market_leverage", "equity_volatility"
"""What a snapshot gives beside its distance."""
SOLVENCY, LIQUIDITY, PROFIT, CASH_HOLDING = RATIOS = ("solvency", "liquidity", "profit", "cash_holding")
"""The ratios of accounts. Each lies between -1 and 1, and higher is safer."""
