"""A table of firms: each row lays its cells over a shared study, the template."""

from __future__ import annotations

import re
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
from firmrisk.data.study.documents import Document, dotted, flatten, map_values, nest, overlay
from firmrisk.data.study.keys import Key
from firmrisk.data.study.sections import MODEL_SECTIONS, validate_sections
from firmrisk.data.study.study import Study, beside, build_study
from firmrisk.data.tables import Column, Layout, Table, TableRef, name_key, read_table, split_heading
from firmrisk.data.units import MoneyUnit, Unit, parse_money_unit, parse_unit

NAME = ("firm", "name")
_PARTIES = [
    f"{who}{what}" for who in ("borrower", "obligor", "counterparty", "customer") for what in (" name", "", " id")
]
_HEADINGS = ("firm.name", "name", "borrower", "company", *_PARTIES, "id", "ticker", "企業名", "会社名")
"""The borrower goes before "id", which in a tape numbers the loans."""
_FIRM = Column("firm", "text", blank=True, aliases=_HEADINGS)
_CURRENCY = r"(?i)((loan|facility|exposure)[ _]?)?(currency|ccy)([ _]?code)?|通貨(コード)?"
_USUAL_PD, _USUAL_YEARS = 0.15, 12
"""A column's median above these may be in per cent, or in months."""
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
            section = path[2:3] if path[0] == "scenarios" else path[:1]
            return not loan_key(".".join(path)) and section != ("portfolio",)

        template = nest({path: value for path, value in flatten(self.template).items() if is_kept(path)})
        empty = {name: section for name, section in self.template.items() if section == {} and name != "portfolio"}
        columns = [key for key in self.cells if not loan_key(key)]
        return replace(self, cells=self.cells.loc[rows, columns], template=empty | template)

    def document(self, row: int) -> Document:
        """One firm's keys. An empty cell keeps the template's value."""
        given = {tuple(key.split(".")): cell for key, cell in self.cells.loc[row].dropna().items()}
        return overlay(self.template, nest({path: cell_value(cell, path) for path, cell in given.items()}))

    def study(self, row: int) -> Study:
        """One firm's study."""
        return build_study(self.document(row), self.source(row), self.fetch)

    def shared_beliefs(self, row: int) -> list[str]:
        """The keys that a firm takes from a distribution in the template, or in one of its scenarios."""
        own = self.cells.loc[row].dropna()
        beliefs = [key for key, each in dotted(self.template).items() if isinstance(each, Mapping) and "dist" in each]
        return [key for key in beliefs if key not in own and not key.startswith("priors.")]


