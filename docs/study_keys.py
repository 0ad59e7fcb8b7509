"""Writes study.md, the reference of the study's keys, from the schema."""

import json
import re
from datetime import date
from itertools import groupby
from pathlib import Path
from typing import get_origin

from firmrisk.data.study.beliefs import Belief
from firmrisk.data.study.keys import Key, study_keys
from firmrisk.data.tables import TableRef

PLAIN = {TableRef: "table", bool: "true or false", int: "whole number", float: "number", str: "text", date: "date"}
HOLDERS = {list: "in a list", tuple: "in a list", dict: "by name"}
HEAD = """\
<!-- Written by docs/study_keys.py from the schema. -->
# Study keys

A study is a TOML file with `format = 1`, a `[firm]`, and at least one model's section. Paths are relative to it.
Amounts are in the unit `firm.money`. Rates and volatilities are annual fractions. An unknown key is an error.

A key that takes a *parameter* accepts a number, a number as text (`"30%"`, `"150億円"`), or a belief:

```toml
wacc = { dist = "normal", mean = 0.06, sd = 0.005 }        # also "lognormal", "beta" and "gamma", by mean and sd
tax_rate = { dist = "uniform", lower = 0.25, upper = 0.35 }
```

There are also `"exponential"` by `mean`, `"half-normal"` by `scale`, and `"logit-normal"` by `median` and `logit_sd`.
Beliefs are independent of each other. One with more than 0.1% of its weight outside the key's range is refused.
A smaller part is cut off, and the report says how much.

A key that takes a *table* accepts a path, or a path with [options](#table-options). `[scenarios.NAME]`
[overrides](reports.md#scenarios) any key of the models' sections.
"""


def takes(key: Key) -> str:
    kinds = [f"`{word}`" for word in dict.fromkeys(key.words)]
    if key.range:
        span = re.sub(r"at least (\S+) and at most", r"\1 to", str(key.range))
        kinds.insert(0, f"{'parameter' if key.range.believed else 'number'} {span}".strip())
    kinds += [name for kind, name in PLAIN.items() if kind in key.parts and not (key.range and kind in (float, str))]
    holders = {HOLDERS[origin] for part in key.parts if (origin := get_origin(part)) in HOLDERS}
    return ", ".join(kinds or ["see meaning"]) + "".join(f"; {holder}" for holder in sorted(holders))


def default(key: Key) -> str:
    if key.field.is_required():
        return "required"
    value = key.field.get_default(call_default_factory=True)
    if isinstance(value, Belief):
        return str(value)
    return "" if value in (None, (), [], {}) else f"`{json.dumps(value, default=str)}`"


def reference() -> str:
    lines = [HEAD]
    keys = [key for key in study_keys() if len(key.path) > 1]
    order = list(dict.fromkeys(key.path[:-1] for key in keys))
    keys.sort(key=lambda key: order.index(key.path[:-1]))
    for section, own in groupby(keys, lambda key: key.path[:-1]):
        lines += [f"## {'.'.join(section)}\n", "| key | takes | default | meaning |", "| --- | --- | --- | --- |"]
        lines += [f"| `{key.path[-1]}` | {takes(key)} | {default(key)} | {key.field.description} |" for key in own]
        lines.append("")
    lines += ["## Table options\n", "[Files](files.md) has examples.\n", "| option | meaning |", "| --- | --- |"]
    lines += [f"| `{name}` | {field.description} |" for name, field in TableRef.model_fields.items()]
    return "\n".join(lines) + "\n"


if __name__ == "__main__":
    Path(__file__).with_name("study.md").write_text(reference(), encoding="utf-8")
