"""The Japanese of the summary, one file of patterns for each model or command. ``common.toml`` explains them."""
