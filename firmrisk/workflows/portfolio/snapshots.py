"""A table of market snapshots with known inputs, solved in one call with no cluster and no folders.

Where the template has a default curve, all firms then pass through it in one call too.
"""

from __future__ import annotations

from collections import Counter
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from firmrisk.data.errors import InputError, suggest
from firmrisk.data.inputs.book.table import NAME, FirmTable
from firmrisk.data.inputs.curve.study import FEATURES, horizon_concern, origin_of
from firmrisk.data.parameters import Array
from firmrisk.data.results import REAL_WORLD, Check, Findings
from firmrisk.data.runs.curve import Curve
from firmrisk.data.study.curve import BLANK
from firmrisk.data.study.documents import flatten
from firmrisk.data.study.sections import FORMAT
from firmrisk.data.tables import parse_number
from firmrisk.models.calibrated.checks import unfamiliar
from firmrisk.simulate.book.draws import Hazards
from firmrisk.simulate.curve.calibrated import figure_name, variables_of_pds, variables_of_position
from firmrisk.simulate.curve.prediction import at_default_rate, cycle_hazards, pd_draws, plug_in, summarise_rows
from firmrisk.simulate.curve.terms import Variables
from firmrisk.simulate.market.carbon import cut
from firmrisk.simulate.market.position import from_snapshot
from firmrisk.workflows.merton import merton
from firmrisk.workflows.portfolio.book import BAD_INPUT, FIGURE_COLUMNS, Book, exact_rows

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
_LIMIT = (
    "A snapshot takes its share price, volatility and debt as known, and has no date. Its firm defaults only at the "
    "horizon, if its assets are then below its debt."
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
    shared = [
        (key, pd.Series([value])) for case in cases.values() for key, value in case.items() if key not in _OPTIONS
    ]
    if not all(_one_call_takes(table, key, given) for key, given in (*cells.items(), *shared)):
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
        calibrated = Book()
        if table.curve is not None and len(good):
            calibrated = _calibrated(table.curve, values, solved, good, interval)
    except InputError as error:
        remedy = (
            "Give it in a column, or in a study named with --template" if "missing" in error.cause else error.remedy
        )
        if error.place in ("equity", "debt", "equity_volatility", "rate") and "missing" in error.cause:
            remedy += ". A loan tape needs a column pd, and none named equity, market_cap or prices"
        raise InputError(error.cause, table.table.file, error.place, remedy) from None
    parts = []
    for name, found in solved.items():
        years = _numbers(values[name].get("market.horizon_years", 1), good)
        for figure, column in _FIGURES.items():
            if column in found and (not name or figure.endswith(".pd")):
                measure = found.loc[good, "measure"] if figure.endswith((".pd", ".survival")) else None
                rows = exact_rows(found.loc[good, column], name, figure, measure, years if "pd" in column else np.nan)
                parts.append(rows.dropna(subset="mean"))
    limits = Counter({_LIMIT: len(good)})
    return calibrated + Book(firms, pd.concat(parts, ignore_index=True), limits=limits)


def _one_call_takes(table: FirmTable, key: str, cells: pd.Series) -> bool:
    """Whether `merton` or the curve takes this key, and its cells are numbers or words: no table or distribution."""

    def is_plain(cell: str) -> bool:
        try:
            return cell in ("", "risk-free", "earnings-yield", BLANK) or np.isfinite(parse_number(cell))
        except ValueError:
            return False

    if key not in _ARGUMENTS and (table.curve is None or not key.startswith(FEATURES)):
        return False
    return bool(pd.api.types.is_numeric_dtype(cells) or all(map(is_plain, cells.dropna().astype(str).unique())))


def _dotted(document: Any) -> dict[str, Any]:
    """Every key but those that cannot bear on a snapshot's figures."""
    return {
        ".".join(path): value
        for path, value in flatten(document).items()
        if path[0] not in ("run", "checks", "scenarios") and path != NAME and (path, value) != (("format",), FORMAT)
    }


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
            where = f"In the scenario {name}: " if name else ""
            faults.setdefault(row, f"{table.source(row)}: {where}{message}")
    messages = pd.Series(faults, dtype=str).reindex(table.cells.index)
    return pd.DataFrame({"status": np.where(messages.isna(), 0, BAD_INPUT), "message": messages.fillna("")})


def _calibrated(
    curve: Curve,
    values: Mapping[str, dict[str, Any]],
    solved: Mapping[str, pd.DataFrame],
    good: pd.Index,
    interval: float,
) -> Book:
    """The calibrated PDs of the ``good`` firms. ``values`` and ``solved`` are `merton`'s inputs and figures by case."""
    variables = {name: _variables(curve, case, solved[name], good) for name, case in values.items()}
    scenarios, rows = [name for name in values if name], []
    for year in range(1, curve.years + 1):
        tables = [(name, "figures", _figures(curve, each, year, interval)) for name, each in variables.items()]
        for name in scenarios if year == 1 else ():
            tables.append((name, "differences", _differences(curve, variables[name], variables[""], interval)))
        about = {"figure": figure_name(year), "measure": REAL_WORLD, "years": year * curve.form.horizon_years}
        rows += [each.assign(number=good, scenario=name, part=part, **about) for name, part, each in tables]
    figures = pd.concat(rows, ignore_index=True).reindex(columns=FIGURE_COLUMNS)
    figures["mcse"] = figures["sd"] / np.sqrt(len(curve.period_effects))
    draws = min(_MOST_HAZARDS // (len(good) * curve.years), len(curve.period_effects))

    def hazards(case: str) -> list[Hazards]:
        """Each year's hazard at the curve's first draws, averaged over the period effect."""
        chunks = cycle_hazards(curve, variables.get(case, variables[""]), draws)
        return [Hazards.stored(good, np.concatenate([each.swapaxes(0, 1) for each in chunks], axis=1))]

    findings = origin_of(curve)
    limits = Counter(dict.fromkeys(findings.notes, len(good)))
    if curve.form.score == "pd":
        horizons = [_numbers(case.get("market.horizon_years", 1), good) for case in values.values()]
        findings += horizon_concern(curve, np.concatenate(horizons))
    return Book(figures=figures, hazards=(hazards,), limits=limits, findings=findings + _unlike(curve, variables))


def _figures(curve: Curve, variables: Variables, year: int, interval: float) -> pd.DataFrame:
    """Each firm's calibrated PD up to the end of ``year``."""
    found = summarise_rows(pd_draws(curve, variables, year), interval)
    return found.assign(plug_in=plug_in(curve, variables, year))


def _differences(curve: Curve, after: Variables, before: Variables, interval: float) -> pd.DataFrame:
    """The change in each firm's calibrated PD of the first year, draw by draw."""
    pairs = zip(pd_draws(curve, after), pd_draws(curve, before), strict=True)
    found = summarise_rows((left - right for left, right in pairs), interval)
    return found.assign(plug_in=plug_in(curve, after) - plug_in(curve, before))


def _unlike(curve: Curve, variables: Mapping[str, Variables]) -> Findings:
    """A warning where firms are unlike those that the curve has seen."""
    sentences = [
        f"In the scenario {case}: {sentence}" if case else sentence
        for case, each in variables.items()
        for sentence in unfamiliar(curve, each)
    ]
    if not sentences:
        return Findings()
    advice = "See that the units are the curve's. If they are, the calibrated PD is that of the nearest firms seen."
    return Findings.of(Check("calibrated.range", "warn", " ".join(sentences), advice=advice, question="assumptions"))


def _variables(curve: Curve, values: dict[str, Any], solved: pd.DataFrame, good: pd.Index) -> dict[str, Array]:
    """Each ``good`` firm's variables. Unless the score is a PD, the firm is solved again on the curve's terms."""
    if curve.form.score == "pd":
        solved = solved.loc[good]
        found = variables_of_pds(solved.get("carbon_pd", solved["pd"]).fillna(solved["pd"]).to_numpy())
    else:
        values = values | {"market.horizon_years": curve.form.horizon_years, "market.drift": "risk-free"}
        if curve.form.score == "snapshot" and not curve.form.uses_rate:
            values["market.rate"] = 0.0
        solved = _solve(values, solved.index).loc[good].dropna(subset="pd")
        keys = ("equity", "equity_volatility", "debt", "rate", "horizon_years")
        firm = from_snapshot(*(_numbers(values[f"market.{key}"], solved.index) for key in keys))
        haircut = solved["carbon_haircut"].fillna(0).to_numpy() if "carbon_haircut" in solved else np.zeros(1)
        variables = pd.DataFrame(variables_of_position(cut(firm, haircut)), solved.index).reindex(good)
        found = {name: variables[name].to_numpy() for name in curve.scales if name not in curve.form.features}
    given = {key.removeprefix(f"{FEATURES}."): value for key, value in values.items() if key.startswith(FEATURES)}
    for name in given.keys() - set(curve.form.features):
        raise InputError("the curve has no such feature", place=name, remedy=suggest(name, curve.form.features))
    for name in curve.form.features:
        if name not in given:
            raise InputError("this feature of the curve is missing", place=f"{FEATURES}.{name}")
    return found | {name: _numbers(value, good) for name, value in given.items()}


def _numbers(given: Any, rows: pd.Index) -> Array:
    """A key's column, or its one value in every row."""
    cells = pd.Series(given, index=rows)
    if not pd.api.types.is_numeric_dtype(cells):
        cells = cells.map(lambda cell: np.nan if cell in (BLANK, "") or pd.isna(cell) else parse_number(str(cell)))
    return np.asarray(cells.to_numpy(np.float64, na_value=np.nan))
