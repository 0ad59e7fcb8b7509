"""What the other columns of a curve or a survey say of its intensities: their unit, measure or statistic."""

from __future__ import annotations

import re

from firmrisk.data.study.intensity import Scale, parse_measure, parse_unit
from firmrisk.data.tables import Table
from firmrisk.data.tables.layout.aliases import heading_key


def scale_of(table: Table, default: Scale) -> Scale:
    """The scale of the column ``intensity``: by its heading, or by a column of units or of measures."""
    scale = default.as_headed(table.headings["intensity"])
    unit = table.stated_beside("(?:intensity|iml?)?units?|単位", parse_unit)
    measure = table.stated_beside("imt|im|(?:intensity)?measure(?:type)?", parse_measure)
    return Scale(parse_unit(unit) if unit else scale.unit, parse_measure(measure) if measure else scale.measure)


def years_of(table: Table) -> float | None:
    """The years that a curve's probabilities span, if a column says so."""
    text = table.stated_beside("years|investigationtime|timespan|exposuretime|期間", float)
    return float(text) if text else None


def kind_of(table: Table) -> str:
    """``quantile-0.15`` and the like, if a column says that the curve is a quantile of the hazard."""
    text = table.stated_beside("stat|statistic|kind|(?:quant|percent|fract)ile", _quantile)
    return f"quantile-{_quantile(text):g}" if text and _quantile(text) else ""


def _quantile(text: str) -> float:
    """The level of "p15", "15th", "0.15" or "median"; 0 for the mean."""
    if heading_key(text) in ("mean", "median"):
        return 0.5 if heading_key(text) == "median" else 0.0
    level = float(re.sub(r"(?i)^(?:p|q|quantile\W?)|\s*(?:%|th)$", "", text))
    return level / 100 if level >= 1 else level
