"""From each firm's status and figures to the book's own run."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from firmrisk.data.inputs.book.table import FirmTable
from firmrisk.data.results import RISK_NEUTRAL, Check, Findings, grade
from firmrisk.data.tables import write_csv
from firmrisk.simulate.book.totals import FIELDS, leading_pds, scenario_moves, totals
from firmrisk.toolkit.record import new_run
from firmrisk.toolkit.run import Run

CRASHED, BAD_INPUT, CHECK_FAILED = 1, 2, 3
FIGURE_COLUMNS = ["number", "scenario", "part", "figure", "label", "measure", *FIELDS]
LISTED_FIRMS = 1000
_BLANKS = {"money": "", "folder": "", "verdict": "", "reused": False}


@dataclass(frozen=True)
class Book:
    """``firms`` has a row for each firm; ``figures`` has `FIGURE_COLUMNS`, and its ``number`` is that row's label."""

    firms: pd.DataFrame
    figures: pd.DataFrame
    interruption: str = ""
    """Why the cluster left some firms undone, if it did."""
    findings: Findings = field(default_factory=Findings)


def summarise_book(book: Book, name: str, table: FirmTable | None) -> Run:
    """The totals, the rankings, each scenario's effect, and ``portfolio.csv``."""
    columns = ["firm", "source", "status", "message", "exposure", "lgd", "interval", *_BLANKS]
    firms = book.firms.reindex(columns=columns).astype(dict.fromkeys(_BLANKS, object)).fillna(_BLANKS)
    firms = firms.astype({"exposure": float, "lgd": float})
    base = book.figures[book.figures["scenario"] == ""]
    pds = leading_pds(base)
    sums = totals(firms.loc[pds.index].assign(measure=pds["measure"]))

    scenarios: dict[str, Any] = {}
    remeasured = []
    for scenario, rows in book.figures[book.figures["scenario"] != ""].groupby("scenario", sort=False):
        stressed = leading_pds(rows[rows["part"] == "figures"])
        moves = scenario_moves(pds, stressed, rows[rows["part"] == "differences"])
        whole = pd.concat([stressed, pds.drop(stressed.index, errors="ignore")])
        if (whole["measure"].reindex(pds.index) != pds["measure"]).any():
            remeasured.append(str(scenario))
        scenarios[str(scenario)] = {
            "figures": {key: total.of(whole) for key, total in sums.items()},
            "differences": {key: total.of(moves) for key, total in sums.items()},
            "overrides": {"firms that have it": len(stressed)},
        }

    listed = base.set_index("number")
    listing = firms[["firm", "status", "message", "folder"]].join(listed[["figure", *FIELDS, "measure"]])
    listing = listing[["firm", "status", "message", "figure", *FIELDS, "folder", "measure"]]
    if "grade" in book.firms:
        listing["grade"] = book.firms["grade"].reindex(listing.index).to_numpy()
    intervals = firms["interval"].dropna().unique()
    findings = _checks(firms, pds, table, book.interruption) + _measures(pds, remeasured) + book.findings
    return new_run(
        "portfolio",
        {"name": name, "money": ""},
        findings + _rankings(firms, pds),
        {"portfolio.csv": write_csv(listing.sort_index(kind="stable"))},
        {"inputs": {}},
        interval=intervals[0] if len(intervals) else 0.9,
        figures={key: total.of(pds) for key, total in sums.items()},
        meanings={key: total.meaning for key, total in sums.items()},
        scenarios=scenarios,
        tables={} if table is None else {"firms": table.table.summary()},
        portfolio={
            "firms": len(firms),
            "ranked": len(pds),
            "risk_neutral": int((pds["measure"] == RISK_NEUTRAL).sum()),
            "reused": int(firms["reused"].sum()),
            "with_exposure": int(firms.loc[pds.index, "exposure"].count()),
            "without_lgd": int((firms["exposure"].notna() & firms["lgd"].isna()).sum()),
        },
    )


