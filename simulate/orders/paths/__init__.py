"""The compiled simulation of paths, which serves both order models.

Start with `kernel`, the steps of one path. `engine` runs it over draws and cores, and `resolve` chooses how many paths.
`tables` works out what the kernel reads, in the records of `layout`. `lanes` and `lanemath` are its arithmetic.
"""
