"""Checks on a simulation of orders: its weights, its range, and the anchor that it starts from."""

from __future__ import annotations

import math

import numpy as np
from scipy.special import ndtr, pdtr, pdtrc

from firmrisk.data.parameters import Array
from firmrisk.data.results import Check, grade
from firmrisk.models.precision import NEGLIGIBLE_PD
from firmrisk.simulate.orders.balance import closing_proceeds
from firmrisk.simulate.orders.paths.engine import Simulator, Tally
from firmrisk.simulate.orders.paths.kernel import DEFAULTED, HITS, RUNAWAY, SQUARE
from firmrisk.simulate.orders.paths.resolve import draw_error, relative_error, weighty_draws

FEW_WEIGHTS, TOO_FEW_WEIGHTS = 500.0, 5.0
DISAGREE, CONTRADICT = 1e-3, 1e-6
SOME_DRAWS, MOST_DRAWS = 0.05, 0.5
NOISY_DRAW = 0.6


def weights_check(name: str, tally: Tally) -> Check:
    """Kish's effective number of defaulted paths, (sum w)^2 / sum w^2. Where it is small, `mcse` is unreliable."""
    total, squares = tally.by_lane[:, :, DEFAULTED].sum(), tally.totals[:, SQUARE].sum()
    effective = total**2 / squares if squares else 0.0
    hits = int(tally.totals[:, HITS].sum())
    unusable = effective < TOO_FEW_WEIGHTS and total / tally.paths > NEGLIGIBLE_PD
    message = (
        f"{hits:,} of {tally.paths:,} paths, drawn by importance sampling, crossed the barrier. With their "
        f"weights they count as {effective:,.0f} plain crossings."
    )
    advice = "Raise run.paths. With so few, the Monte Carlo error may be larger than it appears."
    verdict = grade(warn=effective < FEW_WEIGHTS, fail=unusable)
    return Check(f"{name}.weights", verdict, message, effective, FEW_WEIGHTS, advice, "computation")


def interval_check(name: str, simulator: Simulator, tally: Tally) -> Check | None:
    """Is each draw's own PD resolved well enough for the noise to be cleared from the interval?"""
    if len(tally.totals) == 1 or not tally.totals[:, HITS].any():
        return None
    batches = tally.batches(DEFAULTED)
    weighty = weighty_draws(simulator, batches)
    error, unseen = draw_error(batches[weighty]), np.mean(tally.totals[weighty, HITS] == 0)
    message = (
        f"With {tally.paths_per_draw:,} paths for each draw, a draw's own PD has a Monte Carlo error of {error:.0%} "
        f"at the median, and {unseen:.0%} of draws saw no crossing. The interval is cleared of this noise."
    )
    if not weighty.all():
        message += f" That leaves out the {np.mean(~weighty):.0%} of draws whose PD is under a tenth of the mean."
    advice = "The mean stands, but the median and the lower end may be too low. Raise run.paths."
    return Check(f"{name}.interval", grade(warn=error > NOISY_DRAW), message, error, NOISY_DRAW, advice, "computation")


def plain_check(name: str, tilted: Tally, plain: Tally) -> Check:
    """Do independent paths with no importance sampling agree with the weighted estimate?"""
    estimate, rough = tilted.batches(DEFAULTED), plain.batches(DEFAULTED)
    seen, expected = int(plain.totals[:, HITS].sum()), estimate.mean() * plain.paths
    if weighted := plain.totals[:, SQUARE].sum() != seen:  # Paths conditioned on a customer's default.
        variance = sum(each.var(axis=1, ddof=1).mean() / each.size for each in (estimate, rough))
        chance = 2 * ndtr(-abs(estimate.mean() - rough.mean()) / math.sqrt(variance)) if seen > 100 else 1.0
    else:  # A Poisson test, which gives the estimate two of its own standard errors.
        slack = 2 * min(relative_error(estimate), 0.5)
        too_many = pdtrc(seen - 1, expected * (1 + slack)) if seen else 1.0
        chance = min(2 * pdtr(seen, expected * (1 - slack)), 2 * too_many, 1.0)
        chance = chance if expected else max(chance, float(seen < 3))
    found = f"{rough.mean() * plain.paths:,.0f}" if weighted else f"{seen:,}"
    message = (
        f"Of {plain.paths:,} further plain paths, {found} crossed the barrier, where the estimate leads one to "
        f"expect {expected:,.{0 if expected > 100 else 1}f}."
    )
    if not seen:
        message += f" That alone puts the PD below {3 / plain.paths:.0e}, with 95% confidence."
    advice = "Importance sampling may miss a way of defaulting. Raise run.paths until the two agree."
    verdict = grade(warn=chance < DISAGREE, fail=chance < CONTRADICT)
    return Check(f"{name}.plain_paths", verdict, message, float(chance), DISAGREE, advice, "computation")


