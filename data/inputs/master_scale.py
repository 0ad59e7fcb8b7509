"""A master scale: the grades into which a lender sorts PDs."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike, NDArray

from firmrisk.data.parameters import Array
from firmrisk.data.study.study import Study
from firmrisk.data.tables import Column, Layout, Table

_UPPER = ("max_pd", "pd_upper", "upper", "PD上限", "upper bound", "upper limit", "pd max", "pd to", "pd high")
LAYOUT = Layout(
    (
        Column("grade", "text", aliases=("rating", "格付", "格付け")),
        Column("upper_pd", "fraction", aliases=_UPPER, above=0, at_most=1, usually_below=0.15),
    )
)


@dataclass(frozen=True)
class MasterScale:
    """Grades from the safest to the riskiest. Each holds the PDs up to and including its upper end."""

    grades: tuple[str, ...]
    upper_pds: Array

    def positions(self, pds: ArrayLike) -> NDArray[np.intp]:
        """The place of each PD's grade in `grades`."""
        return np.searchsorted(self.upper_pds[:-1], np.asarray(pds), side="left")


def master_scale_of(table: Table) -> MasterScale:
    """The scale in a table, whose rows may come in any order. PDs above its end get a grade that says so."""
    for column in ("grade", "upper_pd"):
        twice = table.frame[column].duplicated()
        table.refuse_rows(twice, "an earlier row has this value too", "Give each grade once, with its own end", column)
    ordered = table.frame.sort_values("upper_pd")
    grades, ends = [str(grade) for grade in ordered["grade"]], ordered["upper_pd"].tolist()
    if ends[-1] < 1:
        grades, ends = [*grades, f"beyond {grades[-1]}"], [*ends, 1.0]
    return MasterScale(tuple(grades), np.array(ends))


def read_master_scale(study: Study) -> MasterScale | None:
    """The scale that ``firm.master_scale`` names, if any."""
    ref = study.sections.firm.master_scale
    return None if ref is None else master_scale_of(study.table("master_scale", ref, LAYOUT))
