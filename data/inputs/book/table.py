"""A table of firms: each row lays its cells over a shared study, the template."""

from __future__ import annotations

import tomllib
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, replace
from functools import cache
from pathlib import Path
from typing import Any

import pandas as pd

from firmrisk.data import limits
from firmrisk.data.errors import InputError
from firmrisk.data.inputs.book.headings import STATED, all_keys, is_tape, keys_of, loan_key
from firmrisk.data.inputs.curve.study import FEATURES
from firmrisk.data.results import Check
from firmrisk.data.runs.curve import Curve, read_curve
from firmrisk.data.study.curve import BLANK
from firmrisk.data.study.documents import Document, flatten, map_values, nest, overlay
from firmrisk.data.study.keys import Key
from firmrisk.data.study.sections import MODEL_SECTIONS, validate_sections
from firmrisk.data.study.study import Study, beside, build_study
from firmrisk.data.tables import Column, Layout, MoneyUnit, Table, TableRef, name_key, parse_money_unit, read_table

NAME = ("firm", "name")
_FIRM = Column(
    "firm", "text", blank=True, aliases=("firm.name", "name", "borrower", "company", "id", "ticker", "企業名", "会社名")
)
_NUMBER = r"[^A-Za-z{\[]*(?:[eE][+-]?\d+)?"
_SETTINGS = ("market.rate", "market.horizon_years", "market.drift", "orders.horizon_months")
"""Keys that a table may fill in every row, and that give no firm a model."""


@dataclass(frozen=True)
class FirmTable:
    """``cells`` has a row for each loan and a column for each dotted key, with NaN for an empty cell."""

    table: Table
    cells: pd.DataFrame
    faults: Mapping[int, str]
    """The rows that cannot be read."""
    modelled: pd.Series
    """Whether each row's PD comes from a model. Otherwise it is stated, or its grade's."""
    template: Document
    fetch: Callable[[str], bytes]
    curve: Curve | None = None
    """The template's default curve."""

    def source(self, row: int) -> str:
        """Where a firm stands."""
        return f"{self.table.file}, row {row}"

    def for_models(self, rows: pd.Index) -> FirmTable:
        """These rows without the keys that only the book reads, so that a change in those refits no firm."""

        def is_kept(path: tuple[str, ...]) -> bool:
            return not loan_key(".".join(path)) and (path[2:3] if path[0] == "scenarios" else path[:1]) != (
                "portfolio",
            )

        template = nest({path: value for path, value in flatten(self.template).items() if is_kept(path)})
        empty = {name: section for name, section in self.template.items() if section == {} and name != "portfolio"}
        columns = [key for key in self.cells if not loan_key(key)]
        return replace(self, cells=self.cells.loc[rows, columns], template=empty | template)

    def document(self, row: int) -> Document:
        """One firm's keys. An empty cell keeps the template's value."""
        given = {tuple(key.split(".")): cell for key, cell in self.cells.loc[row].dropna().items()}
        return overlay(self.template, nest({path: cell_value(path, cell) for path, cell in given.items()}))

    def study(self, row: int) -> Study:
        """One firm's study."""
        return build_study(self.document(row), self.source(row), self.fetch)

    def shared_beliefs(self, row: int) -> list[str]:
        """The keys that a firm takes from a distribution in the template, or in one of its scenarios."""
        own = self.cells.loc[row].dropna()
        paths = [
            path for path, value in flatten(self.template).items() if isinstance(value, Mapping) and "dist" in value
        ]
        return [".".join(path) for path in paths if ".".join(path) not in own and path[0] != "priors"]


def cell_value(path: tuple[str, ...], cell: Any) -> Any:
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
    money, curve = _money(template, ref.file), _curve(template, folders[0])
    of_firm = ref.model_copy(update={"columns": {k: v for k, v in ref.columns.items() if k == "firm"}, "unit": None})
    text = read_table(content, of_firm, Layout([_FIRM], other_columns="text"), money or parse_money_unit("USD")).frame
    if len(text) > limits.MAX_LOANS:
        cause = f"the book has {len(text):,} loans, and the limit is {limits.MAX_LOANS:,}"
        raise InputError(cause, ref.file, remedy="Sum each firm's loans into one row, or split the book")
    renamed = {heading: name for name, heading in ref.columns.items()}
    names = {heading: renamed.get(heading, heading) for heading in text if heading != "firm"}
    keys = keys_of(names.values(), template, curve.form.features if curve else (), ref.file)
    if tape := is_tape(names.values(), template):
        keys |= _currency_column(text, names, keys, money, ref.file)
    chosen = {heading: keys[name] for heading, name in names.items() if name in keys}
    given = {".".join(path) for path in flatten(template)}
    unknown_features = [key for key in chosen.values() if key.startswith(FEATURES) and key not in given]
    converts = money is not None and "firm.money" not in chosen.values()
    units = ref.unit
    if isinstance(units, dict):
        by_name = keys_of(units, template, (), ref.file) | chosen | keys
        units = {by_name.get(name, name): unit for name, unit in units.items()}

    def read(headings: Mapping[str, str]) -> tuple[Table, pd.DataFrame, dict[int, str]]:
        kinds = {key: _kind(_key(key), text[heading], converts) for heading, key in headings.items()}
        usual = {"firm.stated_pd": 0.15} if kinds.get("firm.stated_pd") == "fraction" else {}
        columns = [
            Column(key, kind, blank=True, only_empty=key not in unknown_features, usually_below=usual.get(key))
            for key, kind in kinds.items()
        ]
        apart = set(chosen.values()) - set(headings.values())
        options = {
            "columns": of_firm.columns | {key: heading for heading, key in headings.items()},
            "unit": {k: unit for k, unit in units.items() if k not in apart} if isinstance(units, dict) else units,
        }
        layout = Layout([_FIRM, *columns], lenient=True)
        table = read_table(content, ref.model_copy(update=options), layout, money or parse_money_unit("USD"))
        faults = {row: reason for row, reason in table.set_aside if row in table.rejected.index}
        cells = pd.concat([table.frame, table.rejected if faults else None]).sort_index()
        return table, cells.mask(cells.eq("")).rename(columns={"firm": "firm.name"}), faults

    # Beside a model, stated PDs are read apart, so that a bad one stops only a firm that needs it.
    stated = {heading: key for heading, key in chosen.items() if loan_key(key) in STATED and not tape}
    table, cells, faults = read({heading: key for heading, key in chosen.items() if heading not in stated})
    template = overlay(nest({tuple(key.split(".", 2)): BLANK for key in unknown_features}), template)
    firms = FirmTable(
        table, cells, faults, pd.Series(not tape, cells.index), template, _fetcher(template, folders), curve
    )
    checks = [*table.checks, *_vet_per_cent(table, ref)]
    unused = [heading for heading in names if heading not in chosen]
    if stated:
        of_stated, more, bad = read(stated)
        has_pd = more[list(stated.values())].notna().any(axis=1) | more.index.isin(list(bad))
        modelled = _modelled(firms, has_pd.reindex(cells.index, fill_value=False))
        faults = {row: reason for row, reason in bad.items() if not modelled.get(row, True)} | faults
        firms = replace(firms, cells=cells.join(more[list(stated.values())]), modelled=modelled)
        checks += [] if modelled.all() else _vet_per_cent(of_stated, ref)
        unused += [heading for heading, key in stated.items() if modelled.all() and key != "firm.grade"]
    if unused:
        message = f"These columns of {table.file} set no key, and were not used: {', '.join(unused)}."
        checks.append(Check("portfolio.columns", "warn", message, advice="If one should count, name it for its key."))
    return _named(replace(firms, table=replace(table, checks=tuple(checks)), faults=faults), tape)


