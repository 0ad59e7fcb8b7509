"""The models that a study can call for, in the order in which they run."""

from __future__ import annotations

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from firmrisk.data.study.sections import Sections
    from firmrisk.models.base import Model

NAMES = ("orders", "market", "seismic", "firm", "calibrated")


def models_of(sections: Sections) -> list[Model[Any]]:
    """The models that apply to a study."""
    models = (import_module(f"{__name__}.{name}").MODEL for name in NAMES)
    return [model for model in models if model.applies(sections)]
