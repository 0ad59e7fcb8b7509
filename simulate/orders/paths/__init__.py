"""The compiled simulation of paths, which serves both order models.

Start with `kernel.run_cells`. For each path it draws customers' defaults and leavings (`events`), then each series'
orders, payments and present value (`series`), and then keeps the firm's accounts. `tables` works out what it reads, in
the records of `layout`, and `lanes` and `lanemath` are its arithmetic. `engine` runs it over draws and cores, and
`resolve` chooses how many paths.

A *block* is 32 paths that run side by side, one in each *lane*. A *cell* is consecutive blocks of one draw. A draw's
blocks fall into independent *groups*, and one lane of one group is a *batch*, from which the Monte Carlo error comes.
A *pilot* is a few plain paths from which the importance sampling is planned.
"""
