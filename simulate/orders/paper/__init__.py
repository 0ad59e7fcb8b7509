"""The paper's model in NumPy: `features` of a ledger, and the `laws` of arrivals and amounts that use them."""
