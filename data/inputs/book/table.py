"""A table of firms: each row lays its cells over a shared study, the template."""

from __future__ import annotations

import tomllib
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, replace
from difflib import get_close_matches
from functools import cache
from pathlib import Path
from typing import Any

import pandas as pd
from pydantic import ValidationError

from firmrisk.data.errors import InputError
from firmrisk.data.inputs.curve.study import FEATURES
from firmrisk.data.results import Check
from firmrisk.data.runs.curve import Curve, read_curve
from firmrisk.data.study.curve import BLANK
from firmrisk.data.study.documents import Document, map_values, nest, overlay
from firmrisk.data.study.keys import Key, study_keys
from firmrisk.data.study.sections import explain
from firmrisk.data.study.settings import RunSection
from firmrisk.data.study.study import Study, beside, build_study
from firmrisk.data.tables import Column, Layout, MoneyUnit, Table, TableRef, parse_money_unit, read_table
from firmrisk.data.tables.layout.aliases import heading_key

NAME = ("firm", "name")
_FIRM = Column(
    "firm", "text", blank=True, aliases=("firm.name", "name", "borrower", "company", "id", "ticker", "企業名", "会社名")
)
_SHORT_NAMES = {
    "carbon_price": "carbon.price",
    "equity_vol": "market.equity_volatility",
    "liability": "market.debt",
    "market_cap": "market.equity",
    "maturity": "market.horizon_years",
    "ead": "firm.exposure",
}
_NUMBER = r"[^A-Za-z{\[]*(?:[eE][+-]?\d+)?"


@dataclass(frozen=True)
class FirmTable:
    """``cells`` has a row for each firm and a column for each dotted key; ``faults`` names the unreadable rows."""

    table: Table
    cells: pd.DataFrame
    faults: Mapping[int, str]
    template: Document
    unused: tuple[str, ...]
    fetch: Callable[[str], bytes]
    curve: Curve | None = None
    """The template's default curve."""

    @property
    def interval(self) -> float:
        """The template's ``run.interval``."""
        try:
            return RunSection.model_validate(self.template.get("run", {})).interval
        except ValidationError as error:
            raise InputError(explain(error.errors()[0])[0], "the template", "section [run]") from None

    def source(self, row: int) -> str:
        """Where a firm stands."""
        return f"{self.table.file}, row {row}"

    def study(self, row: int) -> Study:
        """One firm's study. A blank cell keeps the template's value."""
        if row in self.faults:
            raise InputError(self.faults[row], self.source(row))
        given = {tuple(key.split(".")): cell for key, cell in self.cells.loc[row].dropna().items() if cell != ""}
        changes = nest({path: _value(path, cell) for path, cell in given.items()})
        return build_study(overlay(self.template, changes), self.source(row), self.fetch)


def _value(path: tuple[str, ...], cell: Any) -> Any:
    """A cell as a study would hold it: text that is TOML, such as a distribution or a list, is read as that."""
    if not isinstance(cell, str):
        return float(cell)
    if path == NAME or {"where", "columns"} & set(path):
        return cell
    try:
        return tomllib.loads(f"value = {cell.lower() if cell.lower() in ('true', 'false') else cell}")["value"]
    except tomllib.TOMLDecodeError:
        return cell


def read_firms(content: bytes, ref: TableRef, template: Document, folders: tuple[Path, Path]) -> FirmTable:
    """Read the table. ``folders`` are the template's and the table's: each one's paths are relative to itself."""
    file, keys = ref.file, {".".join(key.path): key for key in study_keys()}
    money = _money(template, file)
    anything = money or parse_money_unit("USD")  # Without a unit, no column is read as money.
    of_firm = {name: heading for name, heading in ref.columns.items() if name == "firm"}
    text = read_table(
        content,
        ref.model_copy(update={"columns": of_firm, "unit": None}),
        Layout([_FIRM], other_columns="text"),
        anything,
    )
    renamed = {heading: name for name, heading in ref.columns.items()}
    curve = _curve(template, folders[0])
    features = {
        heading_key(name): f"{FEATURES}.{name}"
        for name in (curve.form.features if curve else ())
        if not any(f"{section}.{name}" in keys for section in ("firm", "market", "carbon"))
    }
    names = {each: renamed.get(each, each) for each in text.frame if each != "firm"}
    found = {
        each: features.get(heading_key(name)) or _key_of(name, keys, template, file) for each, name in names.items()
    }
    blanks = {tuple(key.split(".", 2)): BLANK for key in features.values() if key in found.values()}
    template = overlay(nest(blanks), template)  # So that a blank cell is a blank feature, and not a missing key.
    keys |= dict.fromkeys(features.values(), keys[FEATURES])
    chosen = {heading: key for heading, key in found.items() if key}
    for key in {key for key in chosen.values() if list(chosen.values()).count(key) > 1}:
        raise text.error(f"two columns set {key}", "Remove one of them")
    converts = money is not None and "firm.money" not in chosen.values()
    columns = [
        Column(key, _kind(keys.get(key), text.frame[heading], converts), blank=True) for heading, key in chosen.items()
    ]
    named = ref.model_copy(update={"columns": of_firm | {key: heading for heading, key in chosen.items()}})
    if isinstance(ref.unit, dict):
        units = {_key_of(name, keys, template, file) or name: unit for name, unit in ref.unit.items()}
        named = named.model_copy(update={"unit": units})
    table = read_table(content, named, Layout([_FIRM, *columns], lenient=True), anything)
    table = replace(table, checks=(*table.checks, *_vet_per_cent(table, ref, keys)))
    faults = {row: reason for row, reason in table.set_aside if row in table.rejected.index}
    rejected = table.rejected[["firm"]] if faults else None
    cells = pd.concat([table.frame, rejected]).sort_index().rename(columns={"firm": "firm.name"})
    for row in cells.index[cells["firm.name"].fillna("") == ""]:
        faults.setdefault(row, "the firm has no name. Give it one")
        cells.loc[row, "firm.name"] = f"row {row}"

    of_template: set[Any] = set()
    map_values(template, lambda _, value: of_template.add(value))
    fetch = cache(lambda name: beside(folders[name not in of_template])(name))

    def shared_or_own(name: str) -> bytes:
        return fetch(name) if name in of_template else fetch.__wrapped__(name)

    unused = tuple(heading for heading, key in found.items() if not key)
    return FirmTable(table, cells, faults, template, unused, shared_or_own, curve)


