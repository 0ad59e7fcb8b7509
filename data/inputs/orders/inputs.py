"""Everything that the order model reads from a study, vetted and lined up."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from firmrisk.data import limits
from firmrisk.data.inputs.orders import standing
from firmrisk.data.inputs.orders.accounts import Accounts, read_accounts, without_alternatives
from firmrisk.data.inputs.orders.calibration import calibrated_series, vet_calibration
from firmrisk.data.inputs.orders.cohorts import Cohort, Sales, with_few_products
from firmrisk.data.inputs.orders.customers import Credit, listed_customers, read_credit, with_calibration_defaults
from firmrisk.data.inputs.orders.fixed import Fixed, read_fixed
from firmrisk.data.inputs.orders.ledger import Ledger, lost_credits, read_ledger
from firmrisk.data.inputs.orders.names import nearest, some
from firmrisk.data.parameters import Parameters
from firmrisk.data.results import Check, Findings, Remark
from firmrisk.data.study.orders import OrdersSection
from firmrisk.data.study.study import Study
from firmrisk.data.tables import name_key
from firmrisk.data.vetted.orders.book import CROWD, REST, UNNAMED, Book, label_of, largest, make_book
from firmrisk.data.vetted.orders.parameters import has_real_ledger
from firmrisk.data.vetted.orders.setup import Setup
from firmrisk.data.vetted.orders.silence import seem_lost, silent_months

MOST_IN_REST = 0.15


@dataclass(frozen=True)
class OrdersInputs(Setup):
    """One case of an order study."""

    study: Study
    chosen: tuple[tuple[str, str], ...]
    """The customer and product of each series that is modelled one by one."""
    sales: Sales | None
    """Every customer's orders, where the real-ledger model is in use."""
    fixed: Fixed | None
    credit: Credit
    accounts: Accounts
    silent: NDArray[np.bool_]
    """``(series,)`` that the paper's model takes to be lost by ``as_of``."""
    findings: Findings

    @cached_property
    def cohorts(self) -> tuple[Cohort, ...]:
        """The earlier years to which the real-ledger model is fitted."""
        return () if self.sales is None else self.sales.cohorts()

    def with_accounts_age(self, age: int) -> OrdersInputs:
        """The same case with a balance sheet that is ``age`` months old."""
        book, months = None, len(self.book.months) - age
        if age and self.sales is not None:
            keys = self.sales.key_accounts(months, _rows_of(self.sales.net, named_in_keys(self.section)))
            book = self.sales.book(keys, months, months)
        return replace(self, accounts_age=age, accounts_book=book)


def read_inputs(study: Study, calibration: Parameters) -> OrdersInputs:
    """Read the ``[orders]`` section. A ``calibration`` of a closed list of customers decides who is on it."""
    assert study.sections.orders is not None
    section = with_calibration_defaults(without_alternatives(study, study.sections.orders), calibration)
    ledger = read_ledger(study, section)
    fixed = sales = None
    if section.parameters is not None:
        features = () if section.amount_features == "loo" else section.amount_features
        fixed = read_fixed(study, section.parameters, ledger, features)
        chosen = fixed.chosen
    elif section.amounts != "paper" and (not calibration or has_real_ledger(calibration)):
        stated_share = section.min_share if "min_share" in section.model_fields_set else None
        net = with_few_products(ledger.net) if section.by_product else ledger.net
        sales = Sales(net, section.min_customers, stated_share, _rows_of(net, listed_customers(study, section)))
        keys = sales.key_accounts(len(net.columns), _rows_of(net, named_in_keys(section)))
        chosen = tuple(net.index[keys])
    elif calibration:
        chosen = calibrated_series(study, calibration, ledger)
    else:
        chosen = tuple(largest(ledger.net, section.min_customers, section.min_share))
    if len(chosen) > limits.MAX_CUSTOMERS:
        cause = f"{len(chosen):,} series would be modelled one by one, and the limit is {limits.MAX_CUSTOMERS:,}"
        raise study.error("orders.min_share", cause, "Lower it")
    months = len(ledger.net.columns)
    book = make_book(ledger.net, chosen) if sales is None else sales.book(keys, months, months)
    credit, accounts = read_credit(study, section, ledger, book), read_accounts(study, section, book)
    if calibration:
        vet_calibration(study, section, calibration, credit)

    def find(key: str, name: str) -> int:
        return _customer(study, f"orders.{key}", name, book, ledger)

    named_lost = np.isin(book.owner, [find("lost_customers", name) for name in section.lost_customers])
    acts = section.find_lost_customers and fixed is None and sales is None
    quiet = seem_lost(book)
    silent = quiet & acts
    order_scale = np.ones(len(book.series))
    if isinstance(section.order_scale, dict):
        for name, factor in section.order_scale.items():
            order_scale[book.owner == find("order_scale", name)] = factor
    else:
        order_scale *= section.order_scale
    given_default = None if section.given_default is None else find("given_default", section.given_default)
    if given_default is not None and book.customers[given_default] == CROWD:
        raise study.error("orders.given_default", "the crowd is many customers, and never all default", "Name one")
    if given_default is not None and credit.terms["pd"].iloc[given_default] == 0:
        raise study.error("orders.given_default", "this customer's PD is 0, so it cannot default", "Give it a PD")

    if sales is not None:
        findings = Findings.of(*_split(book, section), *standing.early_accounts(book, accounts.age)) + ledger.findings
    else:
        findings = Findings.of(_coverage(book, ledger, chosen)) + ledger.findings
        findings += Findings.of(*_hidden_in_rest(ledger, chosen))
    findings += Findings.of(*lost_credits(ledger, book))
    if section.find_lost_customers and sales is None:
        findings += Findings.of(*_silence(book, quiet & ~named_lost & book.orders.any(axis=1), acted_on=acts))
    closure_value = standing.closure_value(section, calibration)
    findings += Findings.of(*standing.remarks(study, section, book, accounts.balance_sheet, closure_value))
    return OrdersInputs(
        study=study,
        section=section,
        book=book,
        chosen=chosen,
        sales=sales,
        fixed=fixed,
        credit=credit,
        accounts=accounts,
        sales_lag=accounts.sales_lag,
        accounts_age=0,
        accounts_book=None,
        silent=silent,
        gone_before=(silent | named_lost) & _lost_then(book, accounts.age),
        order_scale=np.where(silent | named_lost, 0.0, order_scale),
        given_default=given_default,
        closure_value=closure_value,
        findings=findings + credit.findings + accounts.findings,
    ).with_accounts_age(accounts.age)


