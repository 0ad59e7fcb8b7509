"""Synthetic order studies whose truth is known, with values like those of the paper's appendix B."""

import numpy as np
import pandas as pd

from firmrisk.data.examples.orders import ledger_of
from firmrisk.data.parameters import known
from firmrisk.data.study.documents import overlay
from firmrisk.data.study.study import open_study
from firmrisk.steps.cases import read_case

AMOUNT_COLUMNS = ["alpha", "beta_lag12", "beta_mean12", "sigma", "rho"]
# Yamanaka and Kinoshita (2018), table B-1: a maker of car parts with nine steady customers.
TABLE_B1 = [
    [-0.0293, 0.7521, -8.7806, 0.1197, 0.8139],
    [-0.0438, 0.4752, -4.6080, 0.1681, 0.9762],
    [0.0066, 1.0484, -6.3292, 0.1104, 0.6098],
    [0.0362, 0.3021, -6.2232, 0.1687, 0.6411],
    [-0.0191, 0.3189, -2.3035, 0.1187, 0.6564],
    [0.0168, 0.5465, -4.5993, 0.1502, 0.8023],
    [-0.0188, 0.5952, -10.4084, 0.2905, 0.6433],
    [0.0070, 0.5337, -4.2583, 0.1871, 0.8965],
    [-0.0323, 0.5206, -3.5181, 0.1521, 0.6293],
]
# Table B-4, with table B-3's arrivals: a maker of machine tools with three steady customers and three others.
TABLE_B4 = [
    [0.0101, 0.1405, -5.1437, 0.3715, 0.1569, np.nan, np.nan],
    [-0.0281, 0.3523, -3.9765, 0.2560, 0.0042, np.nan, np.nan],
    [0.0151, 0.2069, -3.4014, 0.1956, -0.1361, np.nan, np.nan],
    [-0.5371, 0.9354, -8.6621, 2.2780, 0.7506, -0.5328, 0.1625],
    [-0.1103, 0.0364, -3.6390, 2.2490, 1.0000, -0.7082, 1.6385],
    [0.0177, 0.0183, -4.5065, 2.2170, 0.0522, -1.4960, 3.2658],
]
FIRM = {
    "variable_cost": 0.7,
    "fixed_cost": 100,
    "tax_rate": 0.4,
    "wacc": 0.06,
    "business_assets": 5000,
    "other_assets": 1500,
    "liabilities": 4500,
}


def names(count):
    return [f"C{number:02}" for number in range(1, count + 1)]


def truth(rows):
    """Rows of parameters as a table in the form of `orders.parameters`."""
    columns = [*AMOUNT_COLUMNS, "arrival_intercept", "arrival_slope"][: len(rows[0])]
    return pd.DataFrame(rows, columns=columns).assign(customer=names(len(rows)))


def like_table_b6(count, rng):
    """Customers drawn from about the means and SDs of the paper's table 5, which sums up table B-6."""
    columns = [
        rng.normal(0.01, 0.03, count),
        rng.normal(0.275, 0.13, count),
        rng.normal(-5.05, 2.0, count).clip(-9, -1),
        rng.lognormal(np.log(0.6), 0.45, count),
        rng.normal(0.28, 0.16, count),
    ]
    return truth(np.transpose(columns))


def paper_orders(table, first, months, rng):
    """``(customer, month)`` by equations (1) to (3), from a ``table`` in the form of ``orders.parameters``.

    Every customer orders its ``first`` amount in the first month.
    """
    orders = np.zeros((len(table), months))
    orders[:, 0] = first
    factor = rng.normal(size=months)
    columns = ["alpha", "beta_lag12", "beta_mean12", "sigma", "rho", "arrival_intercept", "arrival_slope"]
    for row, values in zip(orders, table.reindex(columns=columns).to_numpy(float), strict=True):
        alpha, beta_lag12, beta_mean12, sigma, rho, intercept, slope = values
        amount, changes = row[0], [0.0] * 12
        for month in range(1, months):
            share = np.mean(row[max(month - 12, 0) : month] > 0)
            if np.isnan(intercept) or rng.logistic() < intercept + slope * share:
                shock = sigma * (rho * factor[month] + np.sqrt(1 - rho**2) * rng.normal())
                changes.append(alpha + beta_lag12 * changes[-12] + beta_mean12 * np.mean(changes[-12:]) + shock)
                row[month] = amount = amount * np.exp(changes[-1])
    return orders


def paper_ledger(table, months, rng):
    orders = paper_orders(table, np.geomspace(300, 40, len(table)), months, rng)
    return ledger_of(orders, list(table["customer"]), "2015-01")