def _rankings(firms: pd.DataFrame, pds: pd.DataFrame) -> Findings:
    ranked = firms[["firm", "status", "verdict", "money", "exposure", "lgd", "folder"]].join(
        pds[["figure", "label", "measure", *FIELDS]], how="inner"
    )
    ranked = ranked.astype(dict.fromkeys(FIELDS, float))
    ranked["width"] = ranked["upper"] - ranked["lower"]
    ranked["expected_loss"] = ranked["mean"] * ranked["exposure"] * ranked["lgd"].fillna(1.0)
    edges = np.array([0, 1e-6, 1e-5, 1e-4, 1e-3, 1e-2, 1e-1, 1])
    tables = {
        "by_pd": ranked.nlargest(LISTED_FIRMS, "mean"),
        "by_uncertainty": ranked[ranked["width"] > 0].nlargest(LISTED_FIRMS, "width"),
        "pd_bands": pd.DataFrame({"up_to": edges[1:], "firms": np.histogram(ranked["mean"], edges)[0]}),
        "problems": firms.loc[firms["status"] != 0, ["firm", "source", "status", "message"]].head(LISTED_FIRMS),
    }
    return Findings(exhibits={name: table for name, table in tables.items() if not table.empty})


def _measures(pds: pd.DataFrame, remeasured: list[str]) -> Findings:
    """A warning where PDs of both measures are summed, ranked or subtracted."""
    counts = pds["measure"].value_counts()
    if counts.empty:
        return Findings()
    message = f"Every firm's PD is {counts.index[0]}."
    if len(counts) > 1:
        message = (
            f"The PDs are {' and '.join(f'{measure} for {count:,}' for measure, count in counts.items())} of the "
            "firms. A risk-neutral PD includes the market's price of risk and is usually the higher, so totals "
            "and rankings over both compare unlike things."
        )
    if remeasured:
        message += f" Some firms' PDs have another measure in these scenarios: {', '.join(remeasured)}."
    advice = "Quote each measure's own totals, or give the listed firms a [default_curve] or a real-world market.drift."
    verdict = grade(warn=len(counts) > 1 or bool(remeasured))
    return Findings((Check("portfolio.measures", verdict, message, len(counts), 1, advice, "assumptions"),))


def _checks(firms: pd.DataFrame, pds: pd.DataFrame, table: FirmTable | None, interruption: str) -> Findings:
    def named(rows: pd.DataFrame) -> str:
        more = f" and {len(rows) - 5:,} more" if len(rows) > 5 else ""
        return f": {', '.join(rows['firm'].head(5))}{more}" if len(rows) else ""

    missing, failed = firms[firms["status"].isin([CRASHED, BAD_INPUT])], firms[firms["status"] == CHECK_FAILED]
    unranked = firms.drop(pds.index.union(missing.index))
    kinds = [
        *pds["label"].unique(),
        *(f"an interval of {each:.0%}" for each in firms["interval"].dropna().unique()[1:]),
    ]
    checks = [
        Check(
            "portfolio.inputs",
            grade(warn=len(unranked) > 0, fail=len(missing) > 0),
            f"{len(missing):,} of {len(firms):,} firms could not be run{named(missing)}."
            + (f" {len(unranked):,} have no model that gives a PD{named(unranked)}." if len(unranked) else ""),
            len(missing),
            0,
            "The totals leave them out. Mend the causes that portfolio.csv lists, and run this again.",
        ),
        Check(
            "portfolio.checks",
            grade(warn=False, fail=len(failed) > 0),
            f"{len(failed):,} firms failed a check of their own{named(failed)}.",
            len(failed),
            0,
            "The totals include them. Read their reports.",
            "fit",
        ),
        Check(
            "portfolio.comparable",
            grade(warn=len(kinds) > 1),
            f"The firms' PDs are not all of one kind: {'; '.join(kinds[:6])}."
            if len(kinds) > 1
            else "The firms' PDs are of one kind.",
            len(kinds),
            1,
            "Rankings and totals mix them. Give the firms the same horizon and model before you compare them.",
            "assumptions",
        ),
    ]
    if interruption:
        advice = "The finished firms are kept, and the same command runs the rest."
        checks.insert(0, Check("portfolio.cluster", "fail", interruption, advice=advice, question="computation"))
    checks += table.table.checks if table is not None else ()
    if table is not None and table.unused:
        message = f"These columns of {table.table.file} set no key, and were not used: {', '.join(table.unused)}."
        checks.append(Check("portfolio.columns", "warn", message, advice="If one should count, name it for its key."))
    return Findings(tuple(checks))
