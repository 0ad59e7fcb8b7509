"""Studies around one synthetic export, and the remedies that their messages give."""

import re
import tomllib
from copy import deepcopy

import numpy as np
import pandas as pd
import pytest

import firmrisk

ACCOUNTS = {
    "variable_cost": 0.7,
    "fixed_cost": 100,
    "tax_rate": 0.3,
    "wacc": 0.07,
    "business_assets": 5000,
    "other_assets": 1000,
    "liabilities": 2000,
}
_INLINE_TABLE = re.compile(r"\{ file = (?:[^{}]|\{[^{}]*\})*\}")


def sales(months=24):
    """One line a month for each of three customers, in order of date."""
    rng = np.random.default_rng(1)
    days = [
        day + pd.Timedelta(days=12 + 5 * n)
        for day in pd.date_range("2022-01", periods=months, freq="MS")
        for n in range(3)
    ]
    return pd.DataFrame(
        {
            "date": [f"{day:%Y-%m-%d}" for day in days],
            "customer": ["Alder", "Birch Works", "Cedar"] * months,
            "amount": 4 * rng.integers(60, 120, 3 * months),
        }
    )


def closes(days=130):
    """Prices that end at 50, with a volatility of about 0.2."""
    steps = np.random.default_rng(2).normal(0, 0.0126, days).cumsum()
    dates = pd.bdate_range("2021-01-04", periods=days).strftime("%Y-%m-%d")
    return pd.DataFrame({"Date": dates, "Close": (50 * np.exp(steps - steps[-1])).round(4)})


def write(folder, content, name="table.csv"):
    """A frame as CSV, or text or bytes as they are. Returns the path as a study would give it."""
    content = content.to_csv(index=False) if isinstance(content, pd.DataFrame) else content
    (folder / name).write_bytes(content.encode() if isinstance(content, str) else content)
    return (folder / name).as_posix()


def orders(ledger, money="USD", **keys):
    return {"firm": {"name": "Synthetic", "money": money}, "orders": {"ledger": ledger, **ACCOUNTS, **keys}}


def market(prices, money="USD million", **keys):
    section = {"prices": prices, "shares": 1e8, "debt": 4000, "rate": 0.02, **keys}
    return {"firm": {"name": "Synthetic", "money": money}, "market": section}


def warnings(understood):
    return {
        check["name"]: f"{check['message']} {check['advice']}"
        for check in understood["checks"]
        if check["verdict"] != "pass"
    }


def refused(study):
    with pytest.raises(firmrisk.InputError) as caught:
        firmrisk.check(study)
    return str(caught.value)


def remedies(message):
    """The tables with options that a message tells its reader to write."""
    return [tomllib.loads(f"table = {text}")["table"] for text in _INLINE_TABLE.findall(message)]


def following(study, table):
    """The study with ``table`` in place of the key that names its file."""
    changed = deepcopy(study)
    for section in changed.values():
        for key, value in section.items():
            if (value.get("file") if isinstance(value, dict) else value) == table["file"]:
                section[key] = table
    return changed