def _curve(template: Document, folder: Path) -> Curve | None:
    section = template.get("default_curve")
    name = section.get("run") if isinstance(section, Mapping) else None
    return read_curve(beside(folder)(name), name) if isinstance(name, str) else None


def _vet_per_cent(table: Table, ref: TableRef, keys: Mapping[str, Key]) -> Iterator[Check]:
    """Where many rows of a column are refused for being in per cent, the small figures beside them are so too."""
    for name in (name for name, kind in table.kinds.items() if kind == "fraction" and name not in table.with_units):
        allowed, values = keys[name].range, table.frame[name].dropna().to_numpy()
        limit = allowed and (allowed.below or allowed.at_most)
        if limit and limit <= 1 and max(2, len(values) / 4) <= (values > limit).sum() < len(values):
            message = (
                f"In {table.file}, column {table.headings[name]!r} seems to be in per cent. Its large figures are "
                "refused, and its small ones are read as fractions."
            )
            advice = f"If it is, give the table as {ref.with_key('unit', {name: '%'})}."
            yield Check("portfolio.per_cent", "warn", message, advice=advice)


def _money(template: Document, file: str) -> MoneyUnit | None:
    try:
        return parse_money_unit(str(template["firm"]["money"]))
    except (KeyError, TypeError):
        return None
    except ValueError as error:
        raise InputError(str(error), f"the template of {file}", "key firm.money") from None


def _key_of(heading: str, keys: Mapping[str, Key], template: Document, file: str) -> str | None:
    """The dotted key that a column sets. A bare name must belong to one section in use; others are left unused."""
    if "." in heading and heading.split(".")[0].lower() in {key.split(".")[0] for key in keys}:
        return heading.lower() if heading.lower() in keys else heading
    name = "_".join(heading.split("(")[0].split("（")[0].lower().split())
    if name in _SHORT_NAMES:
        return _SHORT_NAMES[name]
    models = set(template) - {"format", "firm", "run", "checks", "scenarios", "default_curve"}
    sections = {"firm", *models, *(() if models - {"market", "carbon"} else ("market", "carbon"))}
    usable = [key.path for key in keys.values() if len(key.path) == 2 and key.path[0] in sections and key.path != NAME]
    matches = [".".join(path) for path in usable if path[1] == name]
    if len(matches) > 1:
        raise InputError("this could set several keys", file, f"column {heading!r}", f"Name it {' or '.join(matches)}")
    if not matches and (near := get_close_matches(name, [path[1] for path in usable], n=1, cutoff=0.85)):
        remedy = f"Did you mean {near[0]!r}? If not, give the column a name less like it"
        raise InputError("this is no key of a study", file, f"column {heading!r}", remedy)
    return matches[0] if matches else None


def _kind(key: Key | None, cells: pd.Series, converts: bool) -> Any:
    """Numbers go through the table reader, which knows the file's decimal mark and units. The rest stay text."""
    filled = cells[cells != ""].astype(str)
    if key is None or key.range is None:
        return "text"
    words = filled[~filled.str.fullmatch(_NUMBER)]
    if (
        words.str.startswith(("{", "[")).any()
        or words.isin(key.words).any()
        or (key.is_table and "." in "".join(words))
    ):
        return "text"
    return "number" if key.range.unit == "money" and not converts else key.range.unit
