"""The terms of each loan, vetted, in the base case and in each scenario. A bad row is refused alone."""

from __future__ import annotations

import hashlib
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import cache
from typing import Annotated, Any

import numpy as np
import pandas as pd
from pydantic import TypeAdapter, ValidationError

from firmrisk.data import limits
from firmrisk.data.errors import InputError
from firmrisk.data.inputs.book.files import BookFiles
from firmrisk.data.inputs.book.headings import all_keys, loan_key
from firmrisk.data.inputs.book.table import cell_value
from firmrisk.data.inputs.master_scale import LAYOUT, MasterScale, master_scale_of
from firmrisk.data.runs.rates import Rates, read_rates
from firmrisk.data.study.beliefs import Belief
from firmrisk.data.study.documents import Document, dotted, overlay
from firmrisk.data.study.portfolio import LOAN_KEYS, PortfolioSection
from firmrisk.data.study.sections import MODEL_SECTIONS, Sections, explain, validate_keys
from firmrisk.data.study.settings import RunSection
from firmrisk.data.study.study import beside, vet_scenario
from firmrisk.data.tables import MoneyUnit, name_key, parse_money_unit, read_table

BASE = ""
"""The name of the base case among the scenarios."""
NO_MONEY = "units"
_OF_FIRM = ("sector", "stated_pd", "grade")
_OF_MODELS = (*MODEL_SECTIONS, "carbon", "default_curve", "priors")
Refuse = Callable[[pd.Series], None]
"""Takes the cause of each bad row's fault."""


@dataclass(frozen=True)
class Terms:
    """The loans in one case.

    ``loans`` has a column for each of `LOAN_KEYS`, with NaN where it is not given. A distribution's mean stands there,
    the distribution itself in ``KEY_belief``, and ``KEY_shared`` says whether it is the template's. ``exposure`` is
    in the unit ``money``: the book's, unless no exchange rate leads there. ``in_history`` numbers the grade.
    """

    loans: pd.DataFrame
    settings: PortfolioSection
    rates: Rates | None


@dataclass(frozen=True)
class Loans:
    """A book's loans. ``rows`` adds to `BookFiles.rows` the ``firm``, and as ``number`` that firm's first row."""

    rows: pd.DataFrame
    cases: Mapping[str, Terms]
    money: str
    run: RunSection
    scale: MasterScale | None
    overrides: Mapping[str, dict[str, Any]]
    """What each scenario of the template sets."""
    digests: dict[str, str]


def read_loans(files: BookFiles) -> Loans:
    """Vet the template as a whole, and each loan by its row."""
    cells, rows, digests = files.cells, files.rows.assign(firm=files.cells["firm.name"]), dict(files.digests)
    base = _template_case(files, BASE)
    in_cells = [key.split(".")[1] for key in cells if key.startswith("scenarios.") and loan_key(key)]
    cases = {name: _template_case(files, name) for name in (*base.scenarios, *in_cells)}

    @cache
    def fetch(name: str) -> bytes:
        content = beside(files.template_path.parent)(name)
        digests[name] = hashlib.sha256(content).hexdigest()
        return content

    def refuser(case: str) -> Refuse:
        def refuse(causes: pd.Series) -> None:
            new = causes.index[rows.loc[causes.index, "fault"] == ""]
            where = rows.loc[new, "source"] + (f": In the scenario {case}: " if case else ": ")
            rows.loc[new, "fault"] = where + causes[new].astype(str)

        return refuse

    stated = base.firm.money if "money" in files.template.get("firm", {}) else None
    units = _units(cells, stated, refuser(BASE))
    in_use = list(units[rows["fault"] == ""].dropna().unique())
    money = stated if stated and (stated in in_use or _settings(base).exchange_rates) else next(iter(in_use), stated)
    terms = {}
    for name, sections in {BASE: base, **cases}.items():
        settings, refuse = _settings(sections), refuser(name)
        _vet_exchange_rates(settings, money, str(files.template_path))
        rates = read_rates(fetch(settings.history.file), settings.history.file) if settings.history else None
        loans = _terms(files, name, units, refuse)
        strict = bool(settings.exchange_rates) | (~rows["modelled"] & (stated is not None))
        loans = _converted(loans, units, money, settings, strict, refuse)
        terms[name] = Terms(loans.assign(in_history=_graded(loans[~rows["modelled"]], rates, refuse)), settings, rates)
        if (count := loans["sector"].nunique()) > limits.MAX_SECTORS:
            cause = f"the book has {count:,} sectors, and the limit is {limits.MAX_SECTORS:,}"
            raise InputError(cause, place="column sector", remedy="Group them into broader sectors")
    scale = None
    if ref := base.firm.master_scale:
        scale = master_scale_of(read_table(fetch(ref.file), ref, LAYOUT, base.firm.money))
    overrides = {name: dotted(base.scenarios.get(name, {})) for name in cases}
    rows["number"] = _firm_numbers(files, rows, refuser(BASE))
    return Loans(rows, terms, str(money or NO_MONEY), base.run, scale, overrides, digests)


