"""The order model's simulator: a ledger's state and parameter draws in, defaults and values out.

Start with `arrays`, which says what it takes, and `build`, which makes that from a study. Then, in order:

- `real_ledger` and `paper`: the two laws of future orders.
- `expectation`: expected orders and their present value, in closed form.
- `balance`: the anchor, the write-down and the closure value, which turn a present value into an asset value.
- `paths`: the compiled simulation, with its importance sampling in `rare_events`.
- `outcomes` and `coming_year`: what the paths say besides the chance of crossing the barrier.
"""
