"""A table of market snapshots with known inputs, solved in one call with no cluster and no folders."""

from __future__ import annotations

from collections import Counter
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from firmrisk.data.errors import InputError
from firmrisk.data.inputs.book.table import NAME, FirmTable
from firmrisk.data.inputs.curve.study import FEATURES, origin_of
from firmrisk.data.results import REAL_WORLD
from firmrisk.data.study.curve import BLANK
from firmrisk.data.study.documents import flatten
from firmrisk.data.study.sections import FORMAT
from firmrisk.data.tables import parse_number
from firmrisk.simulate.book.draws import Hazards
from firmrisk.simulate.curve.calibrated import figure_name
from firmrisk.simulate.curve.prediction import at_default_rate
from firmrisk.workflows.merton import merton
from firmrisk.workflows.portfolio.book import BAD_INPUT, FIGURE_COLUMNS, Book, exact_rows
from firmrisk.workflows.portfolio.calibrated import CurveBook, firm_variables

_ARGUMENTS = {
    **{f"market.{key}": key for key in ("equity", "debt", "equity_volatility", "rate", "horizon_years")},
    **{f"market.{key}": key for key in ("drift", "net_income")},
    **{f"carbon.{key}": key for key in ("emissions", "ebitda", "haircut")},
    "carbon.price": "carbon_price",
}
_OPTIONS = {"carbon.method": "method", "firm.money": "money"}
_FIGURES = {
    **{f"market.{key}": key for key in ("pd", "survival", "distance", "asset_value", "asset_volatility")},
    **{f"carbon.{key}": f"carbon_{key}" for key in ("pd", "survival", "distance", "haircut")},
}
_LIMITS = (
    "A snapshot takes its share price, volatility and debt as known, and has no date. Its firm defaults only at the "
    "horizon, if its assets are then below its debt.",
)
_MOST_HAZARDS = 50_000_000
"""Firms times draws times years that are held at once. A very large book takes fewer of the curve's draws."""


def solve_snapshots(table: FirmTable, interval: float) -> Book | None:
    """The book, or ``None`` where its firms need studies of their own: for tables, beliefs or other models."""
    cases = {"": _dotted(table.template)}
    cases |= {name: _dotted(changes) for name, changes in table.template.get("scenarios", {}).items()}
    cells = table.cells.drop(columns="firm.name")
    has_carbon = any(key.startswith("carbon.") for keys in (cells, *cases.values()) for key in keys)
    if "firm.money" in cells and (not has_carbon or cells["firm.money"].nunique(dropna=False) == 1):
        for money in cells.pop("firm.money").dropna().head(1):
            cases[""]["firm.money"] = money
    cases[""].pop("firm.master_scale", None)
    if (curve := table.curve) is not None:
        del cases[""]["default_curve.run"]
        rate = cases[""].get("default_curve.default_rate")
        if curve.form.score == "accounts":
            return None
        if isinstance(rate, float) and 0 < rate < 1:
            table = replace(table, curve=at_default_rate(curve, cases[""].pop("default_curve.default_rate")))
    if not all(_is_solved(table, key, cells[key]) for key in cells) or not all(
        key in _OPTIONS or _is_solved(table, key, pd.Series([value]))
        for case in cases.values()
        for key, value in case.items()
    ):
        return None

    base = dict(cases.pop(""))
    for key in cells:
        own = cells[key]
        base[key] = own.astype(object).mask(own.isna(), base[key]).infer_objects() if key in base else own
    try:
        values = {name: base | changes for name, changes in {"": {}, **cases}.items()}
        solved = {name: _solve(each, cells.index) for name, each in values.items()}
        firms = _firms(table, solved)
        good = firms.index[firms["status"] == 0]
        calibrated = _calibrated(table, values, solved, good, interval)
    except InputError as error:
        remedy = (
            "Give it in a column, or in a study named with --template" if "missing" in error.cause else error.remedy
        )
        remedy += ". A loan tape needs a column pd in its place" if error.place == "equity" else ""
        raise InputError(error.cause, table.table.file, error.place, remedy) from None
    parts = []
    for name, found in solved.items():
        years = pd.Series(values[name].get("market.horizon_years", 1), cells.index)[good]
        years = years.map({each: parse_number(str(each)) for each in years.unique()})
        for figure, column in _FIGURES.items():
            if column in found and (not name or figure.endswith(".pd")):
                measure = found.loc[good, "measure"] if figure.endswith((".pd", ".survival")) else None
                rows = exact_rows(found.loc[good, column], name, figure, measure, years if "pd" in column else np.nan)
                parts.append(rows.dropna(subset="mean"))
    return calibrated + Book(
        firms, pd.concat(parts, ignore_index=True), limits=Counter(dict.fromkeys(_LIMITS, len(good)))
    )


