"""A whole study, validated: every section in one object, and faults in the words of its author."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from typing import Annotated, Any

from pydantic import Field, PlainValidator, TypeAdapter, ValidationError, field_validator
from pydantic_core import ErrorDetails

from firmrisk.data.errors import InputError
from firmrisk.data.study.beliefs import Belief, Distribution
from firmrisk.data.study.curve import DefaultCurveSection
from firmrisk.data.study.documents import dotted
from firmrisk.data.study.market import CarbonSection, MarketSection
from firmrisk.data.study.orders import OrdersSection
from firmrisk.data.study.portfolio import PortfolioSection
from firmrisk.data.study.schema import Given, KeyProblem, Range, Section
from firmrisk.data.study.seismic import SeismicSection
from firmrisk.data.study.settings import FirmSection, RunSection, Thresholds
from firmrisk.data.study.valuation import ValuationSection
from firmrisk.data.tables import TableRef

FORMAT = 1
MODEL_SECTIONS = ("orders", "market", "seismic", "valuation")


def _prior(given: Any) -> Any:
    if not isinstance(given, Mapping):
        raise ValueError(
            f'{given!r} is not a distribution. Write it like {{ dist = "normal", mean = 0.3, sd = 0.1 }}. '
            "To fix a value, state it in its model's section"
        )
    return TypeAdapter(Annotated[Given, Range()]).validate_python(given)


StatedPrior = Annotated[Distribution, PlainValidator(_prior)]


class Sections(Section):
    """One case of a study: the base, or a scenario laid over it."""

    format: int = Field(FORMAT, description="The version of the study format.")
    firm: FirmSection
    run: RunSection = Field(default_factory=RunSection)
    checks: Thresholds = Field(default_factory=Thresholds)
    priors: dict[str, StatedPrior] = Field(
        default_factory=dict, description="A distribution in place of a fitted parameter's default prior, by its name."
    )
    orders: OrdersSection | None = None
    market: MarketSection | None = None
    carbon: CarbonSection | None = None
    seismic: SeismicSection | None = None
    valuation: ValuationSection | None = None
    default_curve: DefaultCurveSection | None = None
    portfolio: PortfolioSection | None = None
    scenarios: dict[str, dict[str, Any]] = Field(default_factory=dict)

    @field_validator("priors", mode="before")
    @classmethod
    def _names_are_whole(cls, given: Any) -> Any:
        """TOML reads a dotted name without quotes as tables within tables."""
        return dotted(given) if isinstance(given, Mapping) else given

    @field_validator("format")
    @classmethod
    def _is_readable(cls, version: int) -> int:
        if version != FORMAT:
            raise ValueError(f"this release reads format {FORMAT}, not {version}. Upgrade firmrisk to read it")
        return version


def validate_sections(document: Mapping[str, Any], file: str, prefix: str = "") -> Sections:
    """Validate a study's keys. ``prefix`` places them within the file, as a scenario's are."""
    sections = validate_keys(document, file, prefix)
    if all(getattr(sections, name) is None for name in MODEL_SECTIONS):
        remedy = f"Add one of {', '.join(f'[{name}]' for name in MODEL_SECTIONS)}"
        if sections.portfolio or sections.firm.stated_pd is not None or sections.firm.grade:
            remedy += ", or give the file to firmrisk portfolio, as a firm or with --template"
        raise InputError("the study has no model", file, f"key {prefix}" if prefix else "", remedy)
    return sections


def validate_keys(document: Mapping[str, Any], file: str, prefix: str = "") -> Sections:
    """Validate the keys of a study, or of a book's template, which needs no model."""
    try:
        money = FirmSection.model_validate({"name": "-", "money": document["firm"]["money"]}).money
    except (KeyError, TypeError, ValidationError):
        money = None  # The whole validation below names the fault.
    try:
        return Sections.model_validate(document, context={"money": money})
    except ValidationError as error:
        # Where a value fits no member of a union, the deepest complaint is the one that knows most.
        first = _path(error.errors()[0], document)
        rivals = [e for e in error.errors() if _path(e, document)[: len(first)] == first]
        detail = max(rivals, key=lambda e: (len(_path(e, document)), e["type"] == "value_error"))
        key = prefix + "".join(f"[{s + 1}]" if isinstance(s, int) else f".{s}" for s in _path(detail, document))
        cause, remedy = explain(detail)
        raise InputError(cause, file, f"key {key.lstrip('.')}" if key else "", remedy) from None


def _path(detail: ErrorDetails, document: Any) -> list[str | int]:
    """The error's location, less the names that pydantic gives to the members of a union."""
    path: list[str | int] = []
    for step in detail["loc"]:
        is_key = isinstance(document, Mapping) and step in document
        if is_key or (isinstance(document, list) and isinstance(step, int)):
            path.append(step)
            document = document[step]
    problem = detail.get("ctx", {}).get("error")
    if isinstance(problem, KeyProblem):
        path.append(problem.key)
    elif detail["type"] == "missing":
        path.append(detail["loc"][-1])
    return path


def explain(detail: ErrorDetails) -> tuple[str, str]:
    """The cause and the remedy of one of pydantic's complaints."""
    problem = detail.get("ctx", {}).get("error")
    if isinstance(problem, KeyProblem | InputError):
        return problem.cause, problem.remedy
    if isinstance(problem, ValueError):
        return str(problem), ""
    if detail["type"] == "missing":
        return "this key is missing", "Add it"
    if detail["type"] == "extra_forbidden":
        return "this key is unknown", "Remove it, or correct its name"
    if detail["type"] in ("model_type", "dict_type"):
        return f"{detail['input']!r} is not a table of keys", "Write it as a [section] or in { braces }"
    return f"{detail['input']!r} is not allowed", detail["msg"].replace("Input should", "The value should")


def _walk(value: Any, key: str) -> Iterator[tuple[str, Any]]:
    yield key, value
    if isinstance(value, Section):
        for name, item in value:
            if not (isinstance(value, Sections) and name == "scenarios"):
                yield from _walk(item, f"{key}.{name}".lstrip("."))
    elif isinstance(value, Mapping):
        for name, item in value.items():
            yield from _walk(item, f"{key}.{name}")
    elif isinstance(value, list | tuple):
        for position, item in enumerate(value, 1):
            yield from _walk(item, f"{key}.{getattr(item, 'name', None) or position}")


def table_refs(sections: Sections) -> dict[str, TableRef]:
    """Every table that the study names, by its key."""
    return {key: value for key, value in _walk(sections, "") if isinstance(value, TableRef)}


def defaults_used(sections: Sections) -> dict[str, Any]:
    """The keys that the study leaves out and that have a default, with that default."""
    return {
        f"{key}.{name}": str(value) if isinstance(value, Belief) else value
        for key, section in _walk(sections, "")
        if key and isinstance(section, Section)
        for name, value in section
        if name not in section.model_fields_set and not isinstance(value, Section) and value not in (None, (), [], {})
    }