def sampling_checks(name: str, simulator: Simulator, tilted: Tally, plain: Tally) -> list[Check]:
    """The three checks above, unless the PD is exactly 0."""
    if simulator.cannot_cross:
        message = (
            "The barrier cannot be crossed within the horizon: even with no orders at all, the closure value and the "
            "other assets cover the liabilities and the fixed costs. That does not make a default impossible."
        )
        return [Check(f"{name}.out_of_reach", "pass", message, question="computation")]
    found = (weights_check(name, tilted), interval_check(name, simulator, tilted), plain_check(name, tilted, plain))
    return [check for check in found if check is not None]


def range_checks(simulator: Simulator, tally: Tally) -> list[Check]:
    """Were explosive draws held within the range of floating-point numbers?"""
    draws, paths = float(simulator.opening.clipped.mean()), tally.totals[:, RUNAWAY].sum() / tally.paths
    share = max(draws, paths)
    message = (
        f"Orders explode: in {_share(draws)} of draws the expected orders, and on {_share(paths)} of paths the "
        "simulated ones, grew beyond 1e15 times today's and may have been held at a ceiling. The means of money "
        "figures mean nothing."
    )
    verdict, advice = grade(warn=True, fail=share > SOME_DRAWS), 'Quote medians, and prefer amounts = "auto".'
    return [Check("orders.range", verdict, message, share, SOME_DRAWS, advice, "computation")] if share else []


def anchor_checks(simulator: Simulator) -> list[Check]:
    """Is the business worth its book value? Most real firms' posteriors reach below it, which is only remarked."""
    firm, value, checks = simulator.model.firm, simulator.opening.anchor, []
    below, negative = float(np.mean(value < firm.business_assets)), float(np.mean(value < 0))

    if below > SOME_DRAWS:
        losing = f" It is negative{_in_draws(negative)}: the firm loses money." if negative > SOME_DRAWS else ""
        remedy = "If they are right, the book value may be impaired and the PD too low."
        if "book_ratio" in simulator.model.conventions:
            effect = (
                "The paper's ratio of book to present value then magnifies every change, and reverses it below zero."
            )
        elif firm.closure_value is None:
            effect = "The asset value still starts from book value, and changes in present value count one for one."
        else:
            effect = (
                "The business is then valued at that present value, or at its closure value of about "
                f"{_rounded(closing_proceeds(firm))} if that is more."
            )
            remedy = "If they are right, look for an impairment that the accounts do not yet show."
        message = (
            f"The present value of profits is below business_assets{_in_draws(below)}. Its median is "
            f"{_rounded(value)}, against {_rounded(firm.business_assets)}.{losing} {effect}"
        )
        verdict = grade(warn=below > MOST_DRAWS or "book_ratio" in simulator.model.conventions)
        advice = f"Check the costs. {remedy}"
        checks.append(Check("orders.anchor", verdict, message, below, MOST_DRAWS, advice, "assumptions"))
    return checks + opening_checks("orders", simulator)


def opening_checks(name: str, simulator: Simulator) -> list[Check]:
    """Is the firm solvent in month 0? Where the accounts themselves say no, a check on the inputs has told so."""
    firm = simulator.model.firm
    sound = firm.business_assets + firm.other_assets >= firm.liabilities
    insolvent = float(np.mean(sound & (simulator.opening.asset_value < firm.liabilities)))
    message = (
        f"Revalued from the ledger, the assets are {_rounded(simulator.opening.asset_value)} at the median, against "
        f"liabilities of {_rounded(firm.liabilities)}. They are already below the liabilities{_in_draws(insolvent)}. "
        "The firm then crosses the barrier in month 1, unless that month makes up the difference."
    )
    advice = "Unless this is a stress, check the costs and that the ledger is complete, and ask for newer accounts."
    check = Check(f"{name}.opening_value", "warn", message, insolvent, SOME_DRAWS, advice, "assumptions")
    return [check] if insolvent > SOME_DRAWS else []


def _share(share: float) -> str:
    return f"{share:.1%}" if share < 0.1 else f"{share:.0%}"


def _rounded(draws: Array) -> str:
    return f"{float(f'{np.median(draws):.3g}'):,.10g}"


def _in_draws(share: float) -> str:
    return "" if share == 1 else f" in {min(share, 0.99):.0%} of draws"
