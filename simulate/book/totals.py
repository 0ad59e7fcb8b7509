"""A loan book's figures from its firms' figures.

A sum of means needs no assumption about dependence. For spreads and errors, the firms are taken to move together,
which gives the largest SD: they share models, priors and seeds.
"""

from __future__ import annotations

from dataclasses import dataclass, fields

import pandas as pd

from firmrisk.data.results import REAL_WORLD, RISK_NEUTRAL, Figure, Kind, Meaning
from firmrisk.data.tables import parse_money_unit

FIELDS = [each.name for each in fields(Figure)]
LEADING_PDS = ("calibrated.pd", "firm.pd", "orders.pd", "carbon.pd", "market.pd", "valuation.below_debt")
"""A firm is ranked by the first of these that it has."""


@dataclass(frozen=True)
class Total:
    """A weighted sum of the firms' PDs."""

    meaning: Meaning
    weights: pd.Series

    def of(self, pds: pd.DataFrame) -> Figure:
        """The sum over ``pds``, which has a row for each firm. A firm that it lacks adds nothing."""
        rows = pds.loc[pds.index.intersection(self.weights.index), FIELDS].astype(float)
        return Figure(*rows.mul(self.weights[rows.index], axis=0).sum(skipna=False))


def leading_pds(figures: pd.DataFrame) -> pd.DataFrame:
    """Each firm's leading PD, indexed by the column ``number``, from a row for each firm and figure."""
    order = figures["figure"].map({name: position for position, name in enumerate(LEADING_PDS)}).astype(float)
    found = figures.assign(order=order).dropna(subset=["order", "mean"]).sort_values("order", kind="stable")
    return found.drop_duplicates("number").set_index("number").sort_index().drop(columns="order")


def scenario_moves(base: pd.DataFrame, stressed: pd.DataFrame, differences: pd.DataFrame) -> pd.DataFrame:
    """Each firm's change in its leading PD.

    A scenario that adds a risk leads with another figure. Then no draws are paired, and only the means and the
    plug-in values can be compared.
    """
    both = stressed.index.intersection(base.index)
    before, after = base.loc[both], stressed.loc[both]
    same = before["figure"] == after["figure"]
    paired = differences.merge(before.loc[same, "figure"].rename_axis("number").reset_index()).set_index("number")
    unpaired = (after[["mean", "plug_in"]] - before[["mean", "plug_in"]]).assign(mcse=after["mcse"] + before["mcse"])
    return pd.concat([paired, unpaired[~same]])


def totals(firms: pd.DataFrame) -> dict[str, Total]:
    """What is summed over ``firms``. Where their PDs differ in ``measure``, each measure has its own sums too."""
    found = _sums(firms, "portfolio") if len(firms) else {}
    if firms["measure"].nunique() > 1:
        for measure, rows in firms.groupby("measure"):
            found |= _sums(rows, "portfolio." + str(measure).replace("-", "_"))
    return found


def _meaning(label: str, kind: Kind, firms: pd.DataFrame) -> Meaning:
    for measure in (REAL_WORLD, RISK_NEUTRAL):
        if (firms["measure"] == measure).all():
            return Meaning(label, kind, headline=True, measure=measure)
    return Meaning(f"{label}, mixing {REAL_WORLD} and {RISK_NEUTRAL} PDs", kind, headline=True)


def _sums(firms: pd.DataFrame, prefix: str) -> dict[str, Total]:
    """The mean PD, the number of defaults, and the expected loss in each currency."""
    ones = pd.Series(1.0, index=firms.index)
    found = {
        f"{prefix}.mean_pd": Total(_meaning("Mean PD of the firms", "probability", firms), ones / len(firms)),
        f"{prefix}.expected_defaults": Total(_meaning("Expected number of defaults", "number", firms), ones),
    }
    exposed = firms.dropna(subset="exposure")
    units = {text: parse_money_unit(text) for text in exposed["money"].unique() if text}
    currencies = exposed["money"].map(lambda text: units[text].currency if text else "")
    for currency, rows in exposed.groupby(currencies):
        first = rows["money"].iloc[0]
        scales = {text: unit.scale / units[first].scale for text, unit in units.items()} if first else {"": 1.0}
        name = f"{prefix}.expected_loss" + (f".{currency}" if currencies.nunique() > 1 else "")
        label = f"Expected loss ({first})" if first else "Expected loss"
        losses = rows["exposure"] * rows["lgd"].fillna(1.0) * rows["money"].map(scales)
        found[name] = Total(_meaning(label, "number", rows), losses.astype(float))
    return found
