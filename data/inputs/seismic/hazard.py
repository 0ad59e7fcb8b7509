"""A site's hazard curve, from a plain table or as OpenQuake, the USGS and J-SHIS export it."""

from __future__ import annotations

import math
import re
from dataclasses import dataclass

import numpy as np
import pandas as pd

from firmrisk.data.errors import InputError
from firmrisk.data.parameters import Array
from firmrisk.data.study.intensity import HEADINGS, Scale, parse_measure
from firmrisk.data.study.seismic import SeismicSection
from firmrisk.data.study.study import Study
from firmrisk.data.tables import Column, Layout, Table, TableRef, choose_layout, name_key, parse_number, read_grid

FARTHEST_SITE_KM = 25.0
_EARTH_KM = 6371.0
_SPAN = re.compile(r"(?i)(?:poe|prob|p(?=[\W_])|超過確率).*?(\d+(?:\.\d+)?)[\s_-]*(?:y|年)|(\d+)\s*年.*確率")
"""A heading of probabilities that says how many years they span, such as ``poe_30yr``."""
_PLACE = {"lon": "lon", "longitude": "lon", "lat": "lat", "latitude": "lat", "name": "name", "custom_site_id": "name"}


@dataclass(frozen=True)
class Hazard:
    """The annual rate at which each intensity, in the study's unit, is exceeded. All are positive."""

    intensities: Array
    rates: Array
    scale: Scale
    """As the file has it."""
    notes: tuple[str, ...] = ()

    def intensity_at(self, rate: float) -> float:
        """The intensity exceeded at this rate, by log-log interpolation."""
        return float(np.exp(np.interp(-math.log(rate), -np.log(self.rates), np.log(self.intensities))))


@dataclass(frozen=True)
class _Points:
    """A curve as its file states it: ``table`` has ``intensity`` and ``value``."""

    table: Table
    column: str
    scale: Scale
    years: float | None = None
    site: str = ""


def read_hazard(study: Study, section: SeismicSection) -> Hazard | None:
    """The curve in annual rates. Points that have no logarithm are set aside, and named."""
    if (ref := section.hazard) is None:
        return None
    ours = Scale(section.intensity_unit, section.intensity_measure)
    rows = read_grid(study.files[ref.file], ref)
    points = _export(study, section, ref, rows, ours) or _plain(study, section, ref, rows, ours)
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
    notes = [f"The hazard curve is {points.scale}{points.site}."]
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
        if rates[at] > rates[at - 1] or (levels[at] == levels[at - 1]):
            cause = f"The hazard rises from intensity {levels[at - 1]:g} to {levels[at]:g}"
            remedy = "Give the rate or probability of exceeding each intensity, which can only fall"
            if levels[at] == levels[at - 1]:
                cause, remedy = f"Intensity {levels[at]:g} comes twice", "Keep one site's rows with the key `where`"
            raise table.error(cause, remedy, frame.index[at], column)
    reasons = np.select([levels == 0, np.isinf(rates), rates == 0], ["no shaking", "certain", "never exceeded"], "")
    kept = reasons == ""
    if kept.sum() < 2 or np.ptp(rates[kept]) == 0:
        cause = "The curve has no two points of different hazard, other than probabilities of 1 and 0"
        raise table.error(cause, "Export it at other intensities, or for fewer years", frame.index[0], column)
    for reason in dict.fromkeys(reasons[~kept]):
        listed = ", ".join(f"{level:g}" for level in levels[reasons == reason])
        notes.append(f"Points of the hazard curve set aside ({reason}): intensity {listed}.")
    return Hazard(levels[kept] * factor, rates[kept], points.scale, tuple(notes))


def _years(study: Study, section: SeismicSection, in_file: float | None) -> float:
    if in_file and section.hazard_years and in_file != section.hazard_years:
        cause = f"the file's probabilities are for {in_file:g} years"
        raise study.error("seismic.hazard_years", cause, "Remove it. The study's own horizon is seismic.years")
    if not (years := in_file or section.hazard_years):
        cause = "this key is missing, and the file does not say how many years its probabilities span"
        raise study.error("seismic.hazard_years", cause, "Add it")
    return years


def _plain(study: Study, section: SeismicSection, ref: TableRef, rows: list[list[str]], ours: Scale) -> _Points:
    spanned = [cell for row in rows[:20] for cell in row if _SPAN.match(cell) and len(cell) < 40]
    intensity = Column("intensity", "number", aliases=HEADINGS, at_least=0)
    rate_names = ("annual exceedance rate", "annual frequency", "exceedance rate", "rate", "mafe", "年超過頻度")
    chance_names = ("poe", "exceedance probability", "annual probability", "超過確率", "年超過確率", *spanned)
    values = (
        Column("annual_rate", "number", aliases=rate_names, at_least=0),
        Column("return_period", "number", aliases=("return period years", "再現期間"), above=0),
        Column("probability", "fraction", aliases=chance_names, at_least=0, at_most=1),
    )
    layouts = [
        Layout((intensity, each))
        for each in values
        if each.name in ref.columns or not ref.columns.keys() - {"intensity"}
    ]
    layout = choose_layout(study.files[ref.file], ref, *layouts or [Layout((intensity, values[0]))])
    table, column = study.table("hazard", ref, layout), layout.columns[1].name
    if section.hazard_site is not None:
        raise study.error("seismic.hazard_site", "the file holds one curve", "Remove it, or use the key `where`")
    heading = table.headings[column]
    if len(set(spanned)) > 1 and heading in spanned and column not in ref.columns:
        remedy = f'Choose one, as in {{ file = "{ref.file}", columns = {{ probability = "{heading}" }} }}'
        raise table.error(f"More than one column holds probabilities: {', '.join(spanned)}", remedy)
    span = _SPAN.match(heading)
    years = float(span[1] or span[2]) if span else 1.0 if heading.lower().startswith(("annual", "年")) else None
    return _Points(table, column, ours.as_headed(table.headings["intensity"]), years)


