"""A PyMC model's densities: the posterior for the sampler, and the likelihood and the priors at given draws."""

from __future__ import annotations

import functools
import logging
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from firmrisk.data.parameters import Array, Draws
from firmrisk.inference import graphs
from firmrisk.inference.libraries import load, pm, pt, pytensor

if TYPE_CHECKING:
    from firmrisk.inference.machine_code import Function


@functools.cache
def warn_of_fallback(cause: str) -> None:
    """Say, once for each cause, that `machine_code` failed."""
    logging.getLogger("firmrisk").warning(
        f"The stored compiled code cannot be used ({cause}), so each model is compiled afresh. That is slower, and "
        "the figures are the same within their Monte Carlo error. Installing firmrisk in a new environment gives the "
        "versions of nutpie and Numba that it was tested with."
    )


@dataclass(frozen=True)
class Posterior:
    """The log posterior and its gradient, over the free variables made unconstrained and laid end to end."""

    model: Any
    start: Mapping[str, Array]
    density: Function

    @property
    def centre(self) -> Array:
        """The model's starting point."""
        return np.concatenate([np.ravel(each) for each in self.start.values()])

    def draws(self, points: Array) -> dict[str, Array]:
        """Every variable of the model, from ``(draw, unconstrained)`` points."""
        ends = np.cumsum([each.size for each in self.start.values()])
        parts = zip(self.model.value_vars, self.start.values(), np.split(points, ends[:-1], axis=1), strict=True)
        values = {variable: part.reshape(len(points), *start.shape) for variable, start, part in parts}
        wanted = [*self.model.free_RVs, *self.model.deterministics]
        with graphs.interpreted():
            found = graphs.at_draws(self.model.replace_rvs_by_values(wanted), values)
        return {variable.name: draws for variable, draws in zip(wanted, found, strict=True)}


def posterior(model: Any) -> Posterior:
    """Compile a model's posterior, or load it."""
    from firmrisk.inference import machine_code

    with graphs.interpreted():
        point = model.initial_point(0)
        start = {each.name: np.asarray(point[each.name], dtype=np.float64) for each in model.value_vars}
        logp = _with_factorials_computed(model.logp(), model.value_vars)

        def with_gradient() -> tuple[Any, Any]:
            stable = pytensor.graph.rewrite_graph(
                logp, include=("canonicalize", "stabilize", "local_remove_check_parameter"), clone=False
            )
            slopes = pytensor.grad(stable, model.value_vars, disconnected_inputs="ignore")
            return stable, pt.concatenate([each.ravel() for each in slopes])

        length = sum(each.size for each in start.values())
        density = machine_code.function("gradient", model.value_vars, [logp], with_gradient, [*start.values()], length)
    return Posterior(model, start, density)


def _with_factorials_computed(logp: Any, parameters: list[Any]) -> Any:
    """The density with each log-gamma of the data alone computed once, and not at every step of the sampler."""
    ancestors = pytensor.graph.traversal.ancestors
    fixed = [
        each
        for each in ancestors([logp])
        if each.owner and each.owner.op == pt.gammaln and each.ndim and set(parameters).isdisjoint(ancestors([each]))
    ]
    values = {each: pytensor.shared(each.eval(), shape=each.type.shape) for each in fixed}
    return pytensor.graph.graph_replace(logp, values, strict=False) if values else logp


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
            densities[variable.name] = graphs.at_draws([pm.logp(variable, value).sum()], {value: draws[variable.name]})[
                0
            ]
    return densities
