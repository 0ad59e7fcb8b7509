"""Which key of a study each column of a table of firms sets."""

from __future__ import annotations

import re
from collections.abc import Collection, Mapping
from difflib import get_close_matches
from functools import cache

from firmrisk.data.errors import InputError
from firmrisk.data.inputs.curve.study import FEATURES
from firmrisk.data.study.documents import Document
from firmrisk.data.study.keys import Key, study_keys
from firmrisk.data.study.portfolio import LOAN_KEYS
from firmrisk.data.study.sections import MODEL_SECTIONS
from firmrisk.data.tables.layout.aliases import heading_key

STATED = ("firm.stated_pd", "firm.grade")
"""The keys that give a PD to a firm with no model."""
_ALIASES = {"ead": "firm.exposure", "pd": "firm.stated_pd"}
_MARKET_ALIASES = {
    "carbon_price": "carbon.price",
    "equity_vol": "market.equity_volatility",
    "liability": "market.debt",
    "market_cap": "market.equity",
    "maturity": "market.horizon_years",
}
_TAPE_ALIASES = {"maturity": "firm.maturity_years", "rating": "firm.grade", "industry": "firm.sector"}
_LONGER_PD = r"(?i)pd\W.*(life|cum|\b(?!1\W?y|12\W?m)\d+\W?[ym])"
_YIELDING = {
    *(*STATED, "firm.sector", "firm.maturity_years"),
    *("orders.cash", "orders.total_liabilities", "orders.closure_value"),
}
"""Keys that release 0.2 lacked. Beside a model, they leave a bare heading to any older key or feature of that name."""


@cache
def all_keys() -> dict[str, Key]:
    """Every key of a study, by its dotted name."""
    return {".".join(key.path): key for key in study_keys()}


def loan_key(column: str) -> str | None:
    """The key of ``[firm]`` that a column sets, in the base case or in a scenario, if it is one of `LOAN_KEYS`."""
    found = re.fullmatch(rf"(?:scenarios\.[^.]+\.)?(firm\.(?:{'|'.join(LOAN_KEYS)}))", column)
    return found[1] if found else None


def is_tape(headings: Collection[str], template: Document) -> bool:
    """Whether a table is a plain loan tape: its PDs are stated or graded, and nothing in it calls for a model."""
    names = set(map(_bare, headings)) | {f"firm.{key}" for key in template.get("firm", {})}
    sections = {name.partition(".")[0] for name in names if "." in name} | set(template)
    has_model = sections & set(MODEL_SECTIONS) or names & {"equity", "market_cap", "prices"}
    return not has_model and bool(names & {"pd", "stated_pd", "grade", "rating", *STATED})


def keys_of(headings: Collection[str], template: Document, features: Collection[str], file: str) -> dict[str, str]:
    """The dotted key that each heading sets. Headings that set none are left out."""
    keys, tape = all_keys(), is_tape(headings, template)
    models = set(template) - {"format", "firm", "run", "checks", "scenarios", "default_curve", "portfolio"}
    sections = {"firm", *models, *(() if tape or models - {"market", "carbon"} else ("market", "carbon"))}
    usable = [name for name, key in keys.items() if len(key.path) == 2 and key.path[0] in sections]
    usable.remove("firm.name")
    older = [name for name in usable if tape or name not in _YIELDING]
    taken = {name.split(".")[1] for name in keys.keys() - _YIELDING if re.match(r"(firm|market|carbon)\.", name)}
    of_features = {heading_key(name): f"{FEATURES}.{name}" for name in features if name not in taken}
    present = set(map(_bare, headings))
    of_tape = {name: key for name, key in _TAPE_ALIASES.items() if key.split(".")[1] not in present}
    aliases = _ALIASES | (of_tape if tape else _MARKET_ALIASES)
    found = {
        heading: of_features.get(heading_key(heading))
        or _dotted_key(heading, template)
        or _key_of(heading, aliases, older, usable, file)
        for heading in headings
    }
    for heading, key in found.items():
        _vet(heading, key or "", list(found.values()).count(key), file)
    return {heading: key for heading, key in found.items() if key}


def _bare(heading: str) -> str:
    """A heading without its unit, as a key would be spelt. "PD (lifetime)" and "PD (5y)" are no one-year PDs."""
    name = heading if re.match(_LONGER_PD, heading) else re.split(r"[(（%]", heading)[0]
    return "_".join(name.lower().split())


def _dotted_key(heading: str, template: Document) -> str | None:
    """The key that a heading spells out from its section on, in any letter case. A scenario keeps its own name."""
    keys = all_keys()
    if found := re.fullmatch(r"(?i)scenarios\.([^.]+)\.(.+)", heading):
        (name, key), known = found.groups(), template.get("scenarios", {})
        if name not in known:
            name = next((each for each in known if each.lower() == name.lower()), name)
        scenario = f"scenarios.{name}."
    elif "." in heading and heading.split(".")[0].lower() in {each.split(".")[0] for each in keys}:
        scenario, key = "", heading
    else:
        return None
    return scenario + (key.lower() if key.lower() in keys else key)


def _key_of(heading: str, aliases: Mapping[str, str], older: list[str], usable: list[str], file: str) -> str | None:
    """A bare name must belong to one section in use, and must not be nearly a key."""
    name = _bare(heading)
    if name in aliases:
        return aliases[name]
    matches = [key for key in older if key.endswith(f".{name}")] or [key for key in usable if key.endswith(f".{name}")]
    if len(matches) > 1:
        raise InputError("this could set several keys", file, f"column {heading!r}", f"Name it {' or '.join(matches)}")
    if not matches and (near := get_close_matches(name, [key.split(".")[1] for key in older], n=1, cutoff=0.85)):
        remedy = f"Did you mean {near[0]!r}? If not, give the column a name less like it"
        raise InputError("this is no key of a study", file, f"column {heading!r}", remedy)
    return matches[0] if matches else None


def _vet(heading: str, key: str, columns: int, file: str) -> None:
    place = f"column {heading!r}"
    if key and columns > 1:
        raise InputError(f"two columns set {key}", file, place, "Remove one of them")
    if re.match(r"(scenarios\.[^.]+\.)?portfolio\.", key):
        raise InputError("[portfolio] belongs to the whole book", file, place, "Move it to the template")
    if key.startswith("scenarios.") and loan_key(key) == "firm.sector":
        raise InputError("a scenario cannot move a firm to another sector", file, place, "Remove the column")
    if key == "firm.maturity_years" and re.search(r"(?i)month|mth|\(m(os?)?\)|day|week|月|日", heading):
        raise InputError("a maturity is read in years", file, place, "Give it in years, as maturity_years")