def cell_value(cell: Any, path: tuple[str, ...] = ()) -> Any:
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
    of_firm = {k: v for k, v in ref.columns.items() if k == "firm"}
    plain = ref.model_copy(update={"columns": of_firm, "unit": None, "scale": None})
    as_text = read_table(content, plain, Layout([_FIRM], other_columns="text"), money or parse_money_unit("USD"))
    text = as_text.frame
    if len(text) > limits.MAX_LOANS:
        cause = f"the book has {len(text):,} loans, and the limit is {limits.MAX_LOANS:,}"
        raise InputError(cause, ref.file, remedy="Sum each firm's loans into one row, or split the book")
    renamed = {heading: name for name, heading in ref.columns.items()}
    names = {heading: renamed.get(heading, heading) for heading in text if heading != "firm"}
    keys = keys_of(names.values(), template, curve.form.features if curve else (), ref.file)
    tape = is_tape(names.values(), template)
    chosen = {heading: keys[name] for heading, name in names.items() if name in keys}
    of_amounts, converts, own_money = _units_of_amounts(as_text, chosen, ref), money is not None, None
    if of_money := [heading for heading, key in chosen.items() if key == "firm.money"]:
        _vet_money_column(as_text, of_money[0], of_amounts)
        converts = False
    elif tape and (named := [unit for unit in (*of_amounts, *as_text.title_units) if unit.currencies]):
        # The amounts are all in one currency, and a column of currencies tells only what each loan was made in.
        own_money = None if money else MoneyUnit(named[0].currencies[0], 10.0 ** named[0].power)
        money, converts = money or own_money, True
    elif tape and (currency := _currency_column(text, names, money, ref.file)):
        chosen, converts = chosen | currency, True
    unknown_features = [key for key in chosen.values() if key.startswith(FEATURES) and key not in dotted(template)]

    def by_key(option: Any, apart: set[str]) -> Any:
        """The option `unit` or `scale`, whose columns may go by any of their names."""
        if not isinstance(option, dict):
            return option
        key_of = keys_of(option, template, (), ref.file) | chosen | keys
        return {key_of.get(name, name): value for name, value in option.items() if key_of.get(name, name) not in apart}

    def read(headings: Mapping[str, str]) -> tuple[Table, pd.DataFrame, dict[int, str]]:
        columns = [_column(key, text[heading], converts, key in unknown_features) for heading, key in headings.items()]
        apart = set(chosen.values()) - set(headings.values())
        options = {
            "columns": of_firm | {key: heading for heading, key in headings.items()},
            "unit": by_key(ref.unit, apart),
            "scale": by_key(ref.scale, apart),
        }
        layout = Layout([_FIRM, *columns], lenient=True)
        table = read_table(content, ref.model_copy(update=options), layout, money or parse_money_unit("USD"))
        faults = {row: reason for row, reason in table.set_aside if row in table.rejected.index}
        cells = pd.concat([table.frame, table.rejected if faults else None]).sort_index()
        for heading, column in zip(headings, columns, strict=True):
            if column.verbatim:
                words = text[heading].where(text[heading].str.fullmatch(column.verbatim)).astype(object)
                cells[column.name] = cells[column.name].astype(object).where(cells[column.name].notna(), words)
        return table, cells.mask(cells.eq("")).rename(columns={"firm": "firm.name"}), faults

    # Beside a model, stated PDs are read apart, so that a bad one stops only a firm that needs it.
    stated = {heading: key for heading, key in chosen.items() if loan_key(key) in STATED and not tape}
    table, cells, faults = read({heading: key for heading, key in chosen.items() if heading not in stated})
    if own_money:
        cells["firm.money"] = str(own_money)
    template = overlay(nest({tuple(key.split(".", 2)): BLANK for key in unknown_features}), template)
    firms = FirmTable(
        table, cells, faults, pd.Series(not tape, cells.index), template, _fetcher(template, folders), curve
    )
    checks = [*table.checks, *_vet_per_cent(table, ref), *_vet_maturity(table, ref)]
    unused = [heading for heading in names if heading not in chosen and heading not in ref.where]
    if stated:
        of_stated, more, bad = read(stated)
        has_pd = more[list(stated.values())].notna().any(axis=1) | more.index.isin(list(bad))
        modelled = _modelled(firms, has_pd.reindex(cells.index, fill_value=False))
        faults = {row: reason for row, reason in bad.items() if not modelled.get(row, True)} | faults
        firms = replace(firms, cells=cells.join(more[list(stated.values())]), modelled=modelled)
        checks += [] if modelled.all() else _vet_per_cent(of_stated, ref)
        unused += [heading for heading, key in stated.items() if modelled.all() and key != "firm.grade"]
    idle = cells.columns[cells.notna().any() & cells[firms.modelled].isna().all()]  # Only a model would read them.
    unused += [heading for heading, key in chosen.items() if key in idle and not _is_of_loan(key)]
    if unused:
        message = f"These columns of {table.file} set no key, and were not used: {', '.join(unused)}."
        checks.append(Check("portfolio.columns", "warn", message, advice="If one should count, name it for its key."))
    return _named(replace(firms, table=replace(table, checks=tuple(checks)), faults=faults))


def _named(firms: FirmTable) -> FirmTable:
    """With one spelling of each sector, and of each firm with no model: a second would pass for diversification."""
    cells, nameless = firms.cells.copy(), firms.cells.index[firms.cells["firm.name"].isna()]
    cells["firm.name"] = cells["firm.name"].astype(object).fillna({row: f"row {row}" for row in nameless})
    for key in cells.columns.intersection(["firm.sector", "firm.name"]):
        names = cells[key].dropna() if key == "firm.sector" else cells.loc[~firms.modelled, key]
        cells.loc[names.index, key] = names.groupby(names.map(name_key)).transform("first")
    faults = {**dict.fromkeys(nameless, "the firm has no name. Give it one"), **firms.faults}
    return replace(firms, cells=cells, faults=faults)


def _is_of_loan(key: str) -> bool:
    return key == "firm.money" or loan_key(key) is not None


