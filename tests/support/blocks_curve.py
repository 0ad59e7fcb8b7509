"""A tiny block for each of the default curve's graphs. It is fitted to a table, and not in a study."""

from support.curves import block_of, defaults

BLOCKS = {
    "snapshot with features": lambda: block_of(defaults(30)),
    "pd alone": lambda: block_of(
        defaults(30)[["defaulted", "period", "true_pd"]].rename(columns={"true_pd": "pd"}), ()
    ),
}
