"""The objects that a Python user holds. Start with `run`, the `Run` that every command returns.

`model` is a study's PyMC models, `table_fit` those of a command on a table, and `record` makes a `Run` of either.
"""
