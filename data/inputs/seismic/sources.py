"""Earthquake sources: their recurrence, their past events and their shaking at each site."""

from __future__ import annotations

from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from firmrisk.data.errors import suggest
from firmrisk.data.study.intensity import HEADINGS, Scale
from firmrisk.data.study.schema import expected
from firmrisk.data.study.seismic import Recurrence, SeismicSection
from firmrisk.data.study.study import Study
from firmrisk.data.tables import Column, Layout, Table, TableRef, name_key
from firmrisk.data.vetted.seismic import Source, decimal_years, month_end

MAX_SOURCES = 2000

_optional = partial(Column, required=False, blank=True)
_COLUMNS = (
    Column("source", "name", aliases=("code", "name", "fault", "event", "震源", "断層")),
    _optional("process", "text"),
    _optional("annual_rate", "number", aliases=("rate", "年発生頻度"), above=0, at_most=100),
    _optional("mean_interval", "number", aliases=("mean interval years", "平均活動間隔"), at_least=0.01),
    _optional("aperiodicity", "number", aliases=("alpha", "ばらつき"), at_least=0.01, at_most=3),
    _optional("elapsed_years", "number", aliases=("elapsed", "経過年数"), at_least=0),
    _optional(
        "intensity_sd", "number", blank=False, aliases=("ln pga sd", "ln pgv sd", "sigma"), at_least=0, at_most=3
    ),
)
_EVENTS = Layout((Column("date", "date", aliases=("year", "西暦", "年")),), historical=True)


def read_sources(study: Study, section: SeismicSection, sites: tuple[str, ...], ours: Scale) -> tuple[Source, ...]:
    """The rows of ``sources``, with ``[seismic.recurrence]`` laid over them."""
    stated = {name_key(name): _stated(study, section, name, each) for name, each in section.recurrence.items()}
    rows = _tabled(study, section.sources, sites, ours, stated) if section.sources else {}
    for key, source in stated.items():
        if key not in rows and (rows or sites):
            remedy = suggest(source.name, [row.name for row in rows.values()]) if rows else "Add that table"
            raise study.error(source.key, "seismic.sources has no row for this source, so it shakes nothing", remedy)
    shift = month_end(section.as_of) - month_end(section.elapsed_at) if section.as_of and section.elapsed_at else 0.0
    sources = [replace(s, shift=shift) if s.renewal and s.events is None else s for s in (rows or stated).values()]
    for source in sources:
        recorded = source.events if source.renewal else None
        typical = source.mean_interval if recorded is None else np.diff(recorded).mean()
        if source.renewal and typical and expected(typical) < 1:
            raise study.error(source.key, "its earthquakes come more than once a year", "Make it a Poisson source")
        if expected(source.elapsed) + source.shift < 0:
            cause = f"it is before the last earthquake of {source.name}, and the one before that is unknown"
            raise study.error("seismic.as_of", cause, "Choose a later month, or give that source's events")
    return tuple(sources)


def _stated(study: Study, section: SeismicSection, name: str, spec: Recurrence) -> Source:
    source = Source(name, spec.renewal, spec.mean_interval, spec.aperiodicity, spec.elapsed_years or 0.0)
    if spec.events is None or section.as_of is None:
        return source
    table, today = study.table(f"recurrence.{name}", spec.events, _EVENTS), month_end(section.as_of)
    times = decimal_years(table.frame["date"].to_numpy())
    twice = table.frame["date"].duplicated() & spec.renewal & (times < today)
    table.refuse_rows(twice, "This date comes twice", "Count each rupture of a renewal source once", "date")
    since = None if spec.since is None else float(decimal_years(spec.since))
    if since is not None and since >= today:
        raise study.error(f"{source.key}.since", "it is not before seismic.as_of", "Give an earlier date")
    times = np.sort(times[(times < today) & (times >= (-np.inf if since is None else since))])
    if len(times) < (least := 2 if since is None else 0):
        cause = f"It has {len(times)} earthquakes up to {section.as_of}, and {least} are needed"
        raise table.error(cause, "State mean_interval, or for a Poisson source give since")
    return replace(source, events=times, since=since, elapsed=float(today - (times[-1] if len(times) else since or 0)))


def _tabled(
    study: Study, ref: TableRef, sites: tuple[str, ...], ours: Scale, stated: dict[str, Source]
) -> dict[str, Source]:
    for site in {column.name for column in _COLUMNS} & set(sites):
        raise study.error("seismic.assets", f"{site!r} cannot be the name of a site", "Rename the site")
    shaking = [Column(site, "number", aliases=HEADINGS if site == "intensity" else (), at_least=0) for site in sites]
    table = study.table("sources", ref, Layout((*_COLUMNS, *shaking)))
    if len(table.frame) > MAX_SOURCES:
        raise table.error(f"There are more than {MAX_SOURCES:,} sources", "Merge the weak ones into a hazard curve")
    factors = []
    for site in sites:
        scale = ours.as_headed(table.headings[site].removeprefix(site))
        try:
            factors.append(scale.factor_to(ours))
        except ValueError as error:
            raise table.error(f"Its {error}", "Set seismic.intensity_unit", column=site) from None
        if (strongest := table.frame[site].max()) and (doubt := scale.doubt(strongest)):
            raise table.error(doubt, "Set seismic.intensity_unit", table.frame[site].idxmax(), site)
    sources: dict[str, Source] = {}
    for row, cells in table.frame.to_dict("index").items():
        if (key := name_key(cells["source"])) in sources:
            raise table.error(f"{cells['source']} comes twice", "Give each source one row", row, "source")
        sources[key] = replace(
            stated.get(key) or _row(table, row, {name: x for name, x in cells.items() if pd.notna(x)}),
            intensities=tuple(cells[site] * factor for site, factor in zip(sites, factors, strict=True)),
            intensity_sd=cells.get("intensity_sd", 0.0),
        )
    return sources


def _row(table: Table, row: int, cells: dict[str, Any]) -> Source:
    name = cells["source"]
    interval = cells.get("mean_interval") or (1 / cells["annual_rate"] if "annual_rate" in cells else None)
    if interval is None:
        remedy = f'Give annual_rate or mean_interval, or add [seismic.recurrence."{name}"]'
        raise table.error(f"{name} has no recurrence", remedy, row)
    if abs(interval * cells.get("annual_rate", 1 / interval) - 1) > 0.05:
        raise table.error("annual_rate is not 1 / mean_interval", "Give one of them", row, "annual_rate")
    process = name_key(cells.get("process", ""))
    if process in ("poi", "poisson"):
        return Source(name, False, interval)
    if process not in ("", "bpt"):
        raise table.error(f"{cells['process']!r} is not a process", "Write BPT or Poisson", row, "process")
    if len({"aperiodicity", "elapsed_years"} & cells.keys()) == 1 or (process and "aperiodicity" not in cells):
        cause = "A renewal source needs both aperiodicity and elapsed_years"
        raise table.error(cause, "Give both, or neither for a Poisson source", row)
    return Source(name, "aperiodicity" in cells, interval, cells.get("aperiodicity"), cells.get("elapsed_years", 0.0))
