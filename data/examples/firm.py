"""The ``firm`` example: the parts maker of the ``orders`` example, with a carbon price and an earthquake."""

from __future__ import annotations

from importlib import resources

from firmrisk.data.examples import orders, seismic
from firmrisk.data.tables import write_csv


def files() -> dict[str, bytes]:
    """The study and its synthetic tables, by name."""
    ledgers, shaking = orders.files(), seismic.tables()
    return {
        "study.toml": (resources.files(__package__) / "firm.toml").read_bytes(),
        **{name: ledgers[name] for name in ("ledger.csv", "customers.csv")},
        **{name: write_csv(shaking[name]) for name in ("hazard.csv", "sources.csv", "survey.csv")},
    }
