"""A case's figures, and for the base case each firm's part in them."""

from __future__ import annotations

from dataclasses import astuple, dataclass, field, replace

import numpy as np
import pandas as pd

from firmrisk.data.parameters import Array
from firmrisk.data.results import REAL_WORLD, Figure, Meaning
from firmrisk.simulate.book.attribution import uncertainty_shares
from firmrisk.simulate.book.draws import FIRM_DRAWS
from firmrisk.simulate.book.model import irb_capital, lifetime_pd
from firmrisk.simulate.book.sampling import plan_for
from firmrisk.simulate.book.tail import PRECISION, TAILS, Loss, simulate_like, simulate_loss
from firmrisk.simulate.book.totals import totals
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
        """Every figure."""
        return {name: _summary(each, interval) for name, each in self.estimates.items()}

    def differences(self, base: Result, paired_errors: pd.DataFrame, interval: float) -> dict[str, Figure]:
        """The change in each figure that means the same as in ``base``, draw by draw.

        ``paired_errors`` are the rows of `Book.figures` in which firms give the error of their own change.
        """
        before, after = base.case.pds, self.case.pds
        paired = after[["figure"]].reset_index().merge(paired_errors, "left", ["number", "figure"])["mcse"]
        unpaired = ((before["mcse"] + after["mcse"]) * (before["mean"] != after["mean"])).to_numpy()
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
    if len(estimate.values) == 1:  # With one draw, `summarise` passes over the shared error.
        return replace(figure, mcse=float(np.hypot(figure.mcse or 0, estimate.shared_error)))
    return figure


def evaluate(case: Case, money: str, precision: float | None, base: Result | None = None) -> Result:
    """The figures of the base case, or of a scenario on the random numbers of ``base``."""
    draws, firm_of = range(min(case.draws, FIRM_DRAWS)), case.firm_of
    has_loss = case.loans["exposure"].notna().any() and not case.obstacles(money) and (base is None or base.loss)
    sums, years = totals(case.loans), 1 + case.later_plug_ins.shape[1]
    values, lifetime = np.zeros((len(sums), len(draws))), np.zeros(len(draws))
    mean_first_year, mean_lifetime = np.zeros((2, len(firm_of)))
    for draw in draws:
        hazards, lgd = case.hazards_at(draw, years)[firm_of], case.lgd_at(draw)
        values[:, draw] = [total.of(hazards[:, 0], lgd) for total in sums.values()]
        if has_loss:
            pds = lifetime_pd(hazards, case.maturity)
            lifetime[draw] = (pds * case.exposure * lgd).sum()
            mean_first_year += hazards[:, 0]
            mean_lifetime += pds
    pds, errors, points = (
        case.mean_pd[firm_of],
        case.pds["mcse"].fillna(0).to_numpy()[firm_of],
        case.plug_in_pd[firm_of],
    )
    estimates = {
        name: _with_mean(total.meaning, drawn, *(total.of(each, case.lgd) for each in (pds, errors, points)))
        for (name, total), drawn in zip(sums.items(), values, strict=True)
    }
    at_stake = case.exposure * case.lgd
    by_firm = {"expected_loss": case.by_firm(at_stake * pds)}
    if not has_loss:
        return Result(case, estimates, by_firm)

    # The first year's mean is known, so the draws need give only the ratio of the whole life's PD to it.
    ratio = np.divide(mean_lifetime, mean_first_year, out=case.maturity.copy(), where=mean_first_year > 0)
    by_firm["lifetime_expected_loss"] = case.by_firm(at_stake * np.minimum(pds * ratio, 1))
    by_firm["irb_capital"] = case.by_firm(case.exposure * irb_capital(pds, case.lgd, case.maturity))
    mean, first_year = by_firm["lifetime_expected_loss"].sum(), values[0]
    error = error_of_mean(Estimate(_LIFETIME, lifetime - first_year * lifetime.sum() / (first_year.sum() or 1)))
    point = (at_stake * lifetime_pd(case.plug_in_hazards()[firm_of], case.maturity)).sum()
    error = float(np.hypot(error, (at_stake * errors * ratio).sum()))
    estimates[LIFETIME] = _with_mean(_LIFETIME, lifetime, mean, error, point)
    point = (case.exposure * irb_capital(points, case.lgd, case.maturity)).sum()
    estimates["portfolio.irb_capital"] = Estimate(_CAPITAL, by_firm["irb_capital"].sum(keepdims=True), point)
    tail, loss, plug_in = _tail(case, precision, base)
    return Result(case, tail | estimates, by_firm, loss, plug_in)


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
        plug_in = loss if model.draws == 1 else simulate_loss(model.at(point), loss.plan, precision or PRECISION / 2)
    estimates = loss.estimates()
    points = estimates if plug_in is loss else plug_in.estimates()
    found = {
        f"portfolio.{name}": replace(
            estimates[name],
            meaning=Meaning(label, "money", headline=True),
            plug_in=float(points[name].central.by_draw.mean()),
        )
        for name, label in _LABELS.items()
    }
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
    fitted = {
        "pd": (case.pds["figure"] != "stated.pd") & (case.pds["sd"] > 0),
        "correlation": case.correlations[0].source == "history",
    }
    budget = [
        {
            "figure": VAR,
            "block": _SOURCES[source],
            "source": "fitted" if np.any(fitted.get(source, False)) else "believed",
            "share": share,
            "share_error": error,
            "width_with_4x_data": np.sqrt(1 - 0.75 * share),
            "scale": "plain",
        }
        for source, (share, error) in uncertainty_shares(result.loss.model, result.loss.plan).items()
    ]
    found = {"loss_curve": pd.DataFrame({"chance": chances, **losses})}
    return found | ({"budget": pd.DataFrame(budget).sort_values("share", ascending=False)} if budget else {})
