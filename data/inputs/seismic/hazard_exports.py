"""Hazard curves as OpenQuake, the USGS and J-SHIS export them."""

from __future__ import annotations

import io
import json
import math
import re
import zipfile
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from firmrisk.data import limits
from firmrisk.data.errors import InputError
from firmrisk.data.results import Check
from firmrisk.data.study.intensity import Scale, parse_measure, parse_unit
from firmrisk.data.study.seismic import SeismicSection
from firmrisk.data.study.study import Study
from firmrisk.data.tables import Table, TableRef, decode_text, name_key, parse_number, read_grid

FARTHEST_SITE_KM = 25.0
LEAST_LEVELS = 6
"""Columns such as ``PGA-0.1`` with fewer levels are a hazard map's probabilities."""
_EARTH_KM = 6371.0
_PLACE = {"lon": "lon", "longitude": "lon", "lat": "lat", "latitude": "lat"}
_PLACE |= dict.fromkeys(("name", "custom_site_id", "site_id"), "name")
_LEVEL = re.compile(r"(?i)(?:(poe|pga|pgv|sa\([\d.]+\))[-_. ])?([\d.,]+(?:e[-+]?\d+)?)")
_KIND = re.compile(r"(?i)(?<![a-z])(?:(quantile)(?:_curve)?-(\d*\.\d+)|(rlz)-(\d+)|(mean|max|std)(?![a-z]))")


@dataclass(frozen=True)
class Points:
    """A curve as its file states it. ``table`` has ``intensity`` and ``column``."""

    table: Table
    column: str
    scale: Scale
    years: float | None = None
    site: str = ""
    kind: str = ""
    """What OpenQuake calls it, without leading zeros: ``mean``, ``quantile-0.15``, ``rlz-3``."""
    notes: tuple[str, ...] = ()
    checks: tuple[Check, ...] = ()


@dataclass(frozen=True)
class Export:
    """One kind of curve of one measure, with a row for each site and a column for each intensity."""

    file: str
    header: list[str]
    levels: dict[int, float]
    sites: dict[int, list[str]]
    """By their row in the file."""
    measure: str | None
    kind: str
    years: float | None
    probabilities: bool

    def of_sites(self, what: str) -> dict[int, str]:
        """Each site's ``lon``, ``lat`` or ``name``, by its row. It is empty where the file has no such column."""
        at = next((at for at, head in enumerate(self.header) if _PLACE.get(head.lower()) == what), None)
        return {number: "" if at is None else row[at] for number, row in self.sites.items()}


def _number(text: str) -> float | None:
    """A number of an export, whose decimal mark a spreadsheet may have turned into a comma."""
    try:
        return parse_number(text.replace(",", "."))
    except ValueError:
        return None


def exports_in(content: bytes, ref: TableRef) -> list[Export]:
    """The exports in a file, or in a zip archive such as OpenQuake's web interface gives. A plain table has none."""
    if not content.startswith(b"PK\x03\x04") or b"[Content_Types].xml" in content:
        return _exports(read_grid(content, ref), ref.file)
    try:
        with zipfile.ZipFile(io.BytesIO(content)) as archive:
            members = [each for each in archive.infolist() if re.search(r"(?i)curve[^/]*\.csv$", each.filename)]
            members = [each for each in members if not each.filename.startswith("__MACOSX")]
            if sum(each.file_size for each in members) > limits.MAX_WORKBOOK_BYTES:
                raise InputError("The archive is too large once unpacked", ref.file, remedy="Export fewer sites")
            files = {f"{ref.file}/{each.filename}": archive.read(each) for each in members}
    except (zipfile.BadZipFile, RuntimeError, NotImplementedError) as error:
        raise InputError(f"The archive cannot be read ({error})", ref.file, remedy="Unpack it") from None
    found = [each for name, part in files.items() for each in _exports(read_grid(part, TableRef(file=name)), name)]
    if not found:
        raise InputError("The archive holds no hazard curves", ref.file, remedy="Export them from OpenQuake as CSV")
    return found


def _exports(rows: list[list[str]], file: str) -> list[Export]:
    """Files joined end to end give several, and so do the columns ``PGA-0.1, ..., SA(1.0)-0.1`` of OpenQuake 2."""
    tops = [at for at, row in enumerate(rows) if {"lon", "lat"} <= {_PLACE.get(cell.lower()) for cell in row}]
    found: dict[tuple[Any, ...], Export] = {}
    comment = ""
    for before, top, end in zip([-1, *tops], tops, [*tops[1:], len(rows)], strict=False):
        above = [row for row in rows[before + 1 : top] if before < 0 or row[0].startswith("#")]
        comment = " ".join(cell for row in above for cell in row).strip() or comment
        sites = {n: row for n, row in enumerate(rows[top + 1 : end], top + 2) if any(row) and row[0][:1] != "#"}
        for prefix, levels in _level_columns(rows[top], comment, file).items():
            export = _export(file, comment, rows[top], prefix, levels, sites)
            if not sites:
                raise InputError("There are no rows below the header", file, f"row {top + 1}", "Export the curve again")
            same = found.setdefault((export.measure, export.kind, export.years, *export.header), export)
            same.sites.update(sites)
    return list(found.values())


