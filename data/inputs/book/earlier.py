"""The book that ``--since`` names, of any release."""

from __future__ import annotations

import io
from dataclasses import dataclass
from pathlib import Path

import pandas as pd

from firmrisk.data.errors import InputError
from firmrisk.data.inputs.book.loans import NO_MONEY
from firmrisk.data.results import REAL_WORLD, RISK_NEUTRAL, Meaning
from firmrisk.data.runs.portfolio import CONTRIBUTIONS, LEADING_PDS, LISTING
from firmrisk.data.runs.run import Run, load
from firmrisk.data.tables.write import unguard


@dataclass(frozen=True)
class EarlierBook:
    """A stored book."""

    run: Run
    firms: pd.DataFrame
    """By name: ``exposure`` in its ``money``, ``lgd``, ``pd``, ``grade``, ``sector``, and if it is ``recorded``."""
    one_year_real_world: bool


def read_earlier(folder: Path) -> EarlierBook:
    """Releases 0.1 and 0.2 recorded every firm's PD, and the exposures of the thousand with the highest."""
    run = load(folder)
    if run.results["command"] != "portfolio":
        raise InputError("this run is no book", str(folder), "--since", "Name a folder that portfolio wrote")
    if CONTRIBUTIONS in run.files:
        firms = _csv(run, CONTRIBUTIONS).set_index("firm").assign(recorded=True)
        return EarlierBook(run, firms, "portfolio.var_999" in run.figures)
    listing = _csv(run, LISTING).dropna(subset="mean")
    order = listing["figure"].map({name: place for place, name in enumerate(LEADING_PDS)})
    leading = listing.loc[order.dropna().sort_values(kind="stable").index].drop_duplicates("firm").set_index("firm")
    columns = ["firm", "exposure", "lgd", "money", "label", "measure"]
    ranked = run.exhibits.get("by_pd", pd.DataFrame()).reindex(columns=columns).set_index("firm")
    firms = leading.reindex(columns=["mean", "grade"]).rename(columns={"mean": "pd"}).join(ranked)
    firms = firms.assign(
        recorded=firms.index.isin(ranked.index), money=firms["money"].replace("", NO_MONEY), sector=None
    )
    lent = ranked[ranked["exposure"].notna()]
    usable = all(
        measure != RISK_NEUTRAL
        and RISK_NEUTRAL not in label
        and Meaning(label, "number", measure=REAL_WORLD).horizon_years == 1
        for label, measure in zip(lent["label"], lent["measure"], strict=True)
    )
    return EarlierBook(run, firms.astype({"exposure": float, "lgd": float}).fillna({"lgd": 1.0}), usable)


def _csv(run: Run, name: str) -> pd.DataFrame:
    texts = dict.fromkeys(("firm", "sector", "grade", "money"), str)
    frame = pd.read_csv(io.BytesIO(run.files[name]), dtype=texts, keep_default_na=False, na_values=[""])
    return frame.assign(**{key: frame[key].map(unguard, na_action="ignore") for key in texts if key in frame})
