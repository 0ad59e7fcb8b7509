"""The priors of fragility curves: a first median, the gaps between log medians, and beta, for each class."""

from __future__ import annotations

from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass, replace
from itertools import pairwise
from typing import Any, Self

import numpy as np

from firmrisk.data.parameters import Array
from firmrisk.data.study.schema import expected
from firmrisk.data.vetted.fragility import Curves, Survey
from firmrisk.inference.libraries import pm, pt
from firmrisk.inference.priors import POSITIVE, Declaration, Prior, lognormal

PARTS = {"median_1": "first median", "gaps": "gaps between log medians", "beta": "beta"}
VAGUE_SD = (1.5, 0.8, 0.7)
"""With no catalogue: the prior SD of the logarithm of each part."""
VAGUE_GAP = VAGUE_BETA = 0.5
CATALOGUE_SHAPE = 0.75
"""The prior SD of a catalogue's log gaps and log beta, over that of its log median."""
CLASS_SD, CLASS_SD_SPREAD = (0.5, 0.25, 0.2), 0.4
"""The median of each part's SD between classes, and the SD of that SD's logarithm."""

Variable = Callable[[str, Prior, tuple[str, ...]], Any]
"""Makes a named variable with a prior and dimensions: one of a PyMC model, or a draw in NumPy."""