def _level_columns(header: list[str], comment: str, file: str) -> dict[str, dict[int, float]]:
    """The intensity that heads each column of values, by what stands before it."""
    columns: dict[str, dict[int, float]] = {}
    for at, cell in enumerate(header):
        if (head := _LEVEL.fullmatch(cell)) and (level := _number(head[2])) is not None:
            columns.setdefault((head[1] or "").lower(), {})[at] = level
    by_measure = [levels for prefix, levels in columns.items() if prefix not in ("", "poe")]
    a_map = "generated_by" in comment or "hazard_map" in file or any(len(each) < LEAST_LEVELS for each in by_measure)
    if (by_measure and a_map) or any(re.fullmatch(r"(?i)[\d.]+~(pg[av]|sa\(.*\))", cell) for cell in header):
        cause = "This is a hazard map or a uniform hazard spectrum, which gives intensities at a few probabilities"
        raise InputError(cause, file, remedy="Export the hazard curves")
    return {prefix: levels for prefix, levels in columns.items() if len(levels) > 1}


def _export(
    file: str, comment: str, header: list[str], prefix: str, levels: dict[int, float], sites: dict[int, list[str]]
) -> Export:
    years = re.search(r"(?i)(?<!risk[_ ])investigation[_ ]time=(\d+(?:\.\d+)?)", comment)
    imt = re.search(r"(?i)imt=['\"]*([\w().]+)", comment)
    named = prefix if prefix not in ("", "poe") else imt[1] if imt else None
    try:
        measure = parse_measure(named) if named else None
    except ValueError as error:
        raise InputError(str(error), file, "row 1") from None
    probabilities = bool(prefix or years)  # The USGS gives annual rates, under bare levels and with no comment.
    kind = ""
    if probabilities and (said := _KIND.search(comment) or _KIND.search(re.split(r"[/\\]", file)[-1])):
        kind = said[5].lower() if said[5] else f"quantile-{float(said[2]):g}" if said[1] else f"rlz-{int(said[4])}"
    return Export(file, header, levels, dict(sites), measure, kind, float(years[1]) if years else None, probabilities)


def site_points(study: Study, section: SeismicSection, export: Export) -> Points:
    """The curve of the site that ``hazard_site`` names."""
    names, lons, lats = map(export.of_sites, ("name", "lon", "lat"))
    labels = {n: f"{names[n]} [{lons[n]}, {lats[n]}]".strip() for n in export.sites}
    wanted = section.hazard_site
    number = _choose(study, wanted, export, labels)
    cells, what = export.sites[number], "probability" if export.probabilities else "rate"
    values = [_number(cells[at]) for at in export.levels]
    for at, value in zip(export.levels, values, strict=True):
        if value is None or not 0 <= value <= (1 if export.probabilities else math.inf):
            cause = f"{cells[at]!r} is not a {what} of exceeding an intensity"
            place = f"row {number}, column {export.header[at]!r}"
            raise InputError(cause, export.file, place, "Export the curve again")
    column = "probability" if export.probabilities else "annual_rate"
    frame = pd.DataFrame({"intensity": list(export.levels.values()), column: values}, index=[number] * len(values))
    note = f"Read as an export of {'OpenQuake' if export.probabilities else 'the USGS'}: the site in row {number}."
    measure = export.measure or section.intensity_measure
    checks = tuple(
        Check(
            "seismic.hazard_site",
            "warn",
            f"hazard_site = {wanted} is read as a position, counted from 1, which is the site {labels[number]}. "
            f"The site whose id is {wanted} is another: {labels[other]}.",
            advice=f'To choose by id, put it in quotes: hazard_site = "{wanted}" for the other, or '
            f'hazard_site = "{names[number]}" for this one.',
        )
        for other, name in names.items()
        if isinstance(wanted, int) and name == str(wanted) and other != number
    )
    scale = Scale("cm/s" if measure == "PGV" else "g", measure)
    table = Table(TableRef(file=export.file), frame, notes=(note,))
    return Points(table, column, scale, export.years, labels[number], export.kind, checks=checks)


