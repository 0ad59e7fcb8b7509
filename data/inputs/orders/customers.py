"""What is known of the customers' own credit: ratings, PDs, default counts and share returns."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from firmrisk.data.inputs.orders import ratings
from firmrisk.data.inputs.orders.ledger import Ledger
from firmrisk.data.inputs.orders.names import nearest, refuse_repeats, some
from firmrisk.data.inputs.orders.ratings import RatingScale
from firmrisk.data.parameters import Parameters
from firmrisk.data.results import Check, Findings, Remark
from firmrisk.data.runs.migrations import STORED_LOADING
from firmrisk.data.study.orders import DEFAULT_LOADING, LOADING_SOURCE, OrdersSection
from firmrisk.data.study.study import Study
from firmrisk.data.tables import Column, Layout, Table, TableRef, name_key
from firmrisk.data.vetted.orders.book import CROWD, Book

LEAST_RETURNS, LEAST_SHARES = 24, 2
_CUSTOMERS = Layout(
    (
        Column("customer", "name"),
        Column("rating", "text", required=False, blank=True),
        Column("pd", "fraction", required=False, blank=True, has_default=True, at_least=0, below=1, usually_below=0.12),
        Column("loading", "number", required=False, blank=True, has_default=True, above=-1, below=1),
        Column("lgd", "fraction", required=False, blank=True, has_default=True, at_least=0, at_most=1),
        Column("equity", "text", required=False, blank=True, aliases=("ticker", "index", "sector")),
    )
)
_COUNTS = Layout(
    (
        Column("rating", "name"),
        Column("obligors", "integer", at_least=0),
        Column("defaults", "integer", at_least=0),
        Column("year", "year", required=False),
    )
)
_RETURNS = Layout((Column("date", "date"),), other_columns="fraction")
_TERMS = ["rating", "pd", "loading", "lgd", "equity"]


@dataclass(frozen=True)
class Credit:
    """The credit of the customers who are modelled one by one."""

    terms: pd.DataFrame
    """By customer: ``rating``, ``notch``, ``pd``, ``loading``, ``lgd`` and ``equity``. NaN or "" if not given."""
    crowd: pd.DataFrame | None
    """Where the table rates some of the crowd: its members in groups, like `terms`, with each group's ``share``."""
    scale: RatingScale
    counts: pd.DataFrame | None
    """The study's own default counts."""
    returns: pd.DataFrame | None
    """A column for each share or index, where some customer's loading is to be fitted."""
    findings: Findings


def with_calibration_defaults(section: OrdersSection, calibration: Parameters) -> OrdersSection:
    """The section with the default loading that an old calibration was stored under, unless it states its own."""
    if STORED_LOADING not in calibration or "customer_loading" in section.model_fields_set:
        return section
    return section.model_copy(update={"customer_loading": float(calibration[STORED_LOADING].point)})


def listed_customers(study: Study, section: OrdersSection) -> list[str]:
    """The names in the table of customers."""
    if section.customers is None:
        return []
    return list(study.table("customers", section.customers, _CUSTOMERS).frame["customer"])


def read_credit(study: Study, section: OrdersSection, ledger: Ledger, book: Book) -> Credit:
    """Join the customers' table, the default counts and the returns to the book's customers."""
    as_of = book.months[-1]
    counts = None if section.default_counts is None else _read_counts(study, section.default_counts, as_of)
    scale = ratings.in_order(list(ratings.SHIPPED if counts is None else counts["rating"]))
    table = None if section.customers is None else study.table("customers", section.customers, _CUSTOMERS)
    remarks = [] if table is None else list(_vet_customers(table, ledger, scale))
    terms = _terms(table, book.customers, scale, section.unrated)
    unrated = list(terms.index[terms.pop("unrated")])
    if unrated and scale.notch(section.unrated) is None:
        cause = f"{section.unrated!r} is not a known rating, and {some(unrated)} would take it"
        raise study.error("orders.unrated", cause, f"Give one such as {some(scale.ratings)}")

    returns = None
    if section.equity_returns is not None:
        shares = study.table("equity_returns", section.equity_returns, _RETURNS)
        terms["equity"] = _match_returns(terms, shares, table)
        returns, note = _usable_returns(shares, as_of, needed=terms["equity"].ne("").any())
        remarks.append(note)
    else:
        terms["equity"] = ""
    findings = Findings.of(*remarks, *_assumptions(section, terms, unrated, set(study.document["orders"])))
    crowd = _crowd(table, ledger, book, scale, section) if book.has_crowd and table is not None else None
    needs_counts = terms["pd"].isna().any() or section.downgrade
    return Credit(terms, crowd, scale, counts if needs_counts else None, returns, findings)


