"""A fitted default curve, and the file that keeps all that is needed to apply it."""

from __future__ import annotations

import io
import zipfile
import zlib
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Literal

import numpy as np
from pydantic import BaseModel, ConfigDict

from firmrisk.data.errors import InputError
from firmrisk.data.parameters import Array
from firmrisk.data.results import Verdict

ScoreKind = Literal["snapshot", "distance", "pd", "accounts"]
Direction = Literal[-1, 0, 1]
FORMAT = 2
"""Release 0.2 wrote format 1, whose arrays have no axis for the year."""


class CurveForm(BaseModel):
    """What a curve takes from each firm."""

    model_config = ConfigDict(frozen=True)

    score: ScoreKind
    horizon_years: float
    uses_rate: bool
    """False where the snapshots came with no rate. Every snapshot is then solved at a rate of 0."""
    features: tuple[str, ...]
    usual_volatility: float | None = None
    """For accounts: the volatility of sales that a firm is taken to have, until its own rows say otherwise."""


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
    source: str = ""
    """Whose defaults they are: the table's name, or the reference curve's firms."""

    @property
    def default_rate(self) -> float:
        """The share of the rows that defaulted."""
        return self.defaults / self.rows


class _Header(BaseModel):
    form: CurveForm
    scales: dict[str, Scale]
    origin: Origin
    level_sd: float = 0.0
    format: Literal[1, 2] = 1


@dataclass(frozen=True)
class Curve:
    """Posterior draws of a default curve."""

    form: CurveForm
    scales: Mapping[str, Scale]
    """The score's variables first, then the features."""
    origin: Origin
    coefficients: Array
    """``(draw, year, term)``: the log odds of default in each year ahead, given survival until then."""
    period_effects: Array
    """``(draw, year)``: the effects of periods not yet seen."""
    level_sd: float = 0.0
    """A further SD of the log odds, for firms of another market than the history's. Only the reference curve has it."""
    format: int = FORMAT

    @property
    def years(self) -> int:
        """How many years ahead it covers."""
        return int(self.coefficients.shape[1])

    @property
    def is_reference(self) -> bool:
        """Whether it came with the package, and not from the user's own history."""
        return self.level_sd > 0


def curve_file(curve: Curve) -> bytes:
    """The curve as a NumPy archive, with no pickles."""
    header = _Header(form=curve.form, scales=dict(curve.scales), origin=curve.origin, level_sd=curve.level_sd, format=2)
    buffer = io.BytesIO()
    np.savez_compressed(
        buffer,
        header=np.frombuffer(header.model_dump_json().encode(), dtype=np.uint8),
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
    except (OSError, EOFError, KeyError, ValueError, zipfile.BadZipFile, zlib.error):
        raise InputError(
            "this is no default curve, or it is damaged", file, remedy="Name a folder that default-curve wrote"
        ) from None
    if header.format == 1:
        coefficients, effects = coefficients[:, None], effects[:, None]
    return Curve(header.form, header.scales, header.origin, coefficients, effects, header.level_sd, header.format)