def _choose(study: Study, wanted: int | str | tuple[float, ...] | None, export: Export, labels: dict[int, str]) -> int:
    """The row of a site, by its position, its name or its place."""
    sites, names = export.sites, export.of_sites("name")
    found = list(sites)
    if isinstance(wanted, int):
        found = found[wanted - 1 : wanted] if wanted > 0 else []
    elif isinstance(wanted, str):
        found = [n for n in sites if name_key(names[n]) == name_key(wanted)]
        if not found and (study.as_written or not wanted[-1:].isdigit()):  # The id 1 is not the beginning of 10.
            found = [n for n in sites if name_key(names[n]).startswith(name_key(wanted))]
    elif wanted is not None:
        lon, lat = (np.array(list(map(_number, export.of_sites(key).values())), float) for key in ("lon", "lat"))
        east = ((lon - wanted[0] + 180) % 360 - 180) * math.cos(math.radians(wanted[1]))
        km = np.nan_to_num(_EARTH_KM * np.radians(np.hypot(east, lat - wanted[1])), nan=math.inf)
        found = [found[int(km.argmin())]] if km.min() <= FARTHEST_SITE_KM else []
    if len(found) != 1:
        cause = f"it matches {len(found)} sites" if wanted is not None else f"the file has {len(sites):,} sites"
        if isinstance(wanted, tuple):
            cause = f"no site lies within {FARTHEST_SITE_KM:g} km of that longitude and latitude"
        listed = "; ".join(f"{position}: {label}" for position, label in enumerate(list(labels.values())[:8], 1))
        remedy = f"Choose by position, by name or id in quotes, or by [longitude, latitude] from {listed}"
        raise study.error("seismic.hazard_site", cause, remedy)
    return found[0]


def is_json(content: bytes) -> bool:
    """Whether a file begins as a JSON object does, in UTF-8 or UTF-16."""
    return content[:200].lstrip(b"\xef\xbb\xbf\xff\xfe\x00 \t\r\n").startswith(b"{")


def jshis_points(content: bytes, ref: TableRef) -> Points:
    """An answer of J-SHIS's hazard curve API, ``hzcv.json``: levels in ``sim`` and probabilities in ``prob``."""
    again = "Save the answer of J-SHIS's hazard curve API, hzcv.json, as it comes"
    try:
        answer = json.loads(decode_text(content, ref.file))
    except (ValueError, RecursionError) as error:
        raise InputError(f"This is not valid JSON: {error}", ref.file, remedy=again) from None
    if name_key(str(answer.get("status", "success"))) != "success":
        raise InputError(f"J-SHIS answered with an error: {answer.get('error')}", ref.file, "key status", again)
    levels, chances = (_jshis_values(answer, key, ref.file, again) for key in ("sim", "prob"))
    if len(levels) != len(chances) or (chances > 1).any():
        raise InputError("There is not one probability from 0 to 1 for each level", ref.file, "key prob.value", again)
    if (measure := answer["sim"].get("type", "bv")) != "bv":
        raise InputError(f"{measure!r} is not bv, the peak velocity on bedrock", ref.file, "key sim.type", again)
    try:
        unit = parse_unit(answer["sim"].get("unit") or "cm/s")
    except ValueError as error:
        raise InputError(str(error), ref.file, "key sim.unit") from None
    about = answer["metaData"] if isinstance(answer.get("metaData"), dict) else {}
    stated = [part[key] for part in (about, answer["prob"], answer) for key in ("t", "period") if key in part]
    years = re.search(r"\d+", str(stated[0])) if stated else None
    notes = [
        "J-SHIS gives the peak velocity on engineering bedrock. An asset's amplification brings it to the surface."
    ]
    checks = []
    if (sources := about.get("eqcode", "TTL_MTTL")) != "TTL_MTTL":
        message = f"The J-SHIS curve holds the earthquakes of the code {sources} alone, and not all of them."
        advice = "Ask for the code TTL_MTTL, unless seismic.sources supplies the other earthquakes."
        checks.append(Check("seismic.hazard_kind", "warn", message, advice=advice))
    if about.get("case") == "MAX":
        notes.append("The J-SHIS curve is that of the maximum case, and not of the average one.")
    frame = pd.DataFrame({"intensity": levels, "probability": chances}, index=np.arange(1, len(levels) + 1))
    table = Table(ref, frame, notes=("Read as a hazard curve of J-SHIS.",))
    site = f"mesh {about['meshcode']}" if "meshcode" in about else ""
    span = float(years[0]) if years else None
    return Points(table, "probability", Scale(unit, "PGV"), span, site, notes=tuple(notes), checks=tuple(checks))


def _jshis_values(answer: dict[str, Any], key: str, file: str, remedy: str) -> Any:
    try:
        values = np.array([float(each) for each in answer[key]["value"]])
    except (KeyError, TypeError, ValueError):
        raise InputError("There is no list of numbers here", file, f"key {key}.value", remedy) from None
    if not len(values) or not np.all(np.isfinite(values) & (values >= 0)):
        raise InputError("Its numbers are missing, negative or infinite", file, f"key {key}.value", remedy)
    return values