def named_in_keys(section: OrdersSection) -> list[str]:
    """The customers that a stress or `lost_customers` names."""
    scaled = list(section.order_scale) if isinstance(section.order_scale, dict) else []
    return [*section.lost_customers, *scaled, *filter(None, [section.given_default])]


def _rows_of(net: pd.DataFrame, customers: Sequence[str]) -> NDArray[np.bool_]:
    if not customers:
        return np.zeros(len(net), dtype=bool)
    return np.asarray(net.index.get_level_values("customer").map(name_key).isin(list(map(name_key, customers))))


def lost_by(inputs: OrdersInputs, month: str) -> list[str]:
    """Those of `lost_customers` who have no order after ``month``. The others had not gone by then."""
    book = inputs.book
    owners = book.owner[book.named & book.orders[:, book.months > month].any(axis=1)]
    ordering = {name_key(book.customers[owner]) for owner in owners}
    return [name for name in inputs.section.lost_customers if name_key(name) not in ordering]


def _split(book: Book, section: OrdersSection) -> Iterator[str]:
    """How the real-ledger model divides the ledger."""
    year = book.orders[:, -12:] if book.orders[:, -12:].any() else book.orders
    yield (
        f"The ledger is used from {book.months[0]} to {book.months[-1]}. Key accounts, modelled one by one: "
        f"{len(book.customers) - 1:,}, with {year[book.named].sum() / year.sum():.0%} of the latest orders. All "
        "other customers are the crowd, and new ones arrive at a fitted rate."
    )
    if {"amount_features", "arrival_features"} & section.model_fields_set:
        yield 'amount_features and arrival_features act on the paper\'s model alone: amounts = "paper".'


def _lost_then(book: Book, age: int) -> NDArray[np.bool_]:
    then = book.first(len(book.months) - age)
    return np.asarray(seem_lost(then) | ~then.orders.any(axis=1))


def _customer(study: Study, key: str, name: str, book: Book, ledger: Ledger) -> int:
    """The position of a customer that a key names."""
    keys = [name_key(customer) for customer in book.customers]
    if name_key(name) in keys:
        return keys.index(name_key(name))
    if any(name_key(name) == name_key(customer) for customer, _ in ledger.names):
        cause = f"{name!r} is not among the customers modelled one by one"
        raise study.error(key, cause, "Raise orders.min_customers, or list it in orders.parameters")
    raise study.error(key, f"{name!r} is not in the ledger", nearest(name, book.customers, "Name a customer"))


def _coverage(book: Book, ledger: Ledger, chosen: Sequence[tuple[str, str]]) -> str:
    others = len({label_of(*key) for key in ledger.net.index} - {label_of(*key) for key in chosen})
    share = book.orders[book.owner >= 0].sum() / book.orders.sum()
    products = f" as {len(chosen):,} series by product" if any(product for _, product in chosen) else ""
    rest = f" The other {others:,} are summed as {REST}, which never defaults." if others else ""
    return (
        f"The ledger is used from {book.months[0]} to {book.months[-1]}. {len(book.customers):,} customers, with "
        f"{share:.0%} of the orders, are modelled one by one{products}.{rest}"
    )


def _hidden_in_rest(ledger: Ledger, chosen: Sequence[tuple[str, str]]) -> Iterator[Check]:
    """A warning where one customer in the summed rest has become large."""
    recent = ledger.net.iloc[:, -6:].clip(lower=0).sum(axis=1)
    shares = recent[~recent.index.isin(chosen)].groupby("customer").sum() / (recent.sum() or 1)
    shares = shares.drop(UNNAMED, errors="ignore")
    if not (shares > MOST_IN_REST).any():
        return
    message = (
        f"{shares.idxmax()} has {shares.max():.0%} of the last six months' orders, but is in {REST}, which never "
        "defaults: its own credit is not counted."
    )
    advice = "Raise orders.min_customers or min_share, list it in orders.parameters, or renew the calibration."
    yield Check("orders.rest", "warn", message, shares.max(), MOST_IN_REST, advice)


def _silence(book: Book, quiet: NDArray[np.bool_], *, acted_on: bool) -> Iterator[Remark]:
    """A warning where the silent customers mattered, and a note where they were small."""
    if not quiet.any():
        return
    months = silent_months(book)[quiet]
    who = some([f"{label} ({count} months)" for label, count in zip(book.labels(quiet), months, strict=True)])
    share = book.recent_shares[quiet].sum()
    fate = "They count as lost" if acted_on else "The stated parameters still expect their orders"
    message = (
        f"Silent for far longer than their record allows: {who}, with {share:.0%} of the last three years' "
        f"orders. {fate}."
    )
    advice = "If they are gone, name them in orders.lost_customers. If not, set find_lost_customers = false."
    yield message if acted_on and share < 0.05 else Check("orders.lost_customers", "warn", message, share, 0.05, advice)
