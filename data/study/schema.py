"""The pieces from which each section of a study is declared.

A parameter's type carries its range, so a section reads ``wacc: PositiveRate``. Every such parameter takes a
number, a number as text (``"30%"``, ``"150億円"``) or a distribution.
"""

from __future__ import annotations

import math
import numbers
import operator
from collections.abc import Collection, Mapping
from dataclasses import dataclass
from datetime import date
from typing import Annotated, Any, Literal, Self

from pydantic import BaseModel, BeforeValidator, ConfigDict, GetCoreSchemaHandler, ValidationInfo, model_validator
from pydantic_core import CoreSchema, core_schema

from firmrisk.data.errors import suggest
from firmrisk.data.study.beliefs import Belief, Distribution
from firmrisk.data.tables import parse_day, parse_money, parse_month, parse_number, parse_tonnes

MOST_OUTSIDE_RANGE = 1e-3
_COMPARISONS = {"above": operator.gt, "at_least": operator.ge, "below": operator.lt, "at_most": operator.le}


class KeyProblem(ValueError):
    """Raised by a section's validator to lay a fault on one of its keys."""

    def __init__(self, key: str, cause: str, remedy: str = "") -> None:
        super().__init__(key, cause, remedy)
        self.key = key
        self.cause = cause
        self.remedy = remedy


def _refuse_unknown(keys: Collection[Any], known: Collection[str], cause: str) -> None:
    for key in keys:
        if key not in known:
            raise KeyProblem(str(key), cause, suggest(str(key), known))


class Section(BaseModel):
    """A table of the study file. An unknown key is an error that suggests the nearest name."""

    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False, defer_build=True)

    @model_validator(mode="before")
    @classmethod
    def _keys_are_known(cls, given: Any) -> Any:
        if isinstance(given, Mapping):
            known = [field.alias or name for name, field in cls.model_fields.items()]
            _refuse_unknown(given, known, "this key is unknown")
        return given

    @model_validator(mode="after")
    def _keys_agree(self) -> Self:
        self.vet()
        return self

    def vet(self) -> None:
        """Raise a `KeyProblem` where keys that are each valid do not fit together. A section overrides it."""

    def one_of(self, *keys: str, required: bool = True) -> None:
        """Refuse a section that gives more than one of ``keys``, or none where one is required."""
        given = [key for key in keys if getattr(self, key) not in (None, ())]
        if len(given) > 1:
            raise KeyProblem(given[1], f"it cannot be given together with {given[0]}", "Remove one of them")
        if required and not given:
            raise KeyProblem(keys[0], "this key is missing", f"Give {' or '.join(keys)}")

    def needs(self, *keys: str, because: str) -> None:
        """Refuse a section that lacks one of ``keys``, which ``because`` calls for."""
        for key in keys:
            if getattr(self, key) in (None, ()):
                raise KeyProblem(key, f"this key is missing, and {because} needs it", "Add it")


