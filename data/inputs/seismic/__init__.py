"""Reading ``[seismic]`` and ``[valuation]``. Start with `inputs`, which calls a reader for each kind of table.

`stated` draws the parameters that a study states, and `description` says what was understood.
"""
