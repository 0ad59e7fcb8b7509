"""PyMC models of fragility, of recurrence and of cash flow, with the checks on their fit."""
