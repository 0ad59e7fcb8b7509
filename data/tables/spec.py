"""What a study says about a table (`TableRef`) and what a model needs from it (`Layout`)."""

from __future__ import annotations

import json
import math
import re
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import KW_ONLY, dataclass
from os import PathLike, fspath
from typing import TYPE_CHECKING, Annotated, Any, Literal
from zoneinfo import ZoneInfo

from pydantic import AfterValidator, BaseModel, ConfigDict, Field, field_validator, model_validator

from firmrisk.data.units import Unit, parse_unit, split_number

if TYPE_CHECKING:
    from firmrisk.data.tables.layout.vendors import Vendor
    from firmrisk.data.tables.reading import Reading

Kind = Literal["date", "year", "money", "price", "number", "fraction", "integer", "tonnes", "text", "name"]
AS_WRITTEN = ("1", "fraction")
"""The units that confirm a column's numbers as they stand."""
ALL_COLUMNS = "*"
"""In the keys `unit` and `scale`, it stands for the amounts that have no entry of their own."""
DateOrder = Literal["dmy", "mdy", "ymd"]


def _factor(value: float) -> float:
    if not value or not math.isfinite(value):
        raise ValueError("a scale must be a finite number other than 0")
    return value


Factor = Annotated[float, AfterValidator(_factor)]


class TableRef(BaseModel):
    """A table named in a study: its path alone, or its path with options for reading it."""

    model_config = ConfigDict(frozen=True, extra="forbid", coerce_numbers_to_str=True)

    file: str = Field(min_length=1, description="Path of a CSV, TSV, xlsx or Parquet file, relative to the study file.")
    sheet: str | None = Field(
        default=None,
        description="Name of the workbook's sheet. Default: the only one with the right columns.",
    )
    header: bool = Field(
        default=True, description="With `false`, the file has no header, and columns go by their positions, from 1."
    )
    columns: dict[str, str] = Field(
        default_factory=dict,
        description='The file\'s own names for columns, as in `{ amount = "Net value" }`.',
    )
    fill_down: tuple[str, ...] = Field(default=(), description="Columns in which a blank repeats the cell above.")
    where: dict[str, str | tuple[str, ...]] = Field(
        default_factory=dict,
        description='Keep only the rows with this value, or one of a list, as in `{ supplier = "S01" }`.',
    )
    ignore: tuple[str, ...] = Field(
        default=(), description="Columns to pass over although they seem to bear on the others, such as a status."
    )
    credit_notes: dict[str, str | tuple[str, ...]] = Field(
        default_factory=dict,
        description='In a ledger, lines to subtract although they have no minus sign, as in `{ Type = "C" }`.',
    )
    total: float | str | None = Field(
        default=None,
        description="A control total of a ledger's amounts, in the study's money. Another sum is refused.",
    )
    encoding: str | None = Field(
        default=None, description='Text encoding, such as "cp932" or "cp1252". Default: detected.'
    )
    date_order: DateOrder | None = Field(
        default=None,
        description="Order of day, month and year in dates such as 01/02/2014. Default: detected.",
    )
    year_end: int | None = Field(
        default=None,
        ge=1,
        le=12,
        description="The month in which a fiscal year ends. Default: 12, or 3 for a 年度 and for a year like 2023/24.",
    )
    timezone: str | None = Field(
        default=None, description='The zone in which timestamps in UTC become days, such as "Asia/Tokyo".'
    )
    decimal: Literal[".", ","] | None = Field(default=None, description="Decimal mark. Default: detected.")
    unit: str | dict[str, str] | None = Field(
        default=None,
        description='Unit of the file\'s amounts, such as "JPY thousand", or of single columns, as in '
        '`{ rate = "%" }`. Default: what the file states, or else the study\'s unit.',
    )
    scale: Factor | dict[str, Factor] | None = Field(
        default=None, description="Multiplies the amounts, or single columns, as in `{ price = 0.001 }`."
    )
    per: Literal["day", "month", "quarter", "year"] | None = Field(
        default=None, description="The period for which an interest rate is quoted. Default: a year."
    )

    @model_validator(mode="before")
    @classmethod
    def _from_path(cls, value: Any) -> Any:
        return {"file": fspath(value)} if isinstance(value, str | PathLike) else value

    @field_validator("encoding")
    @classmethod
    def _known_encoding(cls, name: str | None) -> str | None:
        try:
            "a".encode(name or "utf-8")
        except LookupError:
            raise ValueError(f'{name!r} is not an encoding. Try "utf-8", "cp932" or "cp1252"') from None
        return name

    @field_validator("unit")
    @classmethod
    def _known_unit(cls, unit: str | dict[str, str] | None) -> str | dict[str, str] | None:
        for text in [unit] if isinstance(unit, str) else (unit or {}).values():
            if parse_unit(text) in (None, Unit()) and not (isinstance(unit, dict) and text in AS_WRITTEN):
                raise ValueError(f'{text!r} is not a unit. Write it like "JPY thousand", "千円", "kt" or "%"')
        return unit

    @field_validator("total")
    @classmethod
    def _is_amount(cls, total: float | str | None) -> float | str | None:
        if total is not None:
            split_number(str(total))
        return total

    @field_validator("ignore", "fill_down", mode="before")
    @classmethod
    def _one_or_several(cls, headings: Any) -> Any:
        return (headings,) if isinstance(headings, str | int) else headings

    @field_validator("timezone")
    @classmethod
    def _known_zone(cls, name: str | None) -> str | None:
        try:
            return name if name is None else ZoneInfo(name).key
        except (KeyError, ValueError, OSError):
            raise ValueError(f'{name!r} is not a time zone. Write it like "Asia/Tokyo" or "UTC"') from None

    def changed(self, key: str, value: Any) -> TableRef:
        """This table with one more option. Entries and headings join those that the option has already."""
        old = getattr(self, key)
        if isinstance(value, Mapping) and old is not None:
            value = {**(old if isinstance(old, Mapping) else {ALL_COLUMNS: old}), **value}
        elif isinstance(old, tuple):
            value = (*old, *value)
        return self.model_copy(update={key: value})

    def without(self, *names: str) -> TableRef:
        """This table with no heading named for these columns."""
        return self.model_copy(update={"columns": {k: v for k, v in self.columns.items() if k not in names}})

    def with_key(self, key: str, value: Any) -> str:
        """How a study names this table with one more option, for a remedy to show."""
        options = self.changed(key, value).model_dump(exclude_defaults=True, warnings=False)
        if "columns" in options and "header" in options:
            options["columns"] = {name: int(at) if at.isdecimal() else at for name, at in options["columns"].items()}
        return _inline(options)

    def either(self, key: str, values: Iterable[Any]) -> str:
        """The same for several values, from which the user must choose."""
        return " or ".join(dict.fromkeys(self.with_key(key, value) for value in values))

    def __hash__(self) -> int:
        return hash((self.file, self.sheet))

    def __str__(self) -> str:
        return self.file


