"""The order model's PyMC blocks, and the checks on their fit."""