def _key(column: str) -> Key | None:
    """The key that a column sets, in the base case or in a scenario."""
    name = re.sub(r"^scenarios\.[^.]+\.", "", column)
    return all_keys().get(FEATURES if name.startswith(FEATURES) else name)


def _units_of_amounts(table: Table, chosen: Mapping[str, str], ref: TableRef) -> list[Unit]:
    """What the option `unit`, the headings, or a sign in every cell say of the amounts' unit."""
    texts = [ref.unit] if isinstance(ref.unit, str) else []
    for heading, name in chosen.items():
        if (key := _key(name)) and key.range and key.range.unit == "money":
            cells = table.frame[heading]
            signs = cells[cells != ""].str.replace(r"[-\d.,()\s]", "", regex=True).unique().tolist()
            texts += split_heading(table.headings[heading])[1] + (signs if len(signs) == 1 else [])
    return [unit for text in texts if (unit := parse_unit(text)) and unit.measure in ("", "money")]


def _vet_money_column(table: Table, heading: str, of_amounts: list[Unit]) -> None:
    """A row's money must agree with the titles and with the amounts' own unit, whose scale it must not repeat."""
    for cell in table.frame[heading].unique():
        if (own := parse_unit(cell)) and own.currencies:
            agrees = all(unit.allows(own.currencies[0]) for unit in (*of_amounts, *table.title_units))
            repeats = own.power and any(unit.power for unit in of_amounts)
            if not agrees or repeats or any(unit.power not in (0, own.power) for unit in table.title_units):
                cause = f"a row is in {cell}, but a heading, a title or the cells give the amounts a unit too"
                raise table.error(cause, "Keep only one of the two", column=heading)


def _currency_column(
    text: pd.DataFrame, names: Mapping[str, str], money: MoneyUnit | None, file: str
) -> dict[str, str]:
    """A tape's currencies give each row's money. Beside a template in millions, their scale is in doubt."""
    headings = [each for each, name in names.items() if re.fullmatch(_CURRENCY, name)][:1]
    headings = [each for each in headings if not money or not text[each].isin([money.currency, ""]).all()]
    if headings and money and money.scale != 1:
        cause = f"the template's amounts are in {money}, and this column does not give the scale of other currencies"
        remedy = 'Name the column money, and give whole units in it, such as "USD" or "USD million"'
        raise InputError(cause, file, f"column {headings[0]!r}", remedy)
    return dict.fromkeys(headings, "firm.money")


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


def _vet_maturity(table: Table, ref: TableRef) -> Iterator[Check]:
    """A bare heading "maturity" may stand over months or dates."""
    heading = table.headings.get("firm.maturity_years", "years")
    if "year" not in heading.lower():
        values = pd.concat([table.frame, table.rejected])["firm.maturity_years"]
        if values.median() >= _USUAL_YEARS or (values.isna().all() and table.frame.empty):
            message = f"In {table.file}, column {heading!r} is read as years, and seems to hold months or dates."
            advice = "Give the remaining life in years, and name the column maturity_years."
            yield Check("portfolio.maturity", "warn", message, advice=advice)


def _money(template: Document, file: str) -> MoneyUnit | None:
    try:
        return parse_money_unit(str(template["firm"]["money"]))
    except (KeyError, TypeError):
        return None
    except ValueError as error:
        raise InputError(str(error), f"the template of {file}", "key firm.money") from None


def _column(name: str, cells: pd.Series, converts: bool, may_be_missing: bool) -> Column:
    """Numbers go through the table reader, which knows the file's decimal mark and units.

    Distributions, lists, the key's own words and the names of files stay text, even among numbers.
    """
    column, key = Column(name, "text", blank=True, only_empty=not may_be_missing), _key(name)
    if key is None or key.range is None:
        return column
    words = "|".join([r"[{\[].*", *key.words, *([r".*\.[A-Za-z]+"] if key.is_table else [])])
    filled = cells[cells != ""].astype(str)
    is_word = filled.str.fullmatch(words)
    if is_word.any() and is_word.all() and not filled.str.contains("dist").any():
        return column
    return replace(
        column,
        kind="number" if key.range.unit == "money" and not converts else key.range.unit,
        verbatim=words if is_word.any() else "",
        usually_below=_USUAL_PD if loan_key(name) == "firm.stated_pd" else None,
    )
