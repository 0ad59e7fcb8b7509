"""The firm's assets as arrays, with the physical measures applied."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import special

from firmrisk.data.inputs.seismic.inputs import SeismicInputs
from firmrisk.data.inputs.seismic.survey import Curves
from firmrisk.data.parameters import Array
from firmrisk.simulate.seismic.occurrence import Draws, draws_in

Indices = NDArray[np.int64]
NEVER = 1e3
"""The log median of a damage state that an asset does not have."""


class Plant(NamedTuple):
    """Axes are ``(draw, asset, state)`` as far as each goes. States begin at the lightest damage."""

    log_medians: Array
    """Of the shaking at the asset's site, in the study's unit."""
    betas: Array
    value: Array
    ratios: Array
    ratio_scatter: Array
    """``s`` of the loss ratio ``Phi(c + s Z)``, which stays within 0 and 1."""
    ratio_centre: Array
    """``c`` of the same."""
    days: Array
    days_scatter: Array
    """By asset: the SD of the logarithm of its days."""
    site: Indices
    correlation: Array
    """``(draw, asset)``: the share of the variance of its strength that its site has in common."""
    follow_start: Indices
    """Asset ``a`` has the follow-on events from ``follow_start[a]`` up to ``follow_start[a + 1]``."""
    follow_after: Indices
    follow_chance: Array
    """``(draw, event, state)``."""
    follow_ratio: Array
    follow_days: Array
    parents: Indices
    shares: Array
    parallel: NDArray[np.bool_]
    spare_share: Array
    spare_start: Array


def curve_draws(curves: Curves, draws: Draws, group: int = 0) -> tuple[Array, Array]:
    """One class's medians and betas, each ``(draw, state)``, in the curves' own unit."""
    medians = draws[f"{curves.key}.medians"]
    medians = medians[:, group] if curves.classes else medians
    if (betas := draws.get(f"{curves.key}.betas")) is None:
        beta = draws[f"{curves.key}.beta"]
        betas = beta[:, [group]] if curves.classes else beta[:, None]
    return medians, np.broadcast_to(betas, medians.shape)


def plant(inputs: SeismicInputs, draws: Draws, *, retrofitted: bool = True) -> Plant:
    """The assets at each draw."""
    section, production, count = inputs.section, inputs.production, draws_in(draws)
    assert production is not None
    assets, zero = section.assets, np.zeros(count)
    shape = count, len(assets), max(len(asset.loss_ratios) for asset in assets)
    log_medians, betas, ratios, scatter, days = np.full(shape, NEVER), np.ones(shape), *np.zeros((3, *shape))
    events = [(at, name, event) for at, asset in enumerate(assets) for name, event in asset.follow_on.items()]
    chance, (burnt, delay) = np.zeros((count, len(events), shape[2])), np.zeros((2, count, len(events)))
    haste = draws.get("seismic.continuity_plan.downtime_factor", zero + 1)
    for at, asset in enumerate(assets):
        key, curves = f"seismic.assets.{asset.name}", inputs.curves[asset.fragility]
        own = slice(None), at, slice(curves.states)
        medians, betas[own] = curve_draws(curves, draws, curves.position(asset.building_class) or 0)
        gain = curves.factor / draws[f"{key}.amplification"]
        if retrofitted and section.retrofit and asset.name in (section.retrofit.assets or (asset.name,)):
            gain = gain * draws["seismic.retrofit.strength"]
        log_medians[own] = np.log(medians * gain[:, None])
        ratios[own] = draws[f"{key}.loss_ratios"]
        scatter[own] = _probit_scatter(ratios[own], asset.loss_cv) if asset.loss_cv else 0
        days[own] = draws.get(f"{key}.downtime_days", 0) * haste[:, None]
    for position, (at, name, _) in enumerate(events):
        key = f"seismic.assets.{assets[at].name}.follow_on.{name}"
        chance[:, position, : len(assets[at].loss_ratios)] = draws[f"{key}.probabilities"]
        burnt[:, position], delay[:, position] = draws[f"{key}.loss_ratio"], draws[f"{key}.downtime_days"] * haste
    places = {(at, name): position for position, (at, name, _) in enumerate(events)}
    site = np.array([inputs.sites.index(asset.site) for asset in assets], dtype=np.int64)
    return Plant(
        log_medians=log_medians,
        betas=betas,
        value=np.stack([draws[f"seismic.assets.{asset.name}.value"] for asset in assets], axis=1),
        ratios=ratios,
        ratio_scatter=scatter,
        ratio_centre=special.ndtri(ratios) * np.hypot(1, scatter),
        days=days,
        days_scatter=np.sqrt(np.log1p([asset.downtime_cv**2 for asset in assets])),
        site=site,
        correlation=draws["seismic.damage_correlation"][:, None] * (np.bincount(site)[site] > 1),
        follow_start=np.cumsum([0, *(len(asset.follow_on) for asset in assets)], dtype=np.int64),
        follow_after=np.array([places.get((at, event.after or ""), -1) for at, _, event in events], dtype=np.int64),
        follow_chance=chance,
        follow_ratio=burnt,
        follow_days=delay,
        parents=np.array(production.parents, dtype=np.int64),
        shares=np.array(production.shares),
        parallel=np.array(production.parallel),
        spare_share=zero + draws.get("seismic.spare_capacity.share", 0),
        spare_start=zero + draws.get("seismic.spare_capacity.start_days", 0),
    )


def _probit_scatter(ratios: Array, cv: float) -> Array:
    """The ``s`` for which ``Phi(c + s Z)`` has these means and this coefficient of variation.

    Its variance is ``r (1 - r) - 2 T(h, 1 / sqrt(1 + 2 s^2))``, with Owen's T and ``h`` the probit of the mean ``r``.
    """
    means, back = np.unique(ratios, return_inverse=True)
    target, low, high = (means * (1 - means) - (cv * means) ** 2) / 2, np.zeros(len(means)), np.ones(len(means))
    for _ in range(30):
        middle = (low + high) / 2
        over = special.owens_t(special.ndtri(means), middle) > target
        low, high = np.where(over, low, middle), np.where(over, middle, high)
    scatter = np.where((means > 0) & (means < 1), np.sqrt((high**-2.0 - 1) / 2), 0.0)
    return np.asarray(scatter[back.ravel()].reshape(ratios.shape))
