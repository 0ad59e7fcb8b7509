"""Reading ``[carbon]``: paths of prices and of emissions, laid out over the years of the horizon."""

from __future__ import annotations

import math
import re
from collections.abc import Iterator

import numpy as np
import pandas as pd

from firmrisk.data.errors import suggest
from firmrisk.data.parameters import Array
from firmrisk.data.results import Check, Findings, Remark
from firmrisk.data.study.market import CarbonSection
from firmrisk.data.study.schema import expected
from firmrisk.data.study.study import Study
from firmrisk.data.tables import Column, Layout, Table, TableRef, name_key
from firmrisk.data.units import parse_unit
from firmrisk.data.vetted.market import CarbonInputs, Path

_YEAR = Column("year", "year")
_PRICES = Layout(
    [
        _YEAR,
        Column("price", "number", aliases=("carbon price", "carbon tax", "炭素価格", "value"), at_least=0),
        Column("scenario", "text", required=False, aliases=("path", "シナリオ")),
        Column("unit", "text", required=False, blank=True),
    ],
    historical=True,
)
_EMISSIONS = Layout([_YEAR, Column("emissions", "tonnes")], historical=True)


def read_carbon(study: Study, month: str | None, years: float) -> CarbonInputs:
    """Read ``[carbon]`` for a horizon of ``years`` that begins after ``month``, the last of the data, if known."""
    section = study.sections.carbon
    assert section is not None
    prices: dict[str, Path] = {}
    weights, emissions = np.ones(1), None
    if isinstance(section.price, TableRef):
        prices, weights = _price_paths(study, section, study.table("carbon_price", section.price, _PRICES))
    if isinstance(section.emissions, TableRef):
        table = study.table("emissions", section.emissions, _EMISSIONS)
        emissions = _path(table, table.frame, "emissions")
    paths = {f"the price path {name}".strip(): path for name, path in prices.items()}
    paths |= {"the path of emissions": emissions} if emissions else {}
    remarks = [*_assumptions(section, bool(prices)), *_beyond_emissions(section, emissions)]
    start = 0.0
    if paths:
        start = float(section.start_year or max(path.years[0] for path in paths.values()))
        if section.start_year is None and month is not None:
            start = int(month[:4]) + int(month[5:7]) / 12
        remarks += _coverage(study, paths, start, years, guessed=section.start_year is None and month is None)
    money_scale = study.sections.firm.money.scale
    return CarbonInputs(section, money_scale, start, prices, weights, emissions, Findings.of(*remarks))


def _price_paths(study: Study, section: CarbonSection, table: Table) -> tuple[dict[str, Path], Array]:
    _refuse_other_unit(study, section, table)
    groups = dict(list(table.frame.groupby("scenario", sort=False))) if "scenario" in table.frame else {"": table.frame}
    if section.weights is None:
        if len(groups) > 1:
            cause = f"this key is missing, and {table.file} has {len(groups)} scenarios: {', '.join(groups)}"
            remedy = f'Give the probability of each that you want, as in weights = {{ "{next(iter(groups))}" = 1 }}'
            raise study.error("carbon.weights", cause, remedy)
        return {name: _path(table, rows, "price") for name, rows in groups.items()}, np.ones(1)
    if "scenario" not in table.frame:
        raise study.error("carbon.weights", f"{table.file} has no column scenario", "Add one, or remove this key")
    spelled = {name_key(name): name for name in groups}
    for name in section.weights:
        if name_key(name) not in spelled:
            raise study.error(f"carbon.weights.{name}", f"{table.file} has no such scenario", suggest(name, groups))
    used = {name: weight for name, weight in section.weights.items() if weight > 0}
    weights = np.array(list(used.values()))
    return {name: _path(table, groups[spelled[name_key(name)]], "price") for name in used}, weights / weights.sum()


