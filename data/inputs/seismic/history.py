"""A firm's past free cash flows."""

from __future__ import annotations

import numpy as np

from firmrisk.data.study.study import Study
from firmrisk.data.study.valuation import ValuationSection
from firmrisk.data.tables import Column, Layout
from firmrisk.data.vetted.seismic import LEAST_HISTORY, CashFlowHistory

_FLOW = (Column("cash_flow", "money"),)
_STATEMENT = (
    Column("operating", "money", aliases=("operating cash flow", "営業CF", "営業活動によるキャッシュフロー")),
    Column("investing", "money", aliases=("investing cash flow", "投資CF", "投資活動によるキャッシュフロー")),
    Column("interest_paid", "money", required=False, aliases=("interest", "支払利息", "利息の支払額")),
)
_LAYOUTS = [
    Layout((when, *what)) for what in (_FLOW, _STATEMENT) for when in (Column("year", "year"), Column("date", "date"))
]


def read_history(study: Study, section: ValuationSection, *, to_fit: bool) -> CashFlowHistory | None:
    """The history up to ``as_of``. From statements, free cash flow is operating plus investing plus interest paid."""
    if (ref := section.history) is None:
        return None
    table = study.table("history", ref, *_LAYOUTS)
    frame = table.frame
    when = "year" if "year" in frame else "date"
    ends = frame[when].map("{}-12".format).tolist() if when == "year" else frame[when].to_numpy()
    frame = frame.assign(month=np.array(ends, dtype="datetime64[M]").astype(np.int64)).sort_values("month")
    if section.as_of:
        frame = frame[frame["month"] <= np.datetime64(section.as_of, "M").astype(np.int64)]
    if len(frame) < (least := LEAST_HISTORY if to_fit else 1):
        until = f" up to {section.as_of}" if section.as_of else ""
        cause = f"There are {len(frame)} years{until}, and {least} are needed"
        raise table.error(cause, "Give more years, or state cash_flow, drift and volatility")
    too_soon = frame["month"].diff() < 11
    table.refuse_rows(too_soon, "This row is less than a year after another", "Give one row for each year", when)
    if derived := "cash_flow" not in frame:
        if (frame["investing"] > 0).all():
            cause = "Investing cash flow is positive in every year"
            raise table.error(cause, "Give outflows a minus sign, or give cash_flow itself", column="investing")
        frame["cash_flow"] = frame["operating"] + frame["investing"] + abs(frame.get("interest_paid", 0))
    if geometric := section.process == "geometric":
        cause = "Geometric growth needs a positive free cash flow"
        table.refuse_rows(frame["cash_flow"] <= 0, cause, 'Use process = "random-walk"')
    months = tuple(str(month) for month in frame["month"].to_numpy().astype("datetime64[M]"))
    history = CashFlowHistory(months, frame["cash_flow"].to_numpy(float), geometric, derived)
    slopes = np.diff(history.levels) / np.diff(history.times)
    if to_fit and np.ptp(slopes) <= 1e-9 * np.abs(history.levels).max():
        raise table.error("The cash flow changes alike in every year", "State drift and volatility in the study")
    return history
