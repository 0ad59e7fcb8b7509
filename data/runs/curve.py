"""A fitted default curve, and the file that keeps all that is needed to apply it."""

from __future__ import annotations

import io
import zipfile
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Literal

import numpy as np
from pydantic import BaseModel, ConfigDict

from firmrisk.data.errors import InputError
from firmrisk.data.parameters import Array
from firmrisk.data.results import Verdict

ScoreKind = Literal["snapshot", "distance", "pd"]
Direction = Literal[-1, 0, 1]


class CurveForm(BaseModel):
    """What a curve takes from each firm."""

    model_config = ConfigDict(frozen=True)

    score: ScoreKind
    horizon_years: float
    uses_rate: bool
    """False where the snapshots came with no rate. Every snapshot is then solved at a rate of 0."""
    features: tuple[str, ...]


class Scale(BaseModel):
    """A variable's rank between 0 and 1 at a few of its values. The outer two are the least and most seen."""

    model_config = ConfigDict(frozen=True)

    values: tuple[float, ...]
    ranks: tuple[float, ...]
    has_blanks: bool
    direction: Direction
    """1 where the PD must rise with the variable, -1 where it must fall, and 0 for a feature, which is free."""


class Origin(BaseModel):
    """The history that a curve was fitted to, and the verdict of each of its checks that did not pass."""

    rows: int
    defaults: int
    periods: tuple[str, ...]
    concerns: dict[str, Verdict] = {}


class _Header(BaseModel):
    form: CurveForm
    scales: dict[str, Scale]
    origin: Origin


@dataclass(frozen=True)
class Curve:
    """Posterior draws of a default curve."""

    form: CurveForm
    scales: Mapping[str, Scale]
    """The score's first, then a snapshot's leverage and volatility, then the features'."""
    origin: Origin
    coefficients: Array
    """Shape ``(draw, term)``."""
    period_effects: Array
    """For each draw, the effect of one period not yet seen."""


def curve_file(curve: Curve) -> bytes:
    """The curve as a NumPy archive, with no pickles."""
    header = _Header(form=curve.form, scales=dict(curve.scales), origin=curve.origin).model_dump_json()
    buffer = io.BytesIO()
    np.savez(
        buffer,
        header=np.frombuffer(header.encode(), dtype=np.uint8),
        coefficients=curve.coefficients.astype(np.float32),
        period_effects=curve.period_effects.astype(np.float32),
    )
    return buffer.getvalue()


def read_curve(content: bytes, file: str) -> Curve:
    """The inverse of `curve_file`."""
    try:
        archive = np.lib.npyio.NpzFile(io.BytesIO(content))
        header = _Header.model_validate_json(archive["header"].tobytes())
        coefficients, effects = (archive[name].astype(np.float64) for name in ("coefficients", "period_effects"))
    except (OSError, EOFError, KeyError, ValueError, zipfile.BadZipFile):
        raise InputError(
            "this is no default curve, or it is damaged", file, remedy="Name a folder that default-curve wrote"
        ) from None
    return Curve(header.form, header.scales, header.origin, coefficients, effects)
