"""The objects that a Python user holds. Start with `run`, the `Run` that every command returns.

`model` is a study's PyMC models. `curve_fit` and `rates_fit` fit a table, and share `table_fit`. `record` makes a `Run`
of any of them, and `idata` and `predict` are its methods of those names.
"""
