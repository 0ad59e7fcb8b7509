"""The hazard curves of one file, as annual rates."""

from __future__ import annotations

import re
from dataclasses import dataclass

import numpy as np

from firmrisk.data.inputs.seismic.beside import kind_of, scale_of, years_of
from firmrisk.data.inputs.seismic.hazard_exports import Points, exports_in, is_json, jshis_points, site_points
from firmrisk.data.parameters import Array
from firmrisk.data.results import Check
from firmrisk.data.study.intensity import HEADINGS, Scale
from firmrisk.data.study.seismic import SeismicSection
from firmrisk.data.study.study import Study
from firmrisk.data.tables import Column, Layout, TableRef, choose_layout, read_grid

_SPAN = re.compile(r"(?i)(?:poe|prob|p(?=[\W_])|超過確率).*?(\d+(?:\.\d+)?)[\s_-]*(?:y|年)|(\d+)\s*年.*確率")
"""A heading of probabilities that says how many years they span, such as ``poe_30yr``."""


@dataclass(frozen=True)
class Curve:
    """The annual rate at which each intensity, in the study's unit, is exceeded. All are positive."""

    file: str
    intensities: Array
    rates: Array
    ends_at_zero: bool
    """Whether its file says that the next intensity is never exceeded."""
    scale: Scale
    kind: str
    place: str
    notes: tuple[str, ...]
    checks: tuple[Check, ...]
    years: float | None
    """What its file's probabilities span. None where the file has rates."""


def read_curves(study: Study, section: SeismicSection, name: str, ref: TableRef, kind: str) -> list[Curve]:
    """The curves in the file of ``seismic.NAME``. Of several, those of the study's measure and of this ``kind``."""
    content, key = study.files[ref.file], f"seismic.{name}"
    if is_json(content):
        found = [jshis_points(content, ref)]
    elif exports := exports_in(content, ref):
        if ref.where or ref.columns:
            raise study.error(key, "an export takes no `where` or `columns`", "Use seismic.hazard_site")
        if len(measures := sorted({str(each.measure) for each in exports})) > 1:
            exports = [each for each in exports if each.measure == section.intensity_measure]
        if not exports:
            cause = f"{ref.file} holds curves of several measures of shaking: {', '.join(measures)}"
            raise study.error("seismic.intensity_measure", cause, "Set it to one of them")
        exports = [each for each in exports if kind in (each.kind, each.kind.partition("-")[0])] or exports
        if any(each.kind == "std" for each in exports) and not study.as_written:
            raise study.error(key, f"{ref.file} holds the standard deviation of the hazard", "Give its mean")
        found = [site_points(study, section, each) for each in exports]
    else:
        found = [_plain(study, section, name, ref)]
    study.tables[name] = found[0].table
    return [_annual(study, section, each) for each in found]


