"""Which blocks an order study fits, and how `auto` arrives at its weights."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np

from firmrisk.data.inputs.orders.book import Book
from firmrisk.data.inputs.orders.features import ARRIVAL_FEATURES, PAPER_SPANS
from firmrisk.data.inputs.orders.inputs import OrdersInputs
from firmrisk.data.inputs.orders.laws import AMOUNTS, USES_PAPER, level_law, paper_law
from firmrisk.data.parameters import Array, Parameter, Parameters, draw_count, fitted, spread_over, stream, take
from firmrisk.inference.block import Block, Fit
from firmrisk.inference.orders import selection, weighing
from firmrisk.inference.orders.amounts import large_thresholds, level_design, paper_block
from firmrisk.inference.orders.arrivals import arrival_block
from firmrisk.inference.orders.conjugate import level_parameters, rest_parameters
from firmrisk.inference.orders.costs import cost_block
from firmrisk.inference.orders.default_rates import default_rate_block
from firmrisk.inference.orders.loadings import loading_block
from firmrisk.inference.orders.prediction import expected_year
from firmrisk.models.fitter import Fitter

Sample = Callable[[Block], Fit]


def fit_all(inputs: OrdersInputs, fitter: Fitter) -> dict[str, Parameter]:
    """Every parameter that the study leaves to the data."""
    found = {} if inputs.fixed is not None else fit_orders(inputs, fitter)
    credit, section = inputs.credit, inputs.section
    if credit.counts is not None:
        found |= fitter.fit(default_rate_block(credit.counts, credit.scale)).parameters
    if credit.returns is not None:
        found |= fitter.fit(loading_block(credit.returns)).parameters
    if inputs.accounts.periods is not None and None in (section.variable_cost, section.fixed_cost):
        found |= fitter.fit(cost_block(inputs.accounts.periods)).parameters
    return found


def fit_orders(inputs: OrdersInputs, fitter: Fitter) -> dict[str, Parameter]:
    """Arrivals and amounts."""
    book, section, seed = inputs.book, inputs.section, fitter.run.seed
    found = fitter.fit(arrival_block(book, arrival_features(inputs, fitter), inputs.silent)).parameters
    if section.amounts == "paper":
        return found | fit_paper(book, amount_features(inputs, fitter), fitter.fit, seed)
    found |= fit_level(book, fitter.fit, seed)
    return found if section.amounts == "level" else found | _weighed_paper(inputs, found, fitter)


def amount_features(inputs: OrdersInputs, fitter: Fitter) -> tuple[str, ...]:
    """As the study states them, or else as LOO chooses."""
    if inputs.section.amount_features != "loo":
        return inputs.section.amount_features
    return selection.forwards(partial(selection.amount_loo, inputs.book, fitter.trial), tuple(PAPER_SPANS), most=3)


def arrival_features(inputs: OrdersInputs, fitter: Fitter) -> tuple[str, ...]:
    """As the study states them, or else as LOO chooses."""
    if inputs.section.arrival_features != "loo":
        return inputs.section.arrival_features
    score = partial(selection.arrival_loo, inputs.book, inputs.silent, fitter.trial)
    return selection.forwards(score, ARRIVAL_FEATURES, most=1)


def fit_paper(book: Book, features: tuple[str, ...], sample: Sample, seed: int) -> dict[str, Parameter]:
    """The paper's model of amounts, with its summed rest."""
    regression = sample(paper_block(book, features)).parameters
    return regression | rest_parameters(book, stream(seed, "orders.rest"), draw_count(regression))


def fit_level(book: Book, sample: Sample, seed: int) -> dict[str, Parameter]:
    """The level model of amounts."""
    design = level_design(book)
    return level_parameters(design, book, sample(design.block).parameters, stream(seed, "orders.level"))


def held_out_advantage(book: Book, features: tuple[str, ...], fitter: Fitter) -> Array:
    """For each of the last months, the paper's log score less the level model's, both fitted without them."""
    held = weighing.held_out_months(book)
    if not held:
        return np.zeros(0)
    before, seed = book.first(len(book.months) - held), fitter.run.seed
    paper = paper_law(fit_paper(before, features, fitter.trial, seed), book)
    level = level_law(fit_level(before, fitter.trial, seed), book, as_fitted=True)
    scores = [weighing.monthly_scores(law, book, held, large_thresholds(before)) for law in (paper, level)]
    return scores[0] - scores[1]


def _weighed_paper(inputs: OrdersInputs, level: Parameters, fitter: Fitter) -> dict[str, Parameter]:
    """The paper's model and its weight. With no weight a short fit serves, to be shown and compared."""
    book, features, seed = inputs.book, amount_features(inputs, fitter), fitter.run.seed
    advantage = held_out_advantage(book, features, fitter)
    weight = weighing.paper_weight(advantage, stream(seed, USES_PAPER)) if len(advantage) else 0.0
    reason = (
        f"fitted without the last {len(advantage)} months, the paper's model scores {advantage.sum():+.1f} "
        "against the level model in log predictive density"
        if len(advantage)
        else "the ledger is too short to hold months out, so the level model is used"
    )
    ceiling = weighing.MOST_MEAN_RATIO * expected_year(
        level_law(take(level, spread_over(fitter.count, 500)), book), book
    )
    for sample in (fitter.trial, fitter.fit):
        paper = fit_paper(book, features, sample, seed)
        if weight and expected_year(paper_law(paper, book), book) > ceiling:
            weight = 0.0
            reason += f", but expects over {weighing.MOST_MEAN_RATIO:g} times the level model's orders"
        if not weight:
            repeated = take(paper, np.arange(fitter.count) * draw_count(paper) // fitter.count)
            paper = {name: replace(p, prior=f"{p.prior}; a short fit, with no weight") for name, p in repeated.items()}
            break
    return paper | {USES_PAPER: fitted(weighing.mixed_draws(weight, fitter.count), AMOUNTS, reason, internal=True)}