def steady_orders(count, months, rng, sd=0.15, frequency=1.0):
    """(customer, month): constant levels, a dip in August and December, and a shock that is partly shared."""
    season = np.resize([0, 0, 0.1, 0, 0, 0.05, 0.05, -0.2, 0.05, 0.05, 0.05, -0.15], months)
    shock = 0.6 * rng.normal(size=months) + 0.8 * rng.normal(size=(count, months))
    amounts = np.geomspace(300, 40, count)[:, None] * np.exp(season + sd * shock)
    return amounts * (rng.random((count, months)) < np.reshape(frequency, (-1, 1)))


def churning_orders(count, months, rng, leaving=0.25, frequency=0.7, sd=0.5):
    """(customer, month): about ``count`` customers at a time. They leave at a yearly hazard, and others come."""
    arrived = np.concatenate([np.zeros(count), rng.uniform(0, months, round(count * leaving * months / 12))])
    left = arrived + rng.exponential(12 / leaving, len(arrived))
    present = (arrived[:, None] <= np.arange(months)) & (np.arange(months) < left[:, None])
    amounts = rng.lognormal(np.log(600 / count), 1, (len(arrived), 1)) * rng.lognormal(0, sd, present.shape)
    return amounts * present * (rng.random(present.shape) < frequency)


def ledger(orders):
    return ledger_of(orders, names(len(orders)), "2015-01")


def study(lines, run=None, **keys):
    """A study of a ledger. A key given as None is left out."""
    document = {"firm": {"name": "Test Parts", "money": "JPY million"}, "run": run or {}, "orders": FIRM}
    return overlay(document, {"orders": {"ledger": lines, **keys}})


def read(lines, **keys):
    return read_case(open_study(study(lines, **keys))).inputs["orders"]


REAL_LEDGER_VALUES = {
    **{"ordering_intercept": 0.0, "ordering_slope": 0.7, "ordering_experience": 0.2, "crowd_intercept": 1.0},
    **{"crowd_slope": 1.0, "new_intercept": 1.0, "leaving_hazard": 0.3, "leaving_decline": 0.5, "memory": 0.88},
    **{"growth": 0.05, "crowd_fade": 0.4, "new_business": 0.4, "level_sd": 0.04, "month_sd": 0.1, "skew": 0.6},
    **{"scale_intercept": -0.3, "scale_slope": 1.0, "scale_thin": 0.3, "scale_new": 0.2},
    **{"turnover_slope": 0.3, "stopping_hazard": 0.0},
}


def real_ledger_case(lines, values=None, sections=None, **keys):
    """A case of the real-ledger model at known parameters, as if they were a calibration."""
    stated = {f"orders.{name}": known(value, "orders") for name, value in (REAL_LEDGER_VALUES | (values or {})).items()}
    stated["orders.month_effects"] = known(0.2 * np.sin(np.arange(12)), "orders", {"calendar_month": names(12)})
    document = study(lines, {"chains": 1, "draws": 100}, **keys) | (sections or {})
    return read_case(open_study(document), stated).with_fitted(stated)


def returns(loadings, dates, rng):
    """Daily returns with one factor, a column for each customer."""
    loadings = np.asarray(loadings)
    own = np.sqrt(1 - loadings**2) * rng.normal(size=(dates, len(loadings)))
    frame = pd.DataFrame(0.02 * (loadings * rng.normal(size=(dates, 1)) + own), columns=names(len(loadings)))
    return frame.assign(date=pd.bdate_range("2015-01-01", periods=dates))


def default_counts(pds, years, rng, obligors=800):
    """Yearly counts from each rating's PD, with good and bad years."""
    rows = [
        (1990 + year, rating, obligors, rng.binomial(obligors, rng.beta(4, 4 * (1 - pd_) / pd_)))
        for year in range(years)
        for rating, pd_ in pds.items()
    ]
    return pd.DataFrame(rows, columns=["year", "rating", "obligors", "defaults"])


def accounts(sales, rng, variable=0.7, fixed=100, noise=0.004):
    """Years that end in 2018, from a fixed cost a month."""
    costs = (variable * np.asarray(sales) + 12 * fixed) * rng.normal(1, noise, len(sales))
    return pd.DataFrame({"year": range(2019 - len(sales), 2019), "sales": sales, "costs": costs})


def churning_study():
    """A study with key accounts, a crowd and new customers."""
    return study(ledger(churning_orders(30, 30, np.random.default_rng(0))), min_customers=5, min_share=0.4)


def papers_study():
    """A study of the paper's model, with a summed rest."""
    orders = steady_orders(8, 36, np.random.default_rng(0), frequency=[1, 1, 1, 0.9, 0.7, 0.6, 0.5, 0.5])
    return study(ledger(orders), amounts="paper", min_customers=6)
