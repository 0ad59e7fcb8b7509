"""The order model's simulator: a ledger's state and parameter draws in, defaults and values out."""
