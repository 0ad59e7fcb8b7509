"""The paper's parameters as a table: read in place of a fit, and written from one."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import pandas as pd

from firmrisk.data.inputs.orders.ledger import Ledger
from firmrisk.data.inputs.orders.names import nearest, refuse_repeats
from firmrisk.data.parameters import Parameters, known
from firmrisk.data.study.orders import AMOUNT_FEATURES, ARRIVAL_FEATURES
from firmrisk.data.study.study import Study
from firmrisk.data.tables import Column, Layout, Table, TableRef, name_key, write_csv
from firmrisk.data.vetted.orders.book import label_of
from firmrisk.data.vetted.orders.parameters import AMOUNTS, ARRIVALS, INTERCEPT, slope_name

_BETAS = [f"beta_{name}" for name in AMOUNT_FEATURES]
_AMOUNT_COLUMNS = ["alpha", *_BETAS, "sigma", "rho"]
_ARRIVAL_COLUMNS = [name.removeprefix("orders.") for name in (INTERCEPT, *map(slope_name, ARRIVAL_FEATURES))]


@dataclass(frozen=True)
class Fixed:
    """Known parameters, and the customers and products that they are for."""

    chosen: tuple[tuple[str, str], ...]
    parameters: Parameters


def read_fixed(study: Study, ref: TableRef, ledger: Ledger, features: tuple[str, ...]) -> Fixed:
    """The table of ``orders.parameters``. It needs a coefficient for each of ``features``, and may hold others."""
    layout = Layout(
        (
            Column("customer", "name"),
            Column("product", "name", required=False, blank=True),
            Column("alpha", "number"),
            *(Column(f"beta_{name}", "number", required=name in features) for name in AMOUNT_FEATURES),
            Column("sigma", "number", at_least=0, at_most=5),
            Column("rho", "number", at_least=-1, at_most=1),
            *(Column(name, "number", required=False, blank=True) for name in _ARRIVAL_COLUMNS),
        )
    )
    table = study.table("parameters", ref, layout)
    frame = table.frame
    refuse_repeats(table, *(name for name in ("customer", "product") if name in frame))
    chosen = _in_ledger(table, ledger)
    labels = np.array([label_of(*key) for key in chosen], dtype=object)
    note = f"from {table.file}"
    parameters = {
        f"orders.{name}": known(frame[name], AMOUNTS, {"customer": list(labels)}, note=note)
        for name in _AMOUNT_COLUMNS
        if name in frame
    }
    arrivals = frame[[name for name in _ARRIVAL_COLUMNS if name in frame]]
    stated = arrivals.notna().any(axis=1)
    for row, values in arrivals[stated].iterrows():
        blank = values.index[values.isna()] if "arrival_intercept" in frame else ["arrival_intercept"]
        for column in blank[:1]:
            remedy = "Give it (a slope may be 0), or leave every arrival cell blank for an order every month"
            raise table.error("this value is missing, though the row has other arrival values", remedy, row, column)
    if stated.any():
        series = {"series": list(labels[stated.to_numpy()])}
        parameters |= {
            f"orders.{name}": known(arrivals[name][stated], ARRIVALS, series, note=note) for name in arrivals
        }
    return Fixed(chosen, parameters)


def _in_ledger(table: Table, ledger: Ledger) -> tuple[tuple[str, str], ...]:
    spelt = {(name_key(customer), name_key(product)): (customer, product) for customer, product in ledger.names}
    chosen = []
    for row, customer, product in table.frame.reindex(columns=["customer", "product"], fill_value="").itertuples():
        key = (name_key(customer), name_key(product))
        if key not in spelt:
            label, advice = label_of(customer, product), "Remove the row"
            if bool(product) != any(own for _, own in ledger.names):
                advice = "Give products here and set orders.by_product = true, or do neither"
            remedy = nearest(label, (label_of(*each) for each in ledger.names), advice)
            raise table.error(f"{label!r} is not in the ledger", remedy, row, "customer")
        chosen.append(spelt[key])
    return tuple(chosen)


def write_fixed(parameters: Parameters, chosen: tuple[tuple[str, str], ...]) -> bytes:
    """The point estimates of the paper's model, as `read_fixed` takes them."""
    frame = pd.DataFrame(chosen, columns=["customer", "product"])
    labels = [label_of(*key) for key in chosen]
    for column in (*_AMOUNT_COLUMNS, *_ARRIVAL_COLUMNS):
        if (parameter := parameters.get(f"orders.{column}")) is not None:
            points = pd.Series({own[0]: point for own, _, point in parameter.elements()})
            frame[column] = points.reindex(labels).to_numpy()
    if "arrival_intercept" in frame:  # An order every month is written as blanks.
        frame.loc[np.isposinf(frame["arrival_intercept"]), frame.columns.intersection(_ARRIVAL_COLUMNS)] = np.nan
    return write_csv(frame if frame["product"].ne("").any() else frame.drop(columns="product"))