def _named(firms: FirmTable, tape: bool) -> FirmTable:
    """With one spelling of each sector, and in a tape of each firm: a second one would pass for diversification."""
    cells, nameless = firms.cells.copy(), firms.cells.index[firms.cells["firm.name"].isna()]
    cells["firm.name"] = cells["firm.name"].astype(object).fillna({row: f"row {row}" for row in nameless})
    for key in cells.columns.intersection(["firm.sector", "firm.name"] if tape else ["firm.sector"]):
        cells[key] = cells[key].groupby(cells[key].dropna().map(name_key)).transform("first")
    return replace(
        firms, cells=cells, faults={**dict.fromkeys(nameless, "the firm has no name. Give it one"), **firms.faults}
    )


def _key(column: str) -> Key | None:
    return all_keys().get(FEATURES if column.startswith(FEATURES) else loan_key(column) or column)


def _currency_column(
    text: pd.DataFrame, names: Mapping[str, str], keys: Mapping[str, str], money: MoneyUnit | None, file: str
) -> dict[str, str]:
    """A tape's currencies give each row's money. Beside a template in millions, their scale is in doubt."""
    headings = [
        each
        for each, name in names.items()
        if name.lower() in ("currency", "ccy") and "firm.money" not in keys.values()
    ]
    headings = [each for each in headings if not money or not text[each].isin([money.currency, ""]).all()]
    if headings and money and money.scale != 1:
        cause = f"the template's amounts are in {money}, and this column does not give the scale of other currencies"
        remedy = 'Name the column money, and give whole units in it, such as "USD" or "USD million"'
        raise InputError(cause, file, f"column {headings[0]!r}", remedy)
    return {names[each]: "firm.money" for each in headings}


def _modelled(firms: FirmTable, has_pd: pd.Series) -> pd.Series:
    """A firm has no model if it has a PD or a grade, no cell of a model, and the template is no whole model alone."""
    of_models = [key for key in firms.cells if key.split(".")[0] in MODEL_SECTIONS and key not in _SETTINGS]
    name = firms.cells["firm.name"]
    has_cells = firms.cells[of_models].notna().any(axis=1) | name.index.isin(list(firms.faults))
    stated = name.isin(name[has_pd]) & ~name.isin(name[has_cells])
    if stated.any() and "equity" not in firms.template.get("market", {}):
        document = overlay(firms.for_models(name.index).document(stated.idxmax()), {"firm": {"money": "USD"}})
        try:
            validate_sections(document, "")
        except InputError as error:
            return ~(stated & ("missing" in error.cause or "no model" in error.cause))
    return firms.modelled


def _fetcher(template: Document, folders: tuple[Path, Path]) -> Callable[[str], bytes]:
    """Reads a file by its name. The template's are kept, since every firm needs them."""
    of_template: set[Any] = set()
    map_values(template, lambda _, value: of_template.add(value))
    shared = cache(beside(folders[0]))
    return lambda name: shared(name) if name in of_template else beside(folders[1])(name)


def _curve(template: Document, folder: Path) -> Curve | None:
    section = template.get("default_curve")
    name = section.get("run") if isinstance(section, Mapping) else None
    return read_curve(beside(folder)(name), name) if isinstance(name, str) else None


def _vet_per_cent(table: Table, ref: TableRef) -> Iterator[Check]:
    """Where many rows of a column are refused for being in per cent, the small figures beside them are so too."""
    for name in (name for name, kind in table.kinds.items() if kind == "fraction" and name not in table.with_units):
        allowed, values = (key := _key(name)) and key.range, table.frame[name].dropna().to_numpy()
        limit = (allowed.below or allowed.at_most) if allowed else None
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
