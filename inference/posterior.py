"""A PyMC model's log posterior and its gradient, as the machine code that the sampler runs on."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from firmrisk.data.parameters import Array
from firmrisk.inference import graphs, machine_code
from firmrisk.inference.libraries import pt, pytensor


@dataclass(frozen=True)
class Posterior:
    """The log posterior and its gradient, over the free variables made unconstrained and laid end to end."""

    model: Any
    start: Mapping[str, Array]
    density: machine_code.Function

    @property
    def centre(self) -> Array:
        """The model's starting point."""
        return np.concatenate([np.ravel(each) for each in self.start.values()])

    def initial_point(self, chain_seed: int) -> Array:
        """Where a chain starts: within 1 of the `centre`."""
        return np.asarray(self.centre + np.random.default_rng(chain_seed).uniform(-1, 1, self.density.length))

    def draws(self, points: Array) -> dict[str, Array]:
        """Every variable of the model, from ``(draw, unconstrained)`` points."""
        ends = np.cumsum([each.size for each in self.start.values()])
        parts = zip(self.model.value_vars, self.start.values(), np.split(points, ends[:-1], axis=1), strict=True)
        values = {variable: part.reshape(len(points), *start.shape) for variable, start, part in parts}
        wanted = [*self.model.free_RVs, *self.model.deterministics]
        with graphs.interpreted():
            found = graphs.at_draws(self.model.replace_rvs_by_values(wanted), values)
        return {variable.name: draws for variable, draws in zip(wanted, found, strict=True)}


def compiled_posterior(model: Any) -> Posterior:
    """Compile a model's posterior, or load it."""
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
