"""One adapter for each model, between its inputs, its PyMC blocks and its simulator. Start with `base`.

`orders`, `market` and `seismic` model a risk each, `firm` joins them, and `calibrated` gives the default curve's PD.
They run in that order. `fitter` samples their blocks, and `precision` checks a PD's Monte Carlo error.
A "calibration" is a stored set of any model's fitted parameters, and has nothing to do with `calibrated`.
"""

from __future__ import annotations

from typing import Any

from firmrisk.data.study.sections import Sections
from firmrisk.models import calibrated, firm, market, orders, seismic
from firmrisk.models.base import Model

MODELS: tuple[Model[Any], ...] = (orders.MODEL, market.MODEL, seismic.MODEL, firm.MODEL, calibrated.MODEL)


def models_of(sections: Sections) -> list[Model[Any]]:
    """The models that apply to a study."""
    return [model for model in MODELS if model.applies(sections)]
