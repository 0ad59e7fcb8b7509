"""A table of market snapshots with known inputs, solved in one call with no cluster and no folders."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd

from firmrisk.data.errors import InputError
from firmrisk.data.inputs.book.table import NAME, FirmTable
from firmrisk.data.inputs.curve.study import FEATURES
from firmrisk.data.inputs.master_scale import LAYOUT, master_scale_of
from firmrisk.data.results import REAL_WORLD, Findings
from firmrisk.data.study.curve import BLANK
from firmrisk.data.study.documents import flatten
from firmrisk.data.study.schema import Range
from firmrisk.data.study.sections import FORMAT
from firmrisk.data.tables import TableRef, parse_money_unit, parse_number, read_table
from firmrisk.simulate.book.totals import FIELDS, leading_pds
from firmrisk.simulate.curve.calibrated import FIGURE, meaning
from firmrisk.workflows.merton import merton
from firmrisk.workflows.portfolio.calibrated import CurveBook, firm_variables
from firmrisk.workflows.portfolio.summary import BAD_INPUT, FIGURE_COLUMNS, Book

_ARGUMENTS = {
    **{f"market.{key}": key for key in ("equity", "debt", "equity_volatility", "rate", "horizon_years")},
    **{f"market.{key}": key for key in ("drift", "net_income")},
    **{f"carbon.{key}": key for key in ("emissions", "ebitda", "haircut")},
    "carbon.price": "carbon_price",
}
_OPTIONS = {"carbon.method": "method", "firm.money": "money"}
_LENDING = {"firm.exposure": Range(at_least=0), "firm.lgd": Range(at_least=0, at_most=1, unit="fraction")}
_FIGURES = {
    **{f"market.{key}": key for key in ("pd", "survival", "distance", "asset_value", "asset_volatility")},
    **{f"carbon.{key}": f"carbon_{key}" for key in ("pd", "survival", "distance", "haircut")},
}


def solve_snapshots(table: FirmTable) -> Book | None:
    """The book, or ``None`` where its firms need studies of their own: for tables, beliefs or other models."""
    cases = {"": _dotted(table.template)}
    cases |= {name: _dotted(changes) for name, changes in table.template.get("scenarios", {}).items()}
    cells = table.cells.drop(columns="firm.name")
    if "firm.money" in cells and cells["firm.money"].nunique() == 1:
        cases[""]["firm.money"] = cells.pop("firm.money").dropna().iloc[0]
    scale = cases[""].pop("firm.master_scale", None)
    if table.curve is not None:
        del cases[""]["default_curve.run"]
    if not all(_is_solved(table, key, cells[key]) for key in cells) or not all(
        key in _OPTIONS or _is_solved(table, key, pd.Series([value]))
        for case in cases.values()
        for key, value in case.items()
    ):
        return None

    base = dict(cases.pop(""))
    for key in cells:
        blank = cells[key].isna() | cells[key].eq("")
        base[key] = cells[key].astype(object).mask(blank, base[key]).infer_objects() if key in base else cells[key]
    try:
        values = {name: base | changes for name, changes in {"": {}, **cases}.items()}
        solved = {name: _solve(each, cells.index) for name, each in values.items()}
        firms = _firms(table, base, solved)
        good = firms.index[firms["status"] == 0]
        parts, findings = _calibrated(table, values, solved, good)
    except InputError as error:
        remedy = (
            "Give it in a column, or in a study named with --template" if "missing" in error.cause else error.remedy
        )
        raise InputError(error.cause, table.table.file, error.place, remedy) from None
    horizons = pd.Series(base.get("market.horizon_years", 1), index=cells.index).astype(str).str.removesuffix(".0")
    for name, found in solved.items():
        for figure, column in _FIGURES.items():
            if column in found and (not name or figure.endswith(".pd")):
                label = f"{figure} at " + horizons[good] + " years" if figure.endswith(".pd") else figure
                measure = found.loc[good, "measure"] if figure.endswith((".pd", ".survival")) else None
                parts.append(_rows(found.loc[good, column], name, "figures", figure, label, measure))
                if name and column in solved[""]:
                    change = (found[column] - solved[""][column])[good]
                    parts.append(_rows(change, name, "differences", figure, label, measure))
    figures = pd.concat(parts, ignore_index=True).dropna(subset="mean")
    if scale is not None:
        ref = TableRef.model_validate(scale)
        grades = master_scale_of(read_table(table.fetch(ref.file), ref, LAYOUT, parse_money_unit("USD")))
        pds = leading_pds(figures[figures["scenario"] == ""])["mean"]
        firms["grade"] = pd.Series(np.array(grades.grades)[grades.positions(pds)], pds.index)
    return Book(firms, figures, findings=findings)


def _is_solved(table: FirmTable, key: str, cells: pd.Series) -> bool:
    """Whether one call can take this key with these values."""
    is_feature = table.curve is not None and key.startswith(FEATURES)
    return (key in _ARGUMENTS | _LENDING or is_feature) and _are_plain(cells)


def _calibrated(
    table: FirmTable, values: dict[str, dict[str, Any]], solved: dict[str, pd.DataFrame], good: pd.Index
) -> tuple[list[pd.DataFrame], Findings]:
    """The rows of ``calibrated.pd`` in each case, where the template has a default curve."""
    if table.curve is None or good.empty:
        return [], Findings()
    form, variables = table.curve.form, {}
    for name, case in values.items():
        found = solved[name].loc[good]
        if form.score != "pd":
            case = case | {"market.horizon_years": form.horizon_years, "market.drift": "risk-free"}
            case |= {"market.rate": 0.0} if form.score == "snapshot" and not form.uses_rate else {}
            found = _solve(case, solved[name].index).loc[good]
        variables[name] = firm_variables(table.curve, case, found)
    book, label = CurveBook(table.curve, variables, good), meaning(table.curve).label
    tables = [(name, "figures", book.figures(name, table.interval)) for name in values]
    tables += [(name, "differences", book.differences(name, table.interval)) for name in values if name]
    about = {"number": good, "figure": FIGURE, "label": label, "measure": REAL_WORLD}
    rows = [each.assign(scenario=name, part=part, **about)[FIGURE_COLUMNS] for name, part, each in tables]
    horizons = [case.get("market.horizon_years", 1) for case in values.values()]
    return rows, book.findings(horizons)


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


def _firms(table: FirmTable, base: dict[str, Any], solved: dict[str, pd.DataFrame]) -> pd.DataFrame:
    firms = pd.DataFrame({"firm": table.cells["firm.name"], "money": base.get("firm.money", "")})
    firms["interval"] = table.interval if table.curve is not None else np.nan
    firms["source"] = f"{table.table.file}, row " + firms.index.astype(str)
    faults = dict(table.faults)
    for name, found in solved.items():
        for row, message in found.loc[found["message"] != "", "message"].items():
            faults.setdefault(row, f"In the scenario {name}: {message}" if name else message)
    for key, allowed in _LENDING.items():
        given = base.get(key, np.nan)
        values = pd.Series(parse_number(given) if isinstance(given, str) else given, index=firms.index, dtype=float)
        firms[key.removeprefix("firm.")] = values
        for row, value in values.dropna().items():
            if not allowed.holds(value):
                faults.setdefault(row, f"{key}: {allowed.fault(value)}.")
    for row in firms.index[firms["firm"].duplicated()]:
        faults.setdefault(row, "An earlier row has this name too. Give each firm its own.")
    messages = pd.Series(faults, dtype=str).reindex(firms.index)
    return firms.assign(
        status=np.where(messages.isna(), 0, BAD_INPUT), message=(firms["source"] + ": " + messages).fillna("")
    )


def _rows(values: pd.Series, scenario: str, part: str, figure: str, label: Any, measure: Any) -> pd.DataFrame:
    about = {"number": values.index, "scenario": scenario, "part": part, "figure": figure, "label": label}
    exact = {field: 0.0 if field in ("sd", "mcse") else values for field in FIELDS}
    return pd.DataFrame(about | {"measure": measure} | exact, index=values.index)[FIGURE_COLUMNS]
