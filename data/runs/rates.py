"""The fitted default rates of a rating system, and the file that keeps what a forecast or a book needs of them."""

from __future__ import annotations

import io
import zipfile
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from pydantic import BaseModel

from firmrisk.data.errors import InputError
from firmrisk.data.parameters import Array
from firmrisk.data.results import Verdict

_ARRAYS = ("pds", "correlation", "persistence", "last_factor", "plug_in_pds")


class _Header(BaseModel):
    grades: tuple[str, ...]
    periods: tuple[str, ...]
    yearly: bool
    plug_in_correlation: float
    concerns: dict[str, Verdict]


@dataclass(frozen=True)
class Rates:
    """Joint posterior draws of a run of ``default-rates``: row ``i`` of every array belongs to one draw."""

    grades: tuple[str, ...]
    """From the best to the worst."""
    periods: tuple[str, ...]
    """The periods observed, from the first to the last."""
    pds: Array
    """``(draw, grade)``: the PD over one period, through the cycle."""
    correlation: Array
    """``(draw,)``: the asset correlation."""
    persistence: Array
    """``(draw,)``: the correlation of the factor with that of the period before."""
    last_factor: Array
    """``(draw,)``: the factor of the last period. It is low in a bad one."""
    plug_in_pds: Array
    """``(grade,)``: by maximum likelihood. A grade with no default has 0."""
    plug_in_correlation: float
    """By maximum likelihood. It is 0 where the periods differ by no more than chance, or there is one."""
    yearly: bool = True
    """False where the periods are shorter than a year, so that the PDs are not known to be one-year PDs."""
    concerns: Mapping[str, Verdict] = field(default_factory=dict)
    """The verdict of each check of the run that did not pass."""


def rates_file(rates: Rates) -> bytes:
    """The rates as a NumPy archive, with no pickles."""
    header = _Header.model_validate(rates, from_attributes=True).model_dump_json()
    buffer = io.BytesIO()
    arrays = {name: getattr(rates, name) for name in _ARRAYS}
    np.savez(buffer, header=np.frombuffer(header.encode(), dtype=np.uint8), **arrays)
    return buffer.getvalue()


def read_rates(content: bytes, file: str) -> Rates:
    """The inverse of `rates_file`."""
    try:
        archive = np.lib.npyio.NpzFile(io.BytesIO(content))
        header = _Header.model_validate_json(archive["header"].tobytes())
        arrays: dict[str, Any] = {name: archive[name] for name in _ARRAYS}
        return Rates(**dict(header), **arrays)
    except (OSError, EOFError, KeyError, ValueError, zipfile.BadZipFile):
        cause = "this holds no default rates, or it is damaged"
        raise InputError(cause, file, remedy="Name a folder that default-rates wrote") from None
