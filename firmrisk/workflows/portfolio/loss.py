"""A case's figures, and for the base case each firm's part in them."""

from __future__ import annotations

from dataclasses import astuple, dataclass, field, replace

import numpy as np
import pandas as pd

from firmrisk.data.parameters import Array
from firmrisk.data.results import REAL_WORLD, Figure, Meaning
from firmrisk.data.runs.portfolio import STATED_PD
from firmrisk.simulate.book.attribution import uncertainty_shares
from firmrisk.simulate.book.draws import FIRM_DRAWS
from firmrisk.simulate.book.model import irb_capital, lifetime_pd
from firmrisk.simulate.book.sampling import plan_for
from firmrisk.simulate.book.tail import PRECISION, TAILS, Loss, simulate_like, simulate_loss
from firmrisk.simulate.book.totals import totals
from firmrisk.simulate.budget import narrowed
from firmrisk.simulate.figures import Estimate, difference, error_of_mean, summarise
from firmrisk.workflows.portfolio.case import Case

VAR, LIFETIME = "portfolio.var_999", "portfolio.lifetime_expected_loss"
_LABELS = {
    "var_999": "Value at risk, 99.9%",
    "es_999": "Expected shortfall, 99.9%",
    "var_99": "Value at risk, 99%",
    "es_99": "Expected shortfall, 99%",
    "granularity_999": "Granularity adjustment, 99.9%",
}
_LIFETIME = Meaning("Lifetime expected loss", "money", headline=True, measure=REAL_WORLD)
_CAPITAL = Meaning("IRB capital", "money", headline=True)
_SOURCES = {"pd": "the PDs", "correlation": "the correlation", "lgd": "the LGDs"}


@dataclass(frozen=True)
class Result:
    """What one case gives. It has a ``loss`` only where nothing bars one."""

    case: Case
    estimates: dict[str, Estimate]
    by_firm: dict[str, Array] = field(default_factory=dict)
    """Each firm's part in the figures that are sums, by their names without ``portfolio.``."""
    loss: Loss | None = None
    plug_in: Loss | None = None

    def figures(self, interval: float) -> dict[str, Figure]:
        """Every figure. A scenario that fixes every parameter has no interval, though it runs on the base's draws."""
        found = {name: _summary(each, interval) for name, each in self.estimates.items()}
        if self.case.draws > 1:
            return found
        return {name: replace(f, median=f.mean, sd=0.0, lower=f.mean, upper=f.mean) for name, f in found.items()}

    def differences(self, base: Result, paired_errors: pd.DataFrame, interval: float) -> dict[str, Figure]:
        """The change in each figure that means the same as in ``base``, draw by draw.

        ``paired_errors`` are the rows of `Book.figures` in which firms give the error of their own change.
        """
        paired = self.case.pds[["figure"]].reset_index().merge(paired_errors, "left", ["number", "figure"])["mcse"]
        unpaired = (base.case.pd_error + self.case.pd_error) * (base.case.mean_pd != self.case.mean_pd)
        errors = np.where(paired.isna(), unpaired, paired.astype(float))[self.case.firm_of]
        found = {
            name: _summary(difference(each, base.estimates[name]), interval)
            for name, each in self.estimates.items()
            if name in base.estimates and each.meaning == base.estimates[name].meaning
        }
        for name, total in totals(self.case.loans).items():
            if name in found:
                found[name] = replace(found[name], mcse=total.of(errors, self.case.lgd))
        if LIFETIME in found:
            error = (errors * self.case.maturity * self.case.exposure * self.case.lgd).sum()
            found[LIFETIME] = replace(found[LIFETIME], mcse=float(error))
        return found


def _summary(estimate: Estimate, interval: float) -> Figure:
    figure = summarise(estimate, interval)
    if estimate.values.ndim == 2:  # The mean of pseudo-values has a rounding error, which a VaR of 0 would show.
        digits = 13 - int(np.log10(np.abs(estimate.central.values).max() or 1))
        figure = Figure(*(None if each is None else round(each, digits) + 0.0 for each in astuple(figure)))
    return figure


def evaluate(case: Case, money: str, precision: float | None, base: Result | None = None) -> Result:
    """The figures of the base case, or of a scenario on the random numbers of ``base``."""
    sums, draws = totals(case.loans), range(min(case.draws, FIRM_DRAWS))
    drawn = ((case.hazards_at(draw)[case.firm_of, 0], case.lgd_at(draw)) for draw in draws)
    values = np.array([[total.of(pds, lgds) for total in sums.values()] for pds, lgds in drawn])
    pds, errors, points = (each[case.firm_of] for each in (case.mean_pd, case.pd_error, case.plug_in_pd))
    estimates = {
        name: _with_mean(total.meaning, own, *(total.of(each, case.lgd) for each in (pds, errors, points)))
        for (name, total), own in zip(sums.items(), values.T, strict=True)
    }
    by_firm = {"expected_loss": case.by_firm(case.exposure * case.lgd * pds)}
    if case.loans["exposure"].isna().all() or case.obstacles(money) or (base is not None and base.loss is None):
        return Result(case, estimates, by_firm)

    lifetime, by_firm["lifetime_expected_loss"] = _lifetime(case, draws)
    by_firm["irb_capital"] = case.by_firm(case.exposure * irb_capital(pds, case.lgd, case.maturity))
    point = (case.exposure * irb_capital(points, case.lgd, case.maturity)).sum()
    capital = Estimate(_CAPITAL, by_firm["irb_capital"].sum(keepdims=True), point)
    found, loss, plug_in = _tail(case, precision, base)
    found |= {name: estimates[name] for name, total in sums.items() if total.with_lgd}
    found |= {LIFETIME: lifetime, "portfolio.irb_capital": capital}
    return Result(case, found | estimates, by_firm, loss, plug_in)


