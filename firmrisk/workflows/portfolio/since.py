"""``--since``: what moved the expected loss and the 99.9% VaR since an earlier book."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import astuple, replace
from typing import Any

import numpy as np
import pandas as pd

from firmrisk.data.errors import InputError
from firmrisk.data.inputs.book.earlier import EarlierBook
from firmrisk.data.inputs.book.loans import BASE, NO_MONEY, Loans
from firmrisk.data.inputs.orders.names import some
from firmrisk.data.results import Check, Figure, Findings
from firmrisk.data.tables import name_key, parse_money_unit
from firmrisk.data.text import printable
from firmrisk.simulate.book.attribution import Holdings, value_at_risk_of
from firmrisk.simulate.book.model import LossModel, Values
from firmrisk.workflows.portfolio.loss import VAR, Result

EXPECTED_LOSS = "portfolio.expected_loss"
STEPS = ("firms_gone", "firms_new", "exposures", "pds")


def in_todays_money(earlier: EarlierBook, loans: Loans) -> EarlierBook:
    """The earlier book with ``rate``, the worth of each firm's unit in today's, at today's exchange rates."""
    terms, place = loans.cases[BASE], str(earlier.run.folder)
    remedy = "Give portfolio.exchange_rates in the template"
    if terms.loans.loc[loans.rows["fault"] == "", "money"].nunique() > 1:
        raise InputError("the books can be compared only in one currency", place, "--since", remedy)

    def rate(money: str) -> float:
        if NO_MONEY in (money, loans.money):
            return 1.0
        old, new = parse_money_unit(money), parse_money_unit(loans.money)
        rates = terms.settings.exchange_rates | {new.currency: 1.0}
        if old.currency not in rates:
            raise InputError(f"there is no exchange rate for its amounts in {old.currency}", place, "--since", remedy)
        return rates[old.currency] * old.scale / new.scale

    units = earlier.firms["money"].where(earlier.firms["exposure"].notna())
    rates = units.map({money: rate(money) for money in units.dropna().unique()})
    return replace(earlier, firms=earlier.firms.assign(rate=rates.astype(float)))


def changes_since(
    earlier: EarlierBook, result: Result, firms: pd.DataFrame, listed: pd.Series, figures: Mapping[str, Figure]
) -> tuple[dict[str, Any], Findings]:
    """Each figure's old and new value, and parts that sum to the move.

    ``firms`` are today's contributions, and ``listed`` the names of all today's firms, run or not.
    The earlier book turns into today's in the order of `STEPS`. The rest is what is then left: LGDs, sectors, the
    correlation, the parameters' uncertainty and Monte Carlo error.
    """
    new, old = firms.set_axis(firms["firm"].map(printable)), earlier.firms.rename(index=printable)
    old = old.rename(index=_respelt(old.index, new.index))
    names = new.index.append(old.index.difference(new.index))
    is_old, is_new = names.isin(old.index), names.isin(new.index)
    unrecorded, rate = int((~old["recorded"]).sum()), old["rate"].max()
    old = old.assign(exposure=old["exposure"] * old["rate"])
    old.loc[~old["recorded"], ["exposure", "lgd"]] = new[["exposure", "lgd"]].reindex(old.index[~old["recorded"]])
    before, after = (
        Holdings(*each.reindex(names)[["exposure", "lgd", "pd"]].fillna(0).to_numpy().T) for each in (old, new)
    )
    joined = Holdings(*np.where(is_old, astuple(before), astuple(after)))
    steps = {
        "old": before,
        "firms_gone": replace(before, exposure=before.exposure * is_new),
        "firms_new": replace(joined, exposure=joined.exposure * is_new),
        "exposures": replace(joined, exposure=after.exposure),
        "pds": replace(joined, exposure=after.exposure, pd=after.pd),
    }
    paths = {EXPECTED_LOSS: {name: held.expected_loss for name, held in steps.items()}}
    if result.loss is not None and earlier.one_year_real_world:
        sectors = pd.concat([new["sector"], old["sector"].reindex(names[len(new) :])])
        paths[VAR] = value_at_risk_of(steps, _widened(result.loss.model, sectors), result.case.seed)
    changes, stored = {}, earlier.run.figures
    for name in [name for name in paths if name in figures]:
        was, now = paths[name]["old"], figures[name].mean or 0.0
        if name in stored and (name == VAR or unrecorded):
            was = (stored[name].mean or 0.0) * rate
        parts = dict(zip(STEPS, np.diff(list(paths[name].values())).tolist(), strict=True))
        changes[name] = {"old": was, "new": now, **parts, "rest": now - was - sum(parts.values())}
    moves = pd.DataFrame({"old": old["grade"], "new": new["grade"]}).value_counts().rename("firms").reset_index()
    checks = _checks(earlier, result, unrecorded, names[~is_new].intersection(listed.map(printable)))
    about = {"name": earlier.run.results["firm"]["name"], "had_var": VAR in stored}
    return {"changes": changes, "since": about}, Findings.of(*checks, migration=moves)


def _respelt(old: pd.Index, new: pd.Index) -> dict[str, str]:
    """Today's name of each earlier firm whose name has changed only in case, width or spacing."""
    gone, come = ({name_key(name): name for name in one.difference(other)} for one, other in ((old, new), (new, old)))
    return {gone[key]: come[key] for key in gone.keys() & come.keys()}


def _widened(model: LossModel, sectors: pd.Series) -> LossModel:
    """Today's model with a place for each firm that has gone. One whose sector is not known joins the largest."""
    if sectors[: len(model.sectors)].notna().all():
        sectors = sectors.fillna(sectors.mode()[0])

    def padded(values: Values) -> Values:
        more = (0, len(sectors) - len(model.sectors))
        return replace(values, pd=np.pad(values.pd, more), loss=np.pad(values.loss, more))

    codes = pd.factorize(sectors, use_na_sentinel=False)[0]
    return LossModel(codes, padded(model.mean), lambda draw: padded(model.draw(draw)), model.draws)


def _checks(earlier: EarlierBook, result: Result, unrecorded: int, failed: pd.Index) -> tuple[Check, ...]:
    messages = []
    if earlier.one_year_real_world != (result.loss is not None):
        messages.append("Only one of the two books allows a loss distribution, so the move may compare unlike PDs.")
    if unrecorded:
        messages.append(f"The earlier book did not record the exposures of {unrecorded:,} firms, and today's stand in.")
    if len(failed):
        messages.append(f"Firms that could not be run today count as gone: {some(failed.tolist())}.")
    if any(check.name == "portfolio.inputs" and check.verdict == "fail" for check in earlier.run.checks):
        messages.append("The earlier book left out some firms or loans, which count as new if they are in this one.")
    if (earlier.firms["money"] == NO_MONEY).any() != (result.case.loans["money"] == NO_MONEY).any():
        messages.append("Only one of the two books states its money, and the other is taken to be in the same.")
    advice = "Run both books whole, with this release and the same kind of PD."
    return (Check("portfolio.since", "warn", " ".join(messages), advice=advice),) if messages else ()
