"""The synthetic examples that ``firmrisk init`` writes: a study, NAME.toml, and tables from a seeded generator."""

from __future__ import annotations

from importlib import resources

import pandas as pd

from firmrisk.data.examples import book, default_curve, default_rates, market, orders, seismic
from firmrisk.data.tables import write_csv


def _firm_tables() -> dict[str, pd.DataFrame]:
    """The parts maker of the ``orders`` example, with the earthquakes of the ``seismic`` one."""
    tables = orders.tables() | seismic.tables()
    return {name: tables[name] for name in ("ledger.csv", "customers.csv", "hazard.csv", "sources.csv", "survey.csv")}


EXAMPLES = {
    "orders": orders.tables,
    "market": market.tables,
    "seismic": seismic.tables,
    "firm": _firm_tables,
    "default-curve": default_curve.tables,
    "default-rates": default_rates.tables,
    "book": book.tables,
}


def example_files(example: str) -> dict[str, bytes]:
    """The files of one of `EXAMPLES`, by name. ``default-rates`` has a guide in place of a study."""
    tables = {name: write_csv(table) for name, table in EXAMPLES[example]().items()}
    if example == "default-rates":
        return tables | {"README.txt": default_rates.GUIDE.encode()}
    return {"study.toml": (resources.files(__package__) / f"{example}.toml").read_bytes(), **tables}