def _number(text: str) -> float | None:
    """A number of an export, whose decimal mark a spreadsheet may have turned into a comma."""
    try:
        return parse_number(text.replace(",", "."))
    except ValueError:
        return None


def _export_columns(header: list[str]) -> tuple[dict[int, float], dict[str, int]]:
    """The intensity that heads each column of values, and the columns that place a site."""
    heads = [cell.lower() for cell in header]
    levels = {at: x for at, head in enumerate(heads) if (x := _number(head.removeprefix("poe-"))) is not None}
    return levels, {_PLACE[head]: at for at, head in enumerate(heads) if head in _PLACE}


def _is_export_header(row: list[str]) -> bool:
    return {"lon", "lat"} <= {_PLACE.get(cell.lower()) for cell in row} and len(_export_columns(row)[0]) > 1


def _export(study: Study, section: SeismicSection, ref: TableRef, rows: list[list[str]], ours: Scale) -> _Points | None:
    """A row for each site and a column for each intensity: ``poe-0.1`` from OpenQuake, ``0.1`` from the USGS."""
    top = next((at for at, row in enumerate(rows[:100]) if _is_export_header(row)), None)
    if top is None:
        return None
    levels, places = _export_columns(rows[top])
    if ref.where or ref.columns:
        raise study.error("seismic.hazard", "an export takes no `where` or `columns`", "Use seismic.hazard_site")
    sites = {number: row for number, row in enumerate(rows[top + 1 :], top + 2) if any(row) and row != rows[top]}
    if not sites:
        raise InputError("There are no rows below the header", ref.file, f"row {top + 1}", "Export the curve again")
    number, label = _choose(study, section, sites, places)
    chances = any(head.lower().startswith("poe-") for head in rows[top])
    values = [_number(sites[number][at]) for at in levels]
    for at, value in zip(levels, values, strict=True):
        if value is None or not 0 <= value <= (1 if chances else math.inf) or levels[at] < 0:
            cause = f"{sites[number][at]!r} is not a {'probability' if chances else 'rate'} of exceeding an intensity"
            raise InputError(cause, ref.file, f"row {number}, column {rows[top][at]!r}", "Export the curve again")
    comment = " ".join(cell for line in rows[:top] for cell in line)
    years = re.search(r"(?i)(?<!risk[_ ])investigation[_ ]time=(\d+(?:\.\d+)?)", comment)
    named = re.search(r"(?i)imt=['\"]+([^'\"]+)", comment)
    try:
        measure = parse_measure(named[1]) if named else ours.measure
    except ValueError as error:
        raise InputError(str(error), ref.file, "row 1") from None
    column = "probability" if chances else "annual_rate"
    frame = pd.DataFrame({"intensity": list(levels.values()), column: values}, index=[number] * len(levels))
    note = f"Read as an export of {'OpenQuake' if chances else 'the USGS'}: the site in row {number}."
    study.tables["hazard"] = table = Table(ref.file, frame, notes=(note,))
    scale = Scale("cm/s" if measure == "PGV" else "g", measure)
    return _Points(table, column, scale, float(years[1]) if years else None, f", at {label}")


def _choose(
    study: Study, section: SeismicSection, sites: dict[int, list[str]], places: dict[str, int]
) -> tuple[int, str]:
    """The row and the label of the site that ``hazard_site`` names."""
    names = {number: row[places["name"]] if "name" in places else "" for number, row in sites.items()}
    labels = {n: f"{names[n]} [{row[places['lon']]}, {row[places['lat']]}]".strip() for n, row in sites.items()}
    wanted, found = section.hazard_site, list(sites)
    if isinstance(wanted, int):
        found = found[wanted - 1 : wanted] if wanted > 0 else []
    elif isinstance(wanted, str):
        found = [n for n in sites if name_key(names[n]) == name_key(wanted)]
        found = found or [n for n in sites if name_key(names[n]).startswith(name_key(wanted))]
    elif wanted is not None:
        at = np.array([[_number(row[places[key]]) for key in ("lon", "lat")] for row in sites.values()], dtype=float)
        east = ((at[:, 0] - wanted[0] + 180) % 360 - 180) * math.cos(math.radians(wanted[1]))
        km = np.nan_to_num(_EARTH_KM * np.radians(np.hypot(east, at[:, 1] - wanted[1])), nan=math.inf)
        found = [found[int(km.argmin())]] if km.min() <= FARTHEST_SITE_KM else []
    if len(found) != 1:
        cause = f"it matches {len(found)} sites" if wanted is not None else f"the file has {len(sites):,} sites"
        if isinstance(wanted, tuple):
            cause = f"no site lies within {FARTHEST_SITE_KM:g} km of that longitude and latitude"
        listed = "; ".join(f"{position}: {label}" for position, label in enumerate(list(labels.values())[:8], 1))
        raise study.error("seismic.hazard_site", cause, f"Choose by name, position or place from {listed}")
    return found[0], labels[found[0]]
