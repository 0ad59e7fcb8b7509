"""Small synthetic studies for testing the workflows."""

import numpy as np
import pandas as pd
import tomli_w

from firmrisk.data.study.documents import map_values, overlay


def ledger(months=36, customers=("Alpha", "Beta", "Gamma"), seed=0):
    """Steady orders of about 100 a month from each customer. More months only add rows at the end."""
    shocks = np.random.default_rng(seed).normal(0, 0.12, (months, len(customers)))
    dates = pd.date_range("2020-01-01", periods=months, freq="MS") + pd.Timedelta(days=14)
    amounts = pd.DataFrame((100 * np.exp(shocks)).round(2), dates.strftime("%Y-%m-%d"), customers)
    return amounts.rename_axis(index="date", columns="customer").stack().rename("amount").reset_index()


def fixed_orders(customers=("Alpha", "Beta", "Gamma"), **changes):
    """An order study with nothing to fit, whose PD is a few per cent."""
    fixed = {"alpha": 0.0, "beta_lag12": 0.2, "beta_mean12": -4.0, "sigma": 0.12, "rho": 0.5}
    study = {
        "firm": {"name": "Test Works", "money": "JPY million"},
        "run": {"paths": 20_000, "chains": 2, "draws": 100},
        "orders": {
            "ledger": ledger(customers=customers),
            "customers": pd.DataFrame({"customer": customers, "pd": 0.0005, "loading": 0.6}),
            "parameters": pd.DataFrame({"customer": customers, **fixed}),
            "variable_cost": 0.7,
            "fixed_cost": 50,
            "tax_rate": 0.3,
            "wacc": 0.06,
            "business_assets": 2000,
            "other_assets": 500,
            "liabilities": 2000,
        },
    }
    return overlay(study, changes)


def prices(days=520, volatility=0.25, seed=0):
    """Daily equity values from 2021. ``volatility`` may differ by day; more days only add rows at the end."""
    steps = np.random.default_rng(seed).normal(size=days) * volatility / np.sqrt(252)
    dates = pd.bdate_range("2021-01-04", periods=days).strftime("%Y-%m-%d")
    return pd.DataFrame({"date": dates, "equity": (1000 * np.exp(steps.cumsum())).round(3)})


def listed_firm(**changes):
    """A market study that is fitted to prices."""
    study = {
        "firm": {"name": "Test Listed", "money": "JPY million"},
        "run": {"chains": 2, "draws": 600, "tune": 400, "precision": 0.2},
        "market": {"prices": prices(), "debt": 3000, "rate": 0.01, "horizon_years": 3},
    }
    return overlay(study, changes)


def written(study, folder):
    """The study as files in ``folder``. Returns the study file."""
    folder.mkdir(parents=True, exist_ok=True)

    def store(key, value):
        if not isinstance(value, pd.DataFrame):
            return value
        value.to_csv(folder / f"{key}.csv", index=False)
        return f"{key}.csv"

    (folder / "study.toml").write_text(tomli_w.dumps(map_values(study, store)), encoding="utf-8")
    return folder / "study.toml"


def contents(folder):
    """Every file under a folder, to see that nothing changed."""
    return {path.relative_to(folder): path.read_bytes() for path in folder.rglob("*") if path.is_file()}
