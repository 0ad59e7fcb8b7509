"""A tiny block of default rates, with a gap in its periods and a grade that has no default."""

from support.rates import block_of, counts

BLOCKS = {"default rates": lambda: block_of(counts([1e-7, 0.01, 0.05], 5, 200).query("period != 2003"))}
