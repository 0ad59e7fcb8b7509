"""Did the sampler work? R-hat, effective sample sizes, divergences and energy."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any, Literal

import numpy as np
import pandas as pd

from firmrisk.data.results import Check, Findings, grade
from firmrisk.data.study.settings import Thresholds
from firmrisk.inference import compat
from firmrisk.inference.block import Fit

SizedBy = Literal["study", "flags", "old run", "user"]
"""What set the length of the chains, and so what must change to lengthen them."""
_IN_A_STUDY = (
    "If that does not help, the data say too little about a parameter: give more data, or state the parameter."
)
_IN_A_TABLE = (
    "If that does not help, the data say too little about a parameter: give more data, or narrow its prior with the "
    "argument priors in Python."
)
_ADVICE: dict[SizedBy, str] = {
    "study": f"Raise run.draws and run.tune. {_IN_A_STUDY}",
    "flags": f"Raise --draws. {_IN_A_TABLE}",
    "old run": f"Fit the old table again with a higher --draws, and recalibrate from that run. {_IN_A_TABLE}",
    "user": "Draw longer chains with your own sampler. If that does not help, give more data, or narrow the priors.",
}


def convergence(fits: Sequence[Fit], thresholds: Thresholds, sized_by: SizedBy = "study") -> Findings:
    """One ``SECTION.convergence`` check over the fits of each section, and a table with a row for each fit."""
    table = pd.DataFrame([_diagnose(fit) for fit in fits])
    sections = table["block"].str.split(".").str[0]
    checks = [_judge(str(name), rows, thresholds, sized_by) for name, rows in table.groupby(sections, sort=False)]
    return Findings.of(*checks, convergence=table)


def _diagnose(fit: Fit) -> dict[str, Any]:
    """The worst diagnostics over the block's variables, all of which ``posterior.nc`` holds as they are here."""
    named = {
        f"{name}[{', '.join(labels)}]" if labels else name: draws
        for name, parameter in (fit.parameters | fit.auxiliary).items()
        for labels, draws, _ in parameter.elements()
    }
    stuck = all(np.all(draws == draws[0]) for draws in named.values())
    moving = {name: draws for name, draws in named.items() if stuck or np.any(draws != draws[0])}
    stacked = np.stack(list(moving.values()), axis=1).reshape(fit.chains, -1, len(moving))
    r_hat, bulk, tail = compat.diagnose(stacked)
    r_hat = np.where(np.isnan(r_hat) | stuck, np.inf, r_hat)
    return {
        "block": fit.block.name,
        "draws": fit.count,
        "r_hat": r_hat.max(),
        "worst_parameter": list(moving)[int(r_hat.argmax())],
        "ess_bulk": np.nan_to_num(bulk).min(),
        "ess_tail": np.nan_to_num(tail).min(),
        "divergences": int(fit.diverging.sum()),
        "energy": _energy_fraction(fit),
    }


def _energy_fraction(fit: Fit) -> float:
    """The least E-BFMI of a chain (Betancourt 2016, arXiv:1604.00695). NaN where the sampler has no energy."""
    if "energy" not in fit.stats:
        return np.nan
    energy = fit.stats["energy"].reshape(fit.chains, -1)
    return float(np.min(np.mean(np.diff(energy) ** 2, axis=1) / np.var(energy, axis=1, ddof=1)))


def _judge(section: str, rows: pd.DataFrame, limit: Thresholds, sized_by: SizedBy) -> Check:
    worst = rows.loc[rows["r_hat"].idxmax()]
    r_hat, energy = worst["r_hat"], rows["energy"].min()
    ess = rows[["ess_bulk", "ess_tail"]].to_numpy().min()
    divergent = (rows["divergences"] / rows["draws"]).max()
    verdict = grade(
        warn=r_hat > limit.r_hat or ess < limit.ess or divergent > 0 or energy < limit.energy,
        fail=r_hat - 1 > 5 * (limit.r_hat - 1) or ess < limit.ess / 4 or divergent > limit.divergences,
    )
    lead = {
        "pass": "The chains converged.",
        "warn": "Convergence is marginal.",
        "fail": "The chains did not converge.",
    }
    sentences = [
        lead[verdict],
        f"The worst R-hat is {r_hat:.3f}, at {worst['worst_parameter']} (limit {limit.r_hat:g}).",
        f"The least effective sample size is {ess:,.0f} (limit {limit.ess:g}).",
    ]
    if np.isnan(energy):
        sentences.append("The sampler recorded neither divergences nor energy.")
    else:
        sentences.append(f"Divergent draws: {rows['divergences'].sum()}.")
        sentences.append(f"The least energy fraction is {energy:.2f} (limit {limit.energy:g}).")
    message = " ".join(sentences)
    return Check(f"{section}.convergence", verdict, message, r_hat, limit.r_hat, _ADVICE[sized_by], "computation")
