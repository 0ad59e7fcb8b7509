"""A PyMC model at given draws: its deterministic variables, its likelihood and its priors."""

from __future__ import annotations

import functools
import logging
from collections.abc import Callable
from typing import Any

import numpy as np

from firmrisk.data.parameters import Array, Draws
from firmrisk.inference import graphs
from firmrisk.inference.libraries import load, pm, pt, pytensor


@functools.cache
def warn_of_fallback(cause: str) -> None:
    """Say, once for each cause, that `machine_code` failed."""
    logging.getLogger("firmrisk").warning(
        f"The stored compiled code cannot be used ({cause}), so each model is compiled afresh. That is slower, and "
        "the figures are the same within their Monte Carlo error. Installing firmrisk in a new environment gives the "
        "versions of nutpie and Numba that it was tested with."
    )


def completed(model: Any, draws: Draws) -> dict[str, Array]:
    """Draws of the free variables, with the deterministic variables that follow from them."""
    free = {variable: draws[variable.name] for variable in model.free_RVs}
    derived = graphs.at_draws(model.deterministics, free) if model.deterministics else []
    return {
        variable.name: each
        for variable, each in zip([*free, *model.deterministics], [*free.values(), *derived], strict=True)
    }


def pointwise_likelihood(build: Callable[[], Any]) -> Callable[[Draws], Array]:
    """A function from draws of the free variables to the log likelihood, as ``(draw, observation)``."""
    with graphs.interpreted():
        model = build()
        inputs = {variable: variable.type() for variable in model.free_RVs}
        values = inputs | {variable: model.rvs_to_values[variable] for variable in model.observed_RVs}
        terms = [pm.logp(variable, values[variable]) for variable in model.observed_RVs]
        terms = load("pymc.logprob.utils").replace_rvs_by_values(terms, rvs_to_values=values)
        pointwise = pt.concatenate([each.ravel() for each in terms])
        axes = {each: each.ndim - getattr(each.owner.op, "ndim_supp", 0) for each in model.observed_RVs}
        length = sum(int(np.prod(values[each].eval().shape[:count])) for each, count in axes.items())

    def evaluate(draws: Draws) -> Array:
        columns = [draws[variable.name] for variable in inputs]
        try:
            from firmrisk.inference import machine_code

            example = [np.asarray(each[0]) for each in columns]
            function = machine_code.function(
                "likelihood", [*inputs.values()], [pointwise], lambda: (pointwise.sum(), pointwise), example, length
            )
        except Exception as error:
            warn_of_fallback(repr(error))
            return graphs.at_draws([pointwise], dict(zip(inputs.values(), columns, strict=True)))[0]
        points = np.concatenate([each.reshape(len(each), -1) for each in columns], axis=1)
        return np.array([function(point)[1] for point in points])

    return evaluate


def log_priors(model: Any, draws: Draws) -> dict[str, Array]:
    """The log density, at each draw, of each prior that depends on no other parameter."""
    densities = {}
    with graphs.interpreted():
        free = set(model.free_RVs)
        for variable in model.free_RVs:
            if variable.name.endswith("_z") or free & set(pytensor.graph.traversal.ancestors(variable.owner.inputs)):
                continue
            value = variable.type()
            density = pm.logp(variable, value).sum()
            densities[variable.name] = graphs.at_draws([density], {value: draws[variable.name]})[0]
    return densities