def _annual(study: Study, section: SeismicSection, points: Points) -> Curve:
    """Points that have no logarithm are set aside, and named."""
    ours = Scale(section.intensity_unit, section.intensity_measure)
    table, column = points.table, points.column
    try:
        factor = points.scale.factor_to(ours)
    except ValueError as error:
        remedy = "Set seismic.intensity_unit to the curve's, and use fragility curves of the same measure"
        raise table.error(f"The curve's {error}", remedy) from None
    frame = table.frame.sort_values("intensity", kind="stable")
    levels, values = frame["intensity"].to_numpy(float), frame[column].to_numpy(float)
    if doubt := points.scale.doubt(levels.max()):
        raise table.error(doubt, "Set seismic.intensity_unit", frame.index[-1], "intensity")
    at_site = f", at {points.site}" if points.site else ""
    notes = [f"The hazard curve is {points.scale}{at_site}.", *points.notes]
    years = None
    with np.errstate(divide="ignore"):
        if column == "probability":
            years = _years(study, section, points.years)
            rates = -np.log1p(-values) / years
            notes.append(f"Its probabilities in {years:g} years become annual rates, as if earthquakes were Poisson.")
        elif section.hazard_years:
            raise study.error("seismic.hazard_years", "the curve holds no probabilities", "Remove it")
        else:
            rates = 1 / values if column == "return_period" else values
    for at in range(1, len(levels)):
        if levels[at] == levels[at - 1]:
            remedy = "Keep one site's rows with the key `where`"
            raise table.error(f"Intensity {levels[at]:g} comes twice", remedy, frame.index[at], column)
        if rates[at] > rates[at - 1]:
            cause = f"The hazard rises from intensity {levels[at - 1]:g} to {levels[at]:g}"
            remedy = "Give the rate or probability of exceeding each intensity, which can only fall"
            raise table.error(cause, remedy, frame.index[at], column)
    reasons = np.select([levels == 0, np.isinf(rates), rates == 0], ["no shaking", "certain", "never exceeded"], "")
    kept = reasons == ""
    if kept.sum() < 2 or np.ptp(rates[kept]) == 0:
        cause = "The curve has no two points of different hazard, other than probabilities of 1 and 0"
        raise table.error(cause, "Export it at other intensities, or for fewer years", frame.index[0], column)
    for reason in dict.fromkeys(reasons[~kept]):
        listed = ", ".join(f"{level:g}" for level in levels[reasons == reason])
        notes.append(f"Points of the hazard curve set aside ({reason}): intensity {listed}.")
    place = points.site[points.site.find("[") :] if "[" in points.site else points.site
    return Curve(
        table.file,
        levels[kept] * factor,
        rates[kept],
        bool(rates[-1] == 0),
        points.scale,
        points.kind,
        place,
        tuple(notes),
        points.checks,
        years,
    )


def _years(study: Study, section: SeismicSection, in_file: float | None) -> float:
    if in_file and section.hazard_years and in_file != section.hazard_years:
        cause = f"the file's probabilities are for {in_file:g} years"
        raise study.error("seismic.hazard_years", cause, "Remove it. The study's own horizon is seismic.years")
    if not (years := in_file or section.hazard_years):
        cause = "this key is missing, and the file does not say how many years its probabilities span"
        raise study.error("seismic.hazard_years", cause, "Add it")
    return years


def _plain(study: Study, section: SeismicSection, name: str, ref: TableRef) -> Points:
    rows = read_grid(study.files[ref.file], ref)
    spanned = [cell for row in rows[:20] for cell in row if _SPAN.match(cell) and len(cell) < 40]
    intensity = Column("intensity", "number", aliases=HEADINGS, at_least=0)
    rate_names = ("annual exceedance rate", "annual frequency", "exceedance rate", "rate", "mafe", "年超過頻度")
    chance_names = ("poe", "exceedance probability", "annual probability", "超過確率", "年超過確率", *spanned)
    values = (
        Column("annual_rate", "number", aliases=rate_names, at_least=0),
        Column("return_period", "number", aliases=("return period years", "再現期間"), above=0),
        Column("probability", "fraction", aliases=chance_names, at_least=0, at_most=1),
    )
    named = [each for each in values if each.name in ref.columns or not ref.columns.keys() - {"intensity"}]
    layouts = [Layout((intensity, each)) for each in named or values[:1]]
    layout = choose_layout(study.files[ref.file], ref, *layouts)
    table, column = study.table(name, ref, layout), layout.columns[1].name
    if section.hazard_site is not None and name == "hazard":
        raise study.error("seismic.hazard_site", "the file holds one curve", "Remove it, or use the key `where`")
    heading = table.headings[column]
    if len(set(spanned)) > 1 and heading in spanned and column not in ref.columns:
        remedy = f'Choose one, as in {{ file = "{ref.file}", columns = {{ probability = "{heading}" }} }}'
        raise table.error(f"More than one column holds probabilities: {', '.join(spanned)}", remedy)
    span = _SPAN.match(heading)
    years = float(span[1] or span[2]) if span else 1.0 if heading.lower().startswith(("annual", "年")) else None
    scale = scale_of(table, Scale(section.intensity_unit, section.intensity_measure))
    return Points(table, column, scale, years or years_of(table), kind=kind_of(table))