def _settings(sections: Sections) -> PortfolioSection:
    return sections.portfolio or PortfolioSection()


def _vet_exchange_rates(settings: PortfolioSection, money: MoneyUnit | None, file: str) -> None:
    """The rates must be prices in the book's currency, which is the first row's if the template names none."""
    if money and settings.exchange_rates.get(money.currency, 1) != 1:
        cause = f"the book is in {money.currency}, whose own rate is not 1"
        remedy = "Set firm.money to the currency in which the rates are quoted"
        raise InputError(cause, file, "key portfolio.exchange_rates", remedy)


def _template_case(files: BookFiles, name: str) -> Sections:
    """The template in one case, less its models, which each firm's cells complete."""
    document: Document = overlay({"firm": {"name": "-", "money": "USD"}}, files.template)
    if name:
        changes = document.get("scenarios", {}).get(name, {})
        vet_scenario(name, changes, str(files.template_path))
        document = overlay(document, changes)
    kept = {key: value for key, value in document.items() if key not in _OF_MODELS}
    return validate_keys(kept, str(files.template_path), f"scenarios.{name}" if name else "")


def _parsed(cells: pd.Series, parse: Callable[[Any], Any], key: str, refuse: Refuse) -> pd.Series:
    """Each filled cell as ``parse`` reads it. Like cells are read once."""
    cells = cells.dropna()
    codes, _ = pd.factorize(cells if cells.dtype != object else cells.map(repr))
    firsts = cells.iloc[np.unique(codes, return_index=True)[1]].tolist()
    values, causes = np.full((2, len(firsts)), None, dtype=object)
    for code, cell in enumerate(firsts):
        try:
            values[code] = parse(cell)
        except ValidationError as error:
            causes[code] = f"{key}: {'. '.join(filter(None, explain(error.errors()[0]))).removesuffix('.')}."
        except ValueError as error:
            causes[code] = f"{key}: {str(error).removesuffix('.')}."
    refuse(pd.Series(causes[codes], cells.index).dropna())
    return pd.Series(values[codes], cells.index).dropna()


def _units(cells: pd.DataFrame, stated: MoneyUnit | None, refuse: Refuse) -> pd.Series:
    """Each row's unit of money, where it has one."""
    given = cells.get("firm.money", pd.Series(index=cells.index, dtype=object))
    units = _parsed(given, lambda cell: parse_money_unit(str(cell)), "firm.money", refuse).reindex(cells.index)
    if stated is None and given.notna().any():
        refuse(pd.Series("firm.money: it is missing, and other firms have one. Give it.", cells.index[given.isna()]))
    return units.astype(object).where(units.notna(), pd.Series([stated] * len(units), cells.index, dtype=object))


def _terms(files: BookFiles, case: str, units: pd.Series, refuse: Refuse) -> pd.DataFrame:
    """Each key from the first that gives it: the row in the scenario, the template there, the row, the template."""
    template, index, loans = dotted(files.template), files.cells.index, {}
    for key in LOAN_KEYS:
        needed = index[~files.rows["modelled"]] if key == "stated_pd" else index
        values, shared = pd.Series(None, needed, dtype=object), pd.Series(False, needed)
        for name in [f"firm.{key}", *([f"scenarios.{case}.firm.{key}"] if case else [])]:
            if name in template:
                values = _in_own_units(pd.Series([template[name]] * len(needed), needed, object), name, units, refuse)
                shared = pd.Series(True, needed)
            if name in files.cells:
                own = _own_values(files, name, needed, units, refuse)
                is_own = needed.isin(own.index)
                values, shared = values.mask(is_own, own.reindex(needed).astype(object)), shared & ~is_own
        if key in ("sector", "grade"):
            loans[key] = values
            continue
        beliefs = values[np.array([isinstance(value, Belief) for value in values], bool)]
        means = pd.Series([value.expected if isinstance(value, Belief) else value for value in values], needed, float)
        loans |= {key: means, f"{key}_belief": beliefs, f"{key}_shared": shared}
    return pd.DataFrame(loans, index)


