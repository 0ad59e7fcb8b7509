"""One adapter for each model, between its inputs, its PyMC blocks and its simulator. Start with `base`.

An adapter also words the checks on a simulation. `MODELS` has the order in which they run.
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