@dataclass(frozen=True)
class CurvePriors:
    """A study may replace the prior of any figure: ``beta`` or ``median_2``, of every class or of one."""

    key: str
    classes: tuple[str, ...]
    pooled: bool
    catalogue: bool
    first_median: float
    gaps: Array
    beta: float
    log_sds: tuple[float, ...]

    @classmethod
    def of(cls, curves: Curves, survey: Survey) -> Self:
        """The catalogue's curves, or else priors that are vague about the intensities observed."""
        layout = (curves.key, curves.classes, len(curves.classes) > 1 and curves.spec.pooled)
        if stated := curves.spec.stated:
            medians, betas = (np.log([expected(each) for each in part]) for part in stated)
            log_sds = tuple(curves.spec.catalogue_sd * each for each in (1, CATALOGUE_SHAPE, CATALOGUE_SHAPE))
            return cls(*layout, True, np.exp(medians[0]), np.diff(medians), np.exp(betas.mean()), log_sds)
        typical = np.exp(np.average(survey.log_intensity, weights=survey.count))
        return cls(*layout, False, typical, np.full(curves.states - 1, VAGUE_GAP), VAGUE_BETA, VAGUE_SD)

    @property
    def states(self) -> int:
        return len(self.gaps) + 1

    @property
    def defaults(self) -> dict[str, Prior]:
        """The prior of each part: of each class, or where they are pooled, of a typical class."""
        centres: tuple[Array | float, ...] = (self.first_median, self.gaps, self.beta)
        priors = zip(PARTS, centres, self.log_sds, strict=True)
        return {part: lognormal(centre, sd) for part, centre, sd in priors if np.size(centre)}

    def declarations(self, name: str) -> list[Declaration]:
        """Those of the figures, and of the parts behind them."""
        defaults, found = self.defaults, []
        for part, prior in defaults.items():
            dims: tuple[str, ...] = ("gap",) if part == "gaps" else ()
            if self.pooled:
                typical = f"{name}: {PARTS[part]} of a typical class"
                between = f"{name}: log SD of the classes' {PARTS[part]}"
                spread = lognormal(CLASS_SD[list(PARTS).index(part)], CLASS_SD_SPREAD)
                found.append(Declaration(f"{self.key}.typical_{part}", typical, prior, POSITIVE, dims, True))
                found.append(Declaration(f"{self.key}.class_sd_{part}", between, spread, POSITIVE, (), True))
            elif part == "gaps":
                dims = ("class", "gap") if self.classes else dims
                found.append(Declaration(f"{self.key}.gaps", f"{name}: {PARTS[part]}", prior, POSITIVE, dims, True))
        first, beta = defaults["median_1"], defaults["beta"]
        if self.pooled:
            first, beta = (replace(each, text="lognormal about a typical class's") for each in (first, beta))
        later = replace(first, text="the median before, times the exponential of a gap")
        for key, title in [(self.key, name), *((f"{self.key}.{each}", f"{name} {each}") for each in self.classes)]:
            for state in range(1, self.states + 1):
                label, prior = f"{title}: median of damage state {state}", first if state == 1 else later
                found.append(Declaration(f"{key}.median_{state}", label, prior, POSITIVE, (), True))
            found.append(Declaration(f"{key}.beta", f"{title}: beta", beta, POSITIVE, (), key != self.key))
        return found

    def in_pymc(self, priors: Mapping[str, Prior], replaced: Collection[str], error: Any = None) -> tuple[Any, Any]:
        """Add the curves to the current model. Returns the log medians, ``(class, state)``, and each class's beta.

        Given the variance of an ``error`` in the intensity, the gaps have the same prior, but are sampled in units of
        the spread ``sqrt(beta^2 + error)``. The data fix them closely in those units. In their own, they lie on a
        curved ridge where beta and the error trade off.
        """

        def about(name: str, typical: Any, sd: Any, dims: tuple[str, ...]) -> Any:
            if error is None or not name.endswith("gaps"):
                return pm.LogNormal(name, pt.log(typical), sd, dims=dims)
            beta = pm.modelcontext(None)["class_beta" if self.classes else f"{self.key}.beta"]
            log_spread = pt.log(beta**2 + error)[..., None] / 2
            relative = pm.Normal(f"{name}_z", pt.log(typical) - log_spread, sd, dims=dims)
            return pm.Deterministic(name, pt.exp(relative + log_spread), dims=dims)

        def variable(name: str, prior: Prior, dims: tuple[str, ...]) -> Any:
            if error is not None and name == f"{self.key}.gaps" and name not in replaced:
                return about(name, pm.Data("usual_gaps", self.gaps), pm.Data("gap_sd", self.log_sds[1]), dims)
            return prior.variable(name, dims=dims or None)

        return self._curves(priors, replaced, variable, about, pt)

    def draw(
        self, priors: Mapping[str, Prior], replaced: Collection[str], rng: np.random.Generator
    ) -> tuple[Array, Array, dict[str, Array]]:
        """One draw of the same in NumPy, and the free variables that gave it."""
        sizes, truth = {"class": len(self.classes), "gap": len(self.gaps)}, {}

        def variable(name: str, prior: Prior, dims: tuple[str, ...]) -> Array:
            truth[name] = prior.draw(rng, (1, *(sizes[dim] for dim in dims)))
            return np.asarray(truth[name][0])

        def about(name: str, typical: Array, sd: Array, dims: tuple[str, ...]) -> Array:
            return variable(name, lognormal(typical, sd), dims)

        return *self._curves(priors, replaced, variable, about, np), truth

    def _curves(
        self, priors: Mapping[str, Prior], replaced: Collection[str], variable: Variable, about: Any, xp: Any
    ) -> tuple[Any, Any]:
        """``xp`` is NumPy or PyTensor, and ``about`` makes a lognormal variable about another."""

        def declared(name: str, *dims: str) -> Any:
            return variable(f"{self.key}.{name}", priors[f"{self.key}.{name}"], dims)

        def stated(part: str, *names: str) -> Prior | None:
            keys = [*(f"{self.key}.{name}.{part}" for name in names), f"{self.key}.{part}"]
            return next((priors[key] for key in keys if key in replaced), None)

        def by_class(part: str, *dims: str) -> Any:
            if self.pooled:
                typical, between = declared(f"typical_{part}", *dims), declared(f"class_sd_{part}")
                return about(f"class_{part}", typical, between, ("class", *dims))
            if dims:
                return declared(part, "class", *dims)
            return variable(f"class_{part}", self.defaults[part], ("class",))

        states = range(1, self.states + 1)
        if not self.classes:
            beta = declared("beta")
            gaps = declared("gaps", "gap") if len(self.gaps) else xp.zeros(0)
            anchors = {k: declared(f"median_{k}") for k in [k for k in states if stated(f"median_{k}")] or [1]}
            return _through(anchors, gaps, xp)[None], beta[None]
        first, beta = by_class("median_1"), by_class("beta")
        gaps = by_class("gaps", "gap") if len(self.gaps) else xp.zeros((beta.shape[0], 0))
        log_medians = xp.cumsum(xp.concatenate([xp.log(first)[:, None], gaps], axis=1), axis=1)
        for at, name in enumerate(self.classes):  # A figure with a prior of its own leaves the pool.
            key, here = f"{self.key}.{name}", np.arange(len(self.classes)) == at
            own = {
                k: variable(f"{key}.median_{k}", prior, ()) for k in states if (prior := stated(f"median_{k}", name))
            }
            if own:
                log_medians = xp.where(here[:, None], _through(own, gaps[at], xp), log_medians)
            if prior := stated("beta", name):
                beta = xp.where(here, variable(f"{key}.beta", prior, ()), beta)
        return log_medians, beta


def _through(medians: Mapping[int, Any], gaps: Any, xp: Any) -> Any:
    """The log medians of all states, given those of some.

    The others follow by the gaps, which are stretched to fit between two given ones. Of two given medians that are
    out of order, the later is raised.
    """
    places = xp.cumsum(xp.concatenate([xp.zeros(1), gaps]))
    found = xp.log(medians[min(medians)]) + places - places[min(medians) - 1]
    for low, high in pairwise(medians):
        width, rise = places[high - 1] - places[low - 1], xp.maximum(xp.log(medians[high]) - found[low - 1], 1e-9)
        found = found + (rise - width) * xp.clip((places - places[low - 1]) / width, 0, 1)
    return found
