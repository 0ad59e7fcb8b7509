"""A tiny block for each of the default curve's graphs. It is fitted to a table, and not in a study."""

from support.curves import block_of, defaults, panel

BLOCKS = {
    "snapshot with features": lambda: block_of(defaults(30)),
    "years ahead": lambda: block_of(panel(30).assign(size=lambda rows: rows.index % 7), ["size"], years=3),
    "pd alone": lambda: block_of(
        defaults(30)[["defaulted", "period", "true_pd"]].rename(columns={"true_pd": "pd"}), ()
    ),
}