def _lifetime(case: Case, draws: range) -> tuple[Estimate, Array]:
    """The lifetime expected loss, and each firm's part in it.

    The first year's mean PD is known, so the draws need give only the ratio of the whole life's PD to it.
    """
    at_stake, firm_of = case.exposure * case.lgd, case.firm_of
    years = max((part.at(0).shape[1] for _, part in case.hazards), default=1)
    values, by_draw, by_loan = np.zeros(len(draws)), np.zeros((2, len(draws))), np.zeros((2, len(firm_of)))
    for draw in draws:
        hazards = case.hazards_at(draw, years)[firm_of]
        pds = np.array([hazards[:, 0], lifetime_pd(hazards, case.maturity)])  # The first year's, and the whole life's.
        values[draw] = (pds[1] * case.exposure * case.lgd_at(draw)).sum()
        by_draw[:, draw] = (pds * at_stake).sum(axis=1)
        by_loan += pds
    ratio = np.divide(by_loan[1], by_loan[0], out=case.maturity.copy(), where=by_loan[0] > 0)
    losses = at_stake * np.minimum(case.mean_pd[firm_of] * ratio, 1)
    residuals = by_draw[1] - by_draw[0] * by_draw[1].sum() / (by_draw[0].sum() or 1)
    error = np.hypot(error_of_mean(Estimate(_LIFETIME, residuals)), (at_stake * case.pd_error[firm_of] * ratio).sum())
    point = (at_stake * lifetime_pd(case.plug_in_hazards()[firm_of], case.maturity)).sum()
    return _with_mean(_LIFETIME, values, losses.sum(), error, point), case.by_firm(losses)


def _with_mean(meaning: Meaning, drawn: Array, mean: float, error: float, plug_in: float) -> Estimate:
    """An estimate whose spread is that of ``drawn``, and whose mean and error are known without the draws."""
    return Estimate(meaning, drawn, plug_in, shared_error=error, pooled=np.full(len(drawn), mean))


def _tail(case: Case, precision: float | None, base: Result | None) -> tuple[dict[str, Estimate], Loss, Loss]:
    """The figures of the tail, with the loss over all draws and the loss at the plug-in values."""
    model, point = case.loss_model()
    if base is not None and base.loss is not None and base.plug_in is not None:
        loss = simulate_like(model, base.loss)
        plug_in = loss if model.draws == 1 else simulate_like(model.at(point), base.plug_in)
    else:
        loss = simulate_loss(model, plan_for(model, case.seed), precision)
        precision = precision or min(max(loss.relative_error(TAILS["999"]), PRECISION / 4), PRECISION / 2)
        plug_in = loss if model.draws == 1 else simulate_loss(model.at(point), loss.plan, precision)
    estimates = loss.estimates()
    points = estimates if plug_in is loss else plug_in.estimates()
    found = {}
    for name, label in _LABELS.items():
        meaning, at_point = Meaning(label, "money", headline=True), float(points[name].central.by_draw.mean())
        found[f"portfolio.{name}"] = replace(estimates[name], meaning=meaning, plug_in=at_point)
    return found, loss, plug_in


def contributions(result: Result) -> pd.DataFrame:
    """``contributions.csv``: a row for each firm that has a PD."""
    case, loans = result.case, result.case.loans
    exposure, lgd = case.by_firm(case.exposure), case.by_firm(case.exposure * case.lgd)
    plain_lgd = case.by_firm(case.lgd) / case.by_firm(np.ones(len(loans)))
    is_lent = case.by_firm(loans["exposure"].notna().to_numpy(float)) > 0
    amounts = {"exposure": exposure, **result.by_firm}
    if result.loss is not None:
        amounts |= {f"es_{name}": result.loss.contributions(tail) for name, tail in TAILS.items()}
    frame = pd.DataFrame(amounts, case.pds.index).where(pd.Series(is_lent, case.pds.index), axis=0)
    frame = frame.assign(
        firm=case.pds["firm"],
        pd=case.mean_pd,
        lgd=np.divide(lgd, exposure, out=plain_lgd, where=exposure > 0),
        sector=case.pds["sector"],
        grade=case.pds["grade"].fillna(case.terms.loans["grade"]),
        money=loans.groupby("number")["money"].first(),
    )
    first = ["firm", "exposure", "pd", "expected_loss", "es_99", "es_999", "irb_capital"]
    return frame.reindex(columns=[*first, "lifetime_expected_loss", "lgd", "sector", "grade", "money"])


def loss_exhibits(result: Result) -> dict[str, pd.DataFrame]:
    """The chance of exceeding each loss, and the budget of the VaR's uncertainty."""
    if result.loss is None or result.plug_in is None:
        return {}
    chances = np.geomspace(0.2, 2e-4, 91)
    curves = {"pooled": result.loss.distribution, "plug_in": result.plug_in.distribution}
    losses = {name: [each.quantile(chance) for chance in chances] for name, each in curves.items()}
    case = result.case
    is_fitted = {
        "pd": ((case.pds["figure"] != STATED_PD) & (case.pds["sd"] > 0)).any(),
        "correlation": case.correlations[0].source == "history",
        "lgd": False,
    }
    rows = [
        (VAR, _SOURCES[key], "fitted" if is_fitted[key] else "believed", share, error, narrowed(share))
        for key, (share, error) in uncertainty_shares(result.loss.model, result.loss.plan).items()
    ]
    budget = pd.DataFrame(rows, columns=["figure", "block", "source", "share", "share_error", "width_with_4x_data"])
    return {
        "loss_curve": pd.DataFrame({"chance": chances, **losses}),
        "budget": budget.assign(scale="plain").sort_values("share", ascending=False),
    }