def _reader(key: str, money: Any) -> Callable[[Any], Any]:
    """Reads one value of a key of ``[firm]``."""
    allowed = all_keys()[f"firm.{key}"].range
    if allowed is None:
        return str
    adapter: TypeAdapter[Any] = TypeAdapter(Annotated[Any, allowed])
    context = {"money": money if isinstance(money, MoneyUnit) else None}
    return lambda cell: adapter.validate_python(cell_value(cell) if isinstance(cell, str) else cell, context=context)


def _in_own_units(cells: pd.Series, name: str, units: pd.Series, refuse: Refuse) -> pd.Series:
    """The values of the key ``name``, with an amount such as "3億円" in each row's own money."""
    key, by_unit = name.rpartition(".")[2], cells.groupby(units[cells.index].map(id), sort=False)
    parts = [_parsed(own, _reader(key, units[own.index[0]]), name, refuse) for _, own in by_unit]
    return pd.concat(parts or [cells]).reindex(cells.index)


def _own_values(files: BookFiles, name: str, needed: pd.Index, units: pd.Series, refuse: Refuse) -> pd.Series:
    """The filled cells of one column. A firm's sector, PD or grade need stand in only one of its rows."""
    values = _in_own_units(files.cells.loc[needed, name], name, units, refuse)
    firm = files.cells.loc[needed, "firm.name"]
    if name.rpartition(".")[2] in _OF_FIRM and firm.duplicated().any():
        first = values.groupby(firm).transform("first")
        cause = f"{name}: an earlier loan of this firm has another. A firm's loans default together, so give it one."
        refuse(pd.Series(cause, needed[values.notna() & (values != first)]))
        values = first
    return values.dropna()


def _converted(
    loans: pd.DataFrame,
    units: pd.Series,
    money: MoneyUnit | None,
    settings: PortfolioSection,
    strict: pd.Series,
    refuse: Refuse,
) -> pd.DataFrame:
    """Exposures in the book's money. A currency with no rate keeps its first unit, or if ``strict`` is refused."""
    loans = loans.assign(money=str(money or NO_MONEY))
    targets = {money.currency: (money, 1.0)} if money else {}
    targets = {name: (money, rate) for name, rate in settings.exchange_rates.items() if money} | targets
    for unit in units.dropna().unique():
        own = (units == unit) & loans["exposure"].notna()
        target, rate = targets.setdefault(unit.currency, (unit, 1.0))
        loans.loc[own, "exposure"] *= rate * unit.scale / target.scale
        loans.loc[own, "money"] = str(target)
        if target != money:
            remedy = "Add it to portfolio.exchange_rates in the template."
            refuse(pd.Series(f"there is no exchange rate for {unit.currency}. {remedy}", loans.index[own & strict]))
    return loans


def _graded(loans: pd.DataFrame, rates: Rates | None, refuse: Refuse) -> pd.Series:
    """For the firms with neither a model nor a stated PD, the place of their grade in the history."""

    def place(grade: str) -> int:
        if rates is None:
            raise ValueError(
                "a grade's PD needs portfolio.history in the template. Name it there, or give the firm a pd"
            )
        for position, known in enumerate(rates.grades):
            if name_key(known) == name_key(grade):
                return position
        raise ValueError(f"the history has no grade {grade!r}. Use one of {', '.join(rates.grades)}, or give a pd")

    grades = loans.loc[loans["stated_pd"].isna(), "grade"]
    refuse(pd.Series("the firm has no model, no pd and no grade. Give it one of them.", grades.index[grades.isna()]))
    return _parsed(grades, place, "firm.grade", refuse).astype(float)


def _firm_numbers(files: BookFiles, rows: pd.DataFrame, refuse: Refuse) -> pd.Series:
    """Each good row's firm, as the number of that firm's first row. A further loan may not change the firm's model."""
    good = rows[rows["fault"] == ""]
    first = good.index.to_series().groupby(good["firm"]).transform("first")
    later = first[first != first.index]
    of_models = [key for key in files.cells if not loan_key(key) and key != "firm.money"]
    own, firsts = files.cells.loc[later.index, of_models], files.cells.loc[later, of_models].set_axis(later.index)
    clashes = (own.notna() & (own != firsts)).any(axis=1) | later.index.isin(list(files.studies))
    cause = " has this name too. Give each firm its own, or for a further loan leave the firm's other cells empty."
    refuse(rows.loc[later[clashes], "source"].set_axis(later.index[clashes]) + cause)
    return first.reindex(rows.index).where(rows["fault"] == "", rows.index.to_series()).astype(int)