@dataclass(frozen=True)
class Range:
    """Annotates a number with the values that it may take, and with how to read it from text.

    With ``unit="fraction"``, a value beyond the range draws the question whether per cent was meant. ``words``
    are names accepted in place of a number. With ``believed=False`` a distribution is refused.
    """

    above: float | None = None
    at_least: float | None = None
    below: float | None = None
    at_most: float | None = None
    unit: Literal["number", "fraction", "money", "tonnes"] = "number"
    believed: bool = True
    words: tuple[str, ...] = ()

    def __get_pydantic_core_schema__(self, source: Any, handler: GetCoreSchemaHandler) -> CoreSchema:
        return core_schema.with_info_plain_validator_function(self._validate)

    @property
    def _ends(self) -> dict[str, float]:
        return {name: end for name in _COMPARISONS if (end := getattr(self, name)) is not None}

    def __str__(self) -> str:
        return " and ".join(f"{name.replace('_', ' ')} {end:g}" for name, end in self._ends.items())

    def holds(self, value: Any) -> Any:
        """Whether a number is finite and in range; for an array, whether each element is."""
        good = abs(value) < math.inf
        for name, end in self._ends.items():
            good &= _COMPARISONS[name](value, end)
        return good

    def fault(self, value: float) -> str:
        """Why ``value`` is refused, with the remedy."""
        if not math.isfinite(value):
            return f"{value} is not a finite number. Give a number"
        if self.unit == "fraction" and self.holds(value / 100):
            return (
                f"{value:g} is out of range: it must be a fraction, {self}. "
                f'Was per cent meant? Then write {value / 100:g} or "{value:g}%"'
            )
        return f"{value:g} is out of range. Give a value {self}"

    def _validate(self, given: Any, info: ValidationInfo) -> float | str | Belief:
        if isinstance(given, str) and given in self.words:
            return given
        if isinstance(given, Mapping) and self.believed:
            return self._belief(given, info)
        value = self._number(given, info)
        if not self.holds(value):
            raise ValueError(self.fault(value))
        return value

    def _number(self, given: Any, info: ValidationInfo) -> float:
        if isinstance(given, numbers.Real) and not isinstance(given, bool):
            return float(given)
        choices = ["a number", *(["a distribution"] if self.believed else []), *map(repr, self.words)]
        if not isinstance(given, str) or (self.words and not any(letter.isdigit() for letter in given)):
            raise ValueError(f"{given!r} is not a number. Give {' or '.join(choices)}")
        money = (info.context or {}).get("money")
        if self.unit == "money" and money is not None:
            return parse_money(given, money)
        return parse_tonnes(given) if self.unit == "tonnes" else parse_number(given)

    def _belief(self, given: Mapping[str, Any], info: ValidationInfo) -> Belief:
        _refuse_unknown(given, Distribution.model_fields, "a distribution has no such key")
        stated = Distribution.model_validate(
            {key: value if key == "dist" else self._number(value, info) for key, value in given.items()}
        )
        return self.hold(stated)

    def hold(self, stated: Distribution) -> Belief:
        """``stated``, held to this range. A `ValueError` says why, where more than a trace of it lies outside."""
        if not self.holds(stated.expected):
            raise ValueError(f"the mean {self.fault(stated.expected)}")
        floor = next((end for end in (self.above, self.at_least) if end is not None), -math.inf)
        ceiling = next((end for end in (self.below, self.at_most) if end is not None), math.inf)
        belief = Belief.model_construct(**{**dict(stated), "floor": floor, "ceiling": ceiling})
        if belief.outside > MOST_OUTSIDE_RANGE:
            raise ValueError(
                f"{belief.outside:.1%} of {stated} is out of range: values must be {self}. "
                "Narrow it, or use a lognormal or a beta"
            )
        return belief


Given = float | Belief
"""A parameter as a study states it: known or believed."""

Positive = Annotated[Given, Range(above=0)]
NonNegative = Annotated[Given, Range(at_least=0)]
Fraction = Annotated[Given, Range(at_least=0, at_most=1, unit="fraction")]
Rate = Annotated[Given, Range(above=-0.5, below=1, unit="fraction")]
PositiveRate = Annotated[Given, Range(above=0, below=1, unit="fraction")]
Money = Annotated[Given, Range(unit="money")]
PositiveMoney = Annotated[Given, Range(above=0, unit="money")]
NonNegativeMoney = Annotated[Given, Range(at_least=0, unit="money")]
KnownPositive = Annotated[float, Range(above=0, believed=False)]
KnownFraction = Annotated[float, Range(at_least=0, at_most=1, unit="fraction", believed=False)]
KnownMoney = Annotated[float, Range(at_least=0, unit="money", believed=False)]
BelowOne = Annotated[Given, Range(at_least=0, below=1, unit="fraction")]
Level = Annotated[float, Range(above=0, below=1, unit="fraction", believed=False)]
Month = Annotated[str, BeforeValidator(parse_month)]
Day = Annotated[date, BeforeValidator(parse_day)]


def expected(value: Given) -> float:
    """The point value of a known or believed parameter."""
    return value.expected if isinstance(value, Belief) else value