def _refuse_other_unit(study: Study, section: CarbonSection, table: Table) -> None:
    """NGFS prices come in "US$2010/t CO2", which a study in yen must not take as they stand."""
    currency = study.sections.firm.money.currency
    for row, text in table.frame.get("unit", pd.Series()).drop_duplicates().items():
        units = [unit for unit in map(parse_unit, re.split(r"[\d/\s()_]+", text)) if unit]
        if section.price_factor is None and any(unit.power for unit in units):
            cause = f"the price is in {text}, and not in whole {currency} a tonne"
            raise table.error(cause, "Give the multiple as carbon.price_factor", row, "unit")
        if section.price_factor is None and not all(unit.allows(currency) for unit in units):
            cause = f"the price is in {text}, but the study is in {currency}"
            raise table.error(cause, "Give the exchange rate as carbon.price_factor", row, "unit")


def _path(table: Table, rows: pd.DataFrame, column: str) -> Path:
    rows = rows[["year", column]].drop_duplicates().sort_values("year", kind="stable")
    if (twice := rows["year"].duplicated()).any():
        cause = f"the year {rows['year'][twice].iloc[0]} appears twice in one path, with different values"
        raise table.error(cause, 'Keep one model and one region, as in where = { region = "World" }', twice.idxmax())
    return Path(rows["year"].to_numpy(float), rows[column].to_numpy(float))


def _assumptions(section: CarbonSection, has_paths: bool) -> Iterator[Remark]:
    """A key that does nothing here is no error, because a scenario cannot remove the base case's keys."""
    idle = {
        "ebitda": section.method != "ebitda",
        "haircut": section.method != "fixed",
        "weights": not has_paths,
        "price_factor": not has_paths,
    }
    keys = [f"carbon.{key}" for key, unused in idle.items() if unused and getattr(section, key) is not None]
    if keys:
        yield f"Not used with this method and price: {', '.join(keys)}."
    if section.paid_scopes:
        yield f"The firm pays for the emissions of {' and '.join(section.paid_scopes).replace('_', ' ')}."
    if section.abatement is not None and section.abatement_cost is None and section.abatement_investment is None:
        yield "The abatement is taken to cost nothing."


def _beyond_emissions(section: CarbonSection, path: Path | None) -> Iterator[Check]:
    """Abatement beyond the emissions is net capture, which earns the carbon price."""
    stated = [getattr(section, key) for key in ("emissions", *section.paid_scopes)]
    tonnes = path.values.max() if path else sum(expected(each) for each in stated if each is not None)
    abated = expected(section.abatement or 0.0)
    if abated <= max(tonnes, 0):
        return
    message = (
        f"The abatement, {abated:,.0f} tonnes a year, exceeds the emissions, {tonnes:,.0f}, so carbon earns money."
    )
    advice = "Check both figures. If the firm does sell captured tonnes, this is right."
    yield Check("carbon.abatement", "warn", message, abated, tonnes, advice)


def _coverage(study: Study, paths: dict[str, Path], start: float, years: float, *, guessed: bool) -> Iterator[Remark]:
    first, last = math.floor(start), math.ceil(start + years - 1e-9) - 1
    yield f"Carbon is paid for from {first}-{round(start % 1 * 12) + 1:02d}, at each calendar year's value."
    short = []
    for name, path in paths.items():
        span = f"{name} runs from {path.years[0]:.0f} to {path.years[-1]:.0f}"
        if path.years[0] > last + 1 or path.years[-1] < first:
            cause = f"{span}, and the horizon from {first} to {last}"
            raise study.error("carbon.start_year", cause, "Give the year of the table in which the horizon begins")
        if path.years[0] > first or path.years[-1] < last:
            short.append(span)
    if any((np.diff(path.years) > 1).any() for path in paths.values()):
        yield "Years that a carbon table leaves out are interpolated in a straight line."
    if short:
        message = f"The horizon runs from {first} to {last}, but {'; '.join(short)}. The nearest year's value is used."
        yield Check("carbon.path_length", "warn", message, advice="Add the missing years to the table.")
    if guessed and any(path.years[-1] > last for path in paths.values()):
        message = f"The study has no date, so the horizon is taken to begin in {first}, the first year of the table."
        yield Check("carbon.start_year", "warn", message, advice="Give carbon.start_year.")
