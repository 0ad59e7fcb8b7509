"""Each model's tables and keys, vetted into arrays. Start with the ``inputs`` module of a model's package.

`arguments` and `options` serve the commands that take a table and no study.
"""
