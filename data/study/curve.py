"""The ``[default_curve]`` section of a study."""

from __future__ import annotations

import math
from typing import Annotated, Any

from pydantic import BeforeValidator, Field

from firmrisk.data.study.schema import Given, Range, Section
from firmrisk.data.tables import TableRef

BLANK = "blank"


def _nan_is_blank(given: Any) -> Any:
    return BLANK if isinstance(given, float) and math.isnan(given) else given


class DefaultCurveSection(Section):
    """``[default_curve]``: a real-world PD, by a curve that was fitted to observed defaults."""

    run: TableRef | None = Field(
        None,
        description="The folder that `firmrisk default-curve` wrote. Left out, a study with a ledger takes the "
        "reference curve of accounts.",
    )
    features: dict[str, Annotated[Given | str, Range(words=(BLANK,)), BeforeValidator(_nan_is_blank)]] = Field(
        default_factory=dict,
        description="The firm's value of each of the curve's features, or \"blank\" where it is not known.",
    )
    default_rate: Annotated[Given, Range(above=0, below=1, unit="fraction")] | None = Field(
        None,
        description="The long-run default rate of firms like this one, over the curve's horizon. The curve's log odds "
        "shift by the gap between it and the rate of the curve's own history.",
    )