def _is_solved(table: FirmTable, key: str, cells: pd.Series) -> bool:
    """Whether one call can take this key with these values."""
    is_feature = table.curve is not None and key.startswith(FEATURES)
    return (key in _ARGUMENTS or is_feature) and _are_plain(cells)


def _calibrated(
    table: FirmTable,
    values: dict[str, dict[str, Any]],
    solved: dict[str, pd.DataFrame],
    good: pd.Index,
    interval: float,
) -> Book:
    """The rows of ``calibrated.pd`` in each case, where the template has a default curve."""
    if table.curve is None or good.empty:
        return Book()
    form, variables = table.curve.form, {}
    for name, case in values.items():
        found = solved[name].loc[good]
        if form.score != "pd":
            case = case | {"market.horizon_years": form.horizon_years, "market.drift": "risk-free"}
            case |= {"market.rate": 0.0} if form.score == "snapshot" and not form.uses_rate else {}
            found = _solve(case, solved[name].index).loc[good]
        variables[name] = firm_variables(table.curve, case, found)
    book, rows = CurveBook(table.curve, variables, good), []
    for year in range(1, table.curve.years + 1):
        tables = [(name, "figures", book.figures(name, interval, year)) for name in values]
        tables += [(name, "differences", book.differences(name, interval)) for name in values if name and year == 1]
        about = {"number": good, "figure": figure_name(year), "measure": REAL_WORLD, "years": year * form.horizon_years}
        rows += [each.assign(scenario=name, part=part, **about) for name, part, each in tables]
    draws = min(_MOST_HAZARDS // (len(good) * table.curve.years), len(table.curve.period_effects))

    def hazards(case: str) -> list[Hazards]:
        return [Hazards.stored(good, book.hazards(case if case in variables else "", draws))]

    findings = book.findings([case.get("market.horizon_years", 1) for case in values.values()])
    origin = origin_of(table.curve).notes
    figures = pd.concat(rows, ignore_index=True).reindex(columns=FIGURE_COLUMNS)
    return Book(
        figures=figures, hazards=(hazards,), limits=Counter(dict.fromkeys(origin, len(good))), findings=findings
    )


def _dotted(document: Any) -> dict[str, Any]:
    """Every key but those that cannot bear on a snapshot's figures."""
    return {
        ".".join(path): value
        for path, value in flatten(document).items()
        if path[0] not in ("run", "checks", "scenarios") and path != NAME and (path, value) != (("format",), FORMAT)
    }


def _are_plain(cells: pd.Series) -> bool:
    """Whether the cells are numbers or words, and no table or distribution."""

    def is_plain(cell: Any) -> bool:
        try:
            return cell in ("", "risk-free", "earnings-yield", BLANK) or np.isfinite(parse_number(str(cell)))
        except ValueError:
            return False

    return bool(pd.api.types.is_numeric_dtype(cells) or all(map(is_plain, cells.dropna().astype(str).unique())))


def _solve(values: dict[str, Any], rows: pd.Index) -> pd.DataFrame:
    inputs = pd.DataFrame({_ARGUMENTS[key]: value for key, value in values.items() if key in _ARGUMENTS}, index=rows)
    found = merton(inputs, **{_OPTIONS[key]: value for key, value in values.items() if key in _OPTIONS})
    carbon = [_ARGUMENTS[key] for key in values if key.startswith("carbon.") and key in _ARGUMENTS]
    if "emissions" in carbon and "carbon_price" not in carbon and "carbon.method" not in values:
        raise InputError("this input is missing, and emissions need it", place="carbon_price")
    without = inputs[carbon].isna().all(axis=1) if carbon else pd.Series(False, index=rows)
    if not without.any():
        return found
    return pd.concat([found[~without], merton(inputs[without].drop(columns=carbon))]).sort_index()


def _firms(table: FirmTable, solved: dict[str, pd.DataFrame]) -> pd.DataFrame:
    faults: dict[int, str] = {}
    for name, found in solved.items():
        for row, message in found.loc[found["message"] != "", "message"].items():
            faults.setdefault(
                row, f"{table.source(row)}: " + (f"In the scenario {name}: {message}" if name else message)
            )
    messages = pd.Series(faults, dtype=str).reindex(table.cells.index)
    return pd.DataFrame({"status": np.where(messages.isna(), 0, BAD_INPUT), "message": messages.fillna("")})
