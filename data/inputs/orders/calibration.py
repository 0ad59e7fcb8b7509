"""Holding a calibration, which was fitted to other data, against the study that it is to score."""

from __future__ import annotations

import numpy as np

from firmrisk.data.inputs.orders.customers import Credit
from firmrisk.data.inputs.orders.ledger import Ledger
from firmrisk.data.inputs.orders.names import some
from firmrisk.data.parameters import Parameters
from firmrisk.data.study.orders import OrdersSection
from firmrisk.data.study.study import Study
from firmrisk.data.tables import name_key
from firmrisk.data.vetted.orders.book import REST, label_of
from firmrisk.data.vetted.orders.parameters import (
    INTERCEPT,
    RANGES,
    has_level,
    has_paper,
    has_real_ledger,
    labels_of,
    real_ledger_names,
)

_KEY = "run.calibration"
_REFIT = "Use a calibration of a study like this one, or remove the key to fit afresh"
_LEVEL = ("centre", "drift", "persistence", "beta_lag1", "beta_lag12", "sigma", "rho", "season")


def calibrated_series(study: Study, calibration: Parameters, ledger: Ledger) -> tuple[tuple[str, str], ...]:
    """The ledger's customers and products that the calibration covers. Any others join the rest."""
    name = "orders.level.sigma" if has_level(calibration) else "orders.sigma"
    if has_real_ledger(calibration):
        raise study.error(_KEY, 'it holds the real-ledger model, and the study has amounts = "paper"', _REFIT)
    labels = [label for label in labels_of(calibration, name) if not label.startswith(REST)]
    if not labels:
        raise study.error(_KEY, "it holds no model of order amounts", _REFIT)
    present = {label_of(*key): key for key in ledger.names}
    respelt = {name_key(label): label for label in present}
    for label in labels:
        if label not in present and name_key(label) in respelt:
            cause = f"it spells {label!r} what the ledger spells {respelt[name_key(label)]!r}"
            raise study.error(_KEY, cause, "Spell the customer in the ledger as the calibration does")
    chosen = tuple(present[label] for label in labels if label in present)
    if not chosen:
        raise study.error(_KEY, f"none of its customers ({some(labels)}) is in the ledger", _REFIT)
    return chosen


def vet_calibration(study: Study, section: OrdersSection, calibration: Parameters, credit: Credit) -> None:
    """Refuse a calibration that lacks something which the study would have fitted, or holds impossible values."""
    needed = []
    if section.parameters is None and section.amounts != "paper" and has_real_ledger(calibration):
        needed += real_ledger_names(calibration)
    elif section.parameters is None:
        needed.append(INTERCEPT)
        if section.amounts == "paper" or has_paper(calibration):
            needed += ["orders.alpha", "orders.sigma", "orders.rho"]
        if section.amounts == "level" or has_level(calibration):
            needed += [f"orders.level.{name}" for name in _LEVEL]
        if "orders.level.large_mean" in calibration:
            needed.append("orders.level.large_sd")
    needed += [f"orders.{key}" for key in ("variable_cost", "fixed_cost") if getattr(section, key) is None]
    if missing := [name for name in needed if name not in calibration]:
        raise study.error(_KEY, f"it lacks {some(missing)}", _REFIT)
    wanted = {
        "orders.rating_pd": () if credit.counts is None else credit.scale.ratings,
        "orders.equity_loading": [name for name in credit.terms["equity"] if name],
    }
    for name, labels in wanted.items():
        if missing := [label for label in labels if label not in labels_of(calibration, name)]:
            raise study.error(_KEY, f"it lacks {name} for {some(missing)}", _REFIT)
    for name, parameter in calibration.items():
        low, high = RANGES.get(name.rsplit(".", 1)[-1], (-np.inf, np.inf))
        if not np.all((parameter.draws >= low) & (parameter.draws <= high)):
            raise study.error(_KEY, f"{name} has a value that is not from {low:.0f} to {high:.0f}", "Correct it")
