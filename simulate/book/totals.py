"""The book's figures that are sums over its loans. Their means need no assumption about dependence."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, fields

import numpy as np
import pandas as pd

from firmrisk.data.parameters import Array
from firmrisk.data.results import REAL_WORLD, RISK_NEUTRAL, Figure, Kind, Meaning
from firmrisk.data.runs.portfolio import CALIBRATED_PD, LEADING_PDS

FIELDS = [each.name for each in fields(Figure)]


@dataclass(frozen=True)
class Total:
    """A weighted sum of the loans' PDs."""

    meaning: Meaning
    weights: Array
    """``(loan,)``."""
    with_lgd: bool = False

    def of(self, pds: Array, lgds: Array) -> float:
        """The sum, from each loan's PD and LGD."""
        return float((self.weights * pds * (lgds if self.with_lgd else 1)).sum())


def leading_pds(figures: pd.DataFrame) -> pd.DataFrame:
    """Each firm's leading PD, indexed by the column ``number``, from a row for each firm and figure.

    A ledger that is studied over another horizon than the curve's does not lead with the curve's PD.
    """
    order = figures["figure"].map({name: position for position, name in enumerate(LEADING_PDS)}).astype(float)
    of_ledger = figures["number"].map(figures[figures["figure"] == "orders.pd"].set_index("number")["years"])
    order = order.mask((figures["figure"] == CALIBRATED_PD) & of_ledger.notna() & (of_ledger != figures["years"]))
    found = figures.assign(order=order).dropna(subset=["order", "mean"]).sort_values("order", kind="stable")
    return found.drop_duplicates("number").set_index("number").sort_index().drop(columns="order")


def totals(loans: pd.DataFrame) -> dict[str, Total]:
    """What is summed over ``loans``. Where their PDs differ in ``measure``, each measure has its own sums too."""
    found = dict(_sums(loans, loans, "portfolio")) if len(loans) else {}
    if loans["measure"].nunique() > 1:
        for measure, own in loans.groupby("measure"):
            found |= _sums(loans, own, "portfolio." + str(measure).replace("-", "_"))
    return found


def _sums(loans: pd.DataFrame, own: pd.DataFrame, prefix: str) -> Iterator[tuple[str, Total]]:
    """For the loans ``own``: the expected loss in each currency, the mean PD, and the number of defaults."""
    exposed = own.dropna(subset="exposure")
    for money, rows in exposed.groupby("money"):
        name = f"{prefix}.expected_loss" + (f".{str(money).split()[0]}" if exposed["money"].nunique() > 1 else "")
        weights = rows["exposure"].reindex(loans.index, fill_value=0.0).to_numpy()
        yield name, Total(_meaning(f"Expected loss ({money})", "number", rows), weights, with_lgd=True)
    firms = loans.index.isin(own["number"]).astype(np.float64)
    yield f"{prefix}.mean_pd", Total(_meaning("Mean PD of the firms", "probability", own), firms / firms.sum())
    yield f"{prefix}.expected_defaults", Total(_meaning("Expected number of defaults", "number", own), firms)


def _meaning(label: str, kind: Kind, loans: pd.DataFrame) -> Meaning:
    """The label states any horizon but one year, and the measure."""
    years = loans["years"].unique()
    if len(years) > 1 or years[0] != 1:
        label += f", {years[0]:g} years" if len(years) == 1 and years[0] > 0 else ", mixing horizons"
    for measure in (REAL_WORLD, RISK_NEUTRAL):
        if (loans["measure"] == measure).all():
            return Meaning(label, kind, headline=True, measure=measure)
    return Meaning(f"{label}, mixing {REAL_WORLD} and {RISK_NEUTRAL} PDs", kind, headline=True)