def _terms(table: Table | None, customers: Sequence[str], scale: RatingScale, default_rating: str) -> pd.DataFrame:
    """`Credit.terms` of these customers, and whether each is ``unrated``. One with a PD takes no rating."""
    given = pd.DataFrame() if table is None else table.frame.set_index(table.frame["customer"].map(name_key))
    terms = given.reindex(index=[name_key(name) for name in customers], columns=_TERMS).set_axis(list(customers))
    terms = terms.astype({"rating": object, "equity": object}).fillna({"rating": "", "equity": ""})
    unrated = terms["pd"].isna() & terms["rating"].map(ratings.tidy).isin(ratings.UNRATED)
    rating = terms["rating"].mask(unrated, default_rating).where(terms["pd"].isna(), "")
    return terms.assign(rating=rating, notch=rating.map(scale.notch).astype(float), unrated=unrated)


def _crowd(table: Table, ledger: Ledger, book: Book, scale: RatingScale, section: OrdersSection) -> pd.DataFrame | None:
    """The crowd's terms by group, weighted by the last year's orders. A row for `CROWD` itself outranks them."""
    sizes = ledger.net.iloc[:, -12:].clip(lower=0).sum(axis=1).groupby("customer").sum()
    sizes = sizes[(sizes > 0) & ~sizes.index.isin(book.customers)]
    listed = set(table.frame["customer"].map(name_key))
    if name_key(CROWD) in listed or listed.isdisjoint(sizes.index.map(name_key)):
        return None
    members = _terms(table, list(sizes.index), scale, section.unrated)
    share = sizes.to_numpy() / sizes.sum()
    values = members[["pd", "loading", "lgd", "notch"]].astype(float)
    groups = [values["notch"].fillna(-1e9), values["loading"].isna(), values["lgd"].isna()]
    sums = values.mul(share, axis=0).assign(share=share).groupby(groups).sum(min_count=1)
    means = sums.drop(columns="share").div(sums["share"], axis=0).round({"notch": 9})
    return means.assign(share=sums["share"], equity="").reset_index(drop=True)


def _vet_customers(table: Table, ledger: Ledger, scale: RatingScale) -> Iterator[Remark]:
    frame = table.frame
    refuse_repeats(table, "customer")
    if not set(_TERMS) & set(frame):
        raise table.error("it says nothing of the customers", f"Add one of the columns {', '.join(_TERMS)}")
    rated = frame.reindex(columns=["rating", "pd"]).dropna(subset="rating")
    for row, rating in rated["rating"][rated["pd"].isna()].items():
        if ratings.tidy(rating) not in ratings.UNRATED and scale.notch(rating) is None:
            remedy = f"Use a rating such as {some(scale.ratings)}, or give a pd"
            if ratings.tidy(rating) in ("D", "SD", "RD"):
                remedy = "For a customer already in default, leave it blank and name it in orders.lost_customers"
            raise table.error(f"{rating!r} is not a rating with a default rate", remedy, row, "rating")
    present = {name_key(CROWD), *(name_key(customer) for customer, _ in ledger.names)}
    strangers = [name for name in frame["customer"] if name_key(name) not in present]
    if not strangers:
        return
    message = f"{table.file} names {len(strangers):,} customers that are not in the ledger: {some(strangers)}."
    listed = set(frame["customer"].map(name_key))
    unlisted = [customer for customer, _ in ledger.names if name_key(customer) not in listed]
    if unlisted:
        advice = nearest(strangers[0], unlisted, "Spell them as the ledger does, or remove them.")
        yield Check("orders.customer_names", "warn", message, len(strangers), 0, advice)
    else:
        yield message