def _inline(value: Any) -> str:
    """A value as TOML on one line."""
    if isinstance(value, Mapping):
        keys = {key: key if re.fullmatch(r"[A-Za-z0-9_]+", key) else _inline(key) for key in value}
        return "{ " + ", ".join(f"{keys[key]} = {_inline(item)}" for key, item in value.items()) + " }"
    return json.dumps(value, ensure_ascii=False)


@dataclass(frozen=True)
class Column:
    """One column that a model reads.

    A "price" is money in whole units of the currency, whatever the study's scale.
    A column that is not `required` may be absent, or wholly empty. With `blank`, an empty cell is NaN, NaT or "";
    with `skip_blank`, its row is set aside. `aliases` are further headings, the preferred one first.
    Where a blank takes a default, a mark such as #N/A, NaN or a dash must not pass for one in silence: with
    `only_empty` it is a fault, and with `has_default` it gets a warning.
    With `blank_as`, an empty cell of text takes that name.
    With `month_end`, a month alone stands for its last day and not its first.
    With `fiscal`, a year, half or quarter is a date too, and stands for its last day.
    `named_as` are other names that the key `columns` may give it.
    With `repeats`, text comes as a pandas categorical, which is far smaller and quicker in a long table.
    An `auxiliary` column only refines another, so that its absence is never remarked on.
    With `ask_across`, a statement with its dates across must name the row, since several would suit.
    Fractions with no stated unit get a warning that they may be per cent, if their median is not `usually_below`.
    A `ranked` number counts only by its order, so it may be infinite, or true or false.
    Among numbers, a cell that matches the pattern `verbatim` is NaN and no fault, since the caller reads it.
    """

    name: str
    kind: Kind
    required: bool = True
    blank: bool = False
    aliases: Sequence[str] = ()
    _: KW_ONLY
    skip_blank: bool = False
    only_empty: bool = False
    has_default: bool = False
    blank_as: str = ""
    month_end: bool = False
    fiscal: bool = False
    named_as: Sequence[str] = ()
    repeats: bool = False
    auxiliary: bool = False
    ask_across: bool = False
    usually_below: float | None = None
    ranked: bool = False
    verbatim: str = ""
    above: float | None = None
    at_least: float | None = None
    below: float | None = None
    at_most: float | None = None

    @property
    def numeric(self) -> bool:
        return self.kind in ("money", "price", "number", "fraction", "integer", "tonnes")

    @property
    def is_rate(self) -> bool:
        """Whether it is a yearly rate of interest, to which the key `per` applies."""
        return self.kind == "fraction" and self.name.split(".")[-1] == "rate"


@dataclass(frozen=True)
class Layout:
    """What a table holds.

    months_across: the date and the (first) money column may come as one column for each month.
    other_columns: keep every other column too, under its own heading, as this kind with blanks allowed.
    historical: dates may lie centuries apart and may be bare years, so none is taken for a slip.
    lenient: a bad cell sets its row aside, with the cause, and does not refuse the table.
    defers_faults: likewise, but the caller must call `Table.refuse_faults` with the dates that it uses.
    conventions: how a model works its values out of the other columns, as a ledger's sales out of its lines.
    vendors: exports whose habits are known, beside those that the reader knows itself.
    """

    columns: Sequence[Column]
    _: KW_ONLY
    months_across: bool = False
    other_columns: Kind | None = None
    historical: bool = False
    lenient: bool = False
    defers_faults: bool = False
    conventions: type[Reading] | None = None
    vendors: tuple[Vendor, ...] = ()
