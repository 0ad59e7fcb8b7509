"""Where the firm stands at ``as_of``: whether it still trades, and whether its balance sheet can speak for it."""

from __future__ import annotations

from collections.abc import Iterator, Mapping

import numpy as np

from firmrisk.data.parameters import Parameters
from firmrisk.data.results import TRADING, Check, Remark, grade
from firmrisk.data.study.orders import DEFAULT_CLOSURE_VALUE, OrdersSection
from firmrisk.data.study.schema import Given, expected
from firmrisk.data.study.study import Study
from firmrisk.data.vetted.orders.book import Book
from firmrisk.data.vetted.orders.parameters import has_real_ledger, is_format_2
from firmrisk.data.vetted.orders.silence import probability_stopped

MAY_HAVE_STOPPED, HAS_STOPPED = 0.2, 0.75
FEW_ORDERING_MONTHS = 6
ANCHOR_MONTHS = 12
FALLEN = {12: 0.8, 6: 0.7, 3: 0.5}
"""Orders have fallen where those of the last so many months are below this share of what they were."""


def closure_value(section: OrdersSection, calibration: Parameters) -> Given | None:
    """The closure value in force. The paper's model and older calibrations have one only where the study states it."""
    if "book_ratio" in section.departures:
        return None
    if section.closure_value is not None:
        return section.closure_value
    older = bool(calibration) and (is_format_2(calibration) or not has_real_ledger(calibration))
    return None if older or section.amounts == "paper" or section.parameters is not None else DEFAULT_CLOSURE_VALUE


def remarks(
    study: Study, section: OrdersSection, book: Book, sheet: Mapping[str, Given], closure: Given | None
) -> Iterator[Remark]:
    """The checks of this module, and what is assumed about closing the business."""
    yield from _trading(book)
    yield from _thin_ledger(book)
    if not (study.prefix or section.accounts_date or section.balance_sheets):  # A scenario keeps the base's date.
        yield from _undated_fall(book)
    yield from _parts_of_sheet(study, section, sheet)
    if closure is None and section.closure_value is not None:
        yield "closure_value is not used: the paper's ratio of book to present value has no floor."
    if closure is not None and section.closure_value is None:
        yield "Closing the business is believed to fetch 55% ± 15% of its book value. closure_value states it."


def _parts_of_sheet(study: Study, section: OrdersSection, sheet: Mapping[str, Given]) -> Iterator[Check]:
    """Refuse a part of the balance sheet that exceeds its whole, and warn where a scenario moves only one of them."""
    changed = study.overrides.get("orders", {})
    for key, other in (("cash", "other_assets"), ("total_liabilities", "liabilities")):
        part, whole = (key, other) if key == "cash" else (other, key)
        if key in sheet and other in changed and key not in changed:
            message = f"{other} changes and {key} does not, except as far as {part} must stay within {whole}."
            advice = f"If {key} should move too, state it in the scenario. The calibrated PD depends on it."
            yield Check(f"orders.{key}", "warn", message, advice=advice, question="assumptions")
        elif key in sheet and expected(sheet[part]) > expected(sheet[whole]):
            cause = f"{part} ({expected(sheet[part]):,.9g}) is part of {whole} ({expected(sheet[whole]):,.9g})"
            place = key if getattr(section, key) is not None else "balance_sheets"
            remedy = f"Count {part} within {whole}, and check their unit"
            raise study.error(f"orders.{place}", f"{cause}, and cannot exceed it", remedy)


def _trading(book: Book) -> Iterator[Check]:
    """Where the last month has no orders, has the firm stopped selling? No default curve has seen such firms."""
    stopped, silent = probability_stopped(book.totals), int(np.argmax(book.totals[::-1] > 0))
    if not silent:
        return
    message = (
        f"The firm has had no orders since {book.months[-1] - silent}. Given its record, the probability that it has "
        f"stopped trading is {'over 99%' if stopped > 0.99 else f'{stopped:.0%}'}."
    )
    advice = (
        "If the ledger ends early, add the later sales or set as_of to its last whole month. If not, find out whether "
        "the firm still trades, and rely on no PD meanwhile: none was calibrated on firms that have stopped."
    )
    verdict = grade(warn=stopped > MAY_HAVE_STOPPED, fail=stopped > HAS_STOPPED)
    yield Check(TRADING, verdict, message, stopped, HAS_STOPPED, advice, "assumptions")


def _thin_ledger(book: Book) -> Iterator[Check]:
    """Are there too few months with orders for the ledger to outweigh the priors?"""
    count = int(np.count_nonzero(book.totals))
    if count >= FEW_ORDERING_MONTHS:
        return
    message = (
        f"The ledger has orders in only {count} of its months, so the figures rest on the priors, which come from "
        "other firms, and hardly on this firm's own record."
    )
    advice = "Add any earlier or missing sales. Otherwise read the figures as those of a typical firm of this size."
    yield Check("orders.thin_ledger", "warn", message, count, FEW_ORDERING_MONTHS, advice)


def early_accounts(book: Book, age: int) -> Iterator[Check]:
    """The real-ledger model expects less of a short record, so a steady firm would seem to have grown since."""
    if (months := len(book.months) - age) < ANCHOR_MONTHS:
        message = (
            f"The ledger has only {months} of the {ANCHOR_MONTHS} months up to the balance sheet's date. So the "
            "business is undervalued at that date and seems to have gained since, and orders.pd may be far too low."
        )
        advice = "Add earlier sales, or give a later balance sheet."
        yield Check("orders.early_accounts", "warn", message, months, ANCHOR_MONTHS, advice, "assumptions")


def _undated_fall(book: Book) -> Iterator[Check]:
    """Have orders fallen, with no date to say whether the balance sheet knows of it?

    The last months are set against the 12 before them, and against the same months a year earlier. Both must show it.
    """
    totals = book.totals
    for months, share in FALLEN.items():
        earlier = totals[-months - 12 : -months]
        if len(earlier) < FEW_ORDERING_MONTHS:
            continue
        usual = min(earlier.mean(), earlier[:months].mean()) if len(earlier) == 12 else earlier.mean()
        if totals[-months:].mean() < share * usual:
            ratio = totals[-months:].mean() / usual
            message = (
                f"Orders in the last {months} months were {1 - ratio:.0%} lower than before, and the study gives no "
                f"accounts_date. The balance sheet is then taken to be of {book.months[-1]}, with that fall already "
                "in it. If it is older, the PD is too low."
            )
            advice = "Set orders.accounts_date to the month of the balance sheet, even if that is as_of."
            yield Check("orders.accounts_date", "warn", message, ratio, share, advice, "assumptions")
            return