def _read_counts(study: Study, ref: TableRef, as_of: pd.Period) -> pd.DataFrame:
    table = study.table("default_counts", ref, _COUNTS)
    frame = table.frame
    refuse_repeats(table, *(name for name in ("rating", "year") if name in frame))
    too_many = frame["defaults"] > frame["obligors"]
    table.refuse_rows(too_many, "there are more defaults than obligors", "Correct the counts", "defaults")
    scale = ratings.in_order(list(frame["rating"]))
    for place in np.flatnonzero(np.diff(scale.notches) == 0)[:1]:
        same = " and ".join(map(repr, scale.ratings[place : place + 2]))
        raise table.error(f"{same} are the same rating", "Use one name for it", column="rating")
    if "year" in frame:
        frame = frame[frame["year"] < (as_of + 1).year]
    frame = frame[frame["obligors"] > 0]
    if frame.empty:
        raise table.error(f"it has no obligors in a year that had ended by {as_of}", "Add earlier years")
    return frame


def _match_returns(terms: pd.DataFrame, shares: Table, customers: Table | None) -> list[str]:
    """The column of returns of each customer that has no stated loading."""
    columns = {name_key(name): name for name in shares.frame if name != "date"}
    for named in terms["equity"]:
        if named and name_key(named) not in columns and customers is not None:
            row = customers.frame.index[customers.frame["equity"] == named][0]
            remedy = nearest(named, columns.values(), "Add the column")
            raise customers.error(f"{shares.file} has no column {named!r}", remedy, row, "equity")
    matched = [columns.get(name_key(named or str(customer)), "") for customer, named in terms["equity"].items()]
    if not any(matched):
        remedy = "Head each column with a customer's name, or name it in the customers' column `equity`"
        raise shares.error("no column belongs to a customer that is modelled one by one", remedy)
    return [name if np.isnan(loading) else "" for name, loading in zip(matched, terms["loading"], strict=True)]


def _usable_returns(table: Table, as_of: pd.Period, *, needed: bool) -> tuple[pd.DataFrame | None, str]:
    if not needed:
        return None, f"Every customer in {table.file} has a stated loading, so none is fitted."
    refuse_repeats(table, "date")
    known = table.frame[table.frame["date"] < (as_of + 1).start_time].drop(columns="date")
    for name, column in known.items():
        table.refuse_rows(column < -1, "a return cannot be below -100%", 'Write fractions, or give unit = "%"', name)
        if column.notna().sum() >= LEAST_RETURNS and column.min() > 0:
            raise table.error("these look like prices: none is below zero", "Give each period's return", column=name)
    whole = known.dropna()
    if known.shape[1] < LEAST_SHARES or len(whole) < LEAST_RETURNS:
        cause = (
            f"it has {known.shape[1]} series and {len(whole)} dates up to {as_of} on which all have a return, and "
            f"loadings need {LEAST_SHARES} and {LEAST_RETURNS}"
        )
        raise table.error(cause, "Add a market index or more dates, or remove a column that is mostly blank")
    for name in whole.columns[whole.std() == 0][:1]:
        raise table.error("these returns never change", "Remove the column", column=name)
    note = (
        f"Default loadings are fitted to {whole.shape[1]} series of returns on {len(whole):,} dates; "
        f"{len(known) - len(whole):,} dates with a blank are left out."
    )
    return whole.set_axis(table.frame["date"][whole.index]), note


def _assumptions(section: OrdersSection, terms: pd.DataFrame, unrated: list[str], stated: set[str]) -> Iterator[str]:
    if unrated:
        yield f"Rated {section.unrated} for want of a rating or a PD: {some(unrated)}."
    if terms["pd"].isna().any() and section.default_counts is None:
        yield (
            f"Ratings become PDs by {ratings.SOURCE}, which cover A to CCC. Notches are interpolated, and "
            "beyond the ends the odds change threefold with each grade."
        )
    if plain := list(terms.index[terms["loading"].isna() & terms["equity"].eq("")]):
        yield f"These have no loading or returns of their own, and take customer_loading: {some(plain)}."
        if section.customer_loading == DEFAULT_LOADING:
            yield f"customer_loading is one unknown value for them all, {DEFAULT_LOADING}: {LOADING_SOURCE}."
        elif "customer_loading" not in stated:
            yield (
                f"customer_loading is {section.customer_loading}, the default when the calibration was stored, in "
                "place of today's."
            )
