"""The firm's assets as arrays, with the physical measures applied."""

from __future__ import annotations

import numpy as np
from scipy import special

from firmrisk.data.parameters import Array, Draws
from firmrisk.data.vetted.fragility import GRID, GROUPINGS, Curves
from firmrisk.data.vetted.seismic import SeismicInputs
from firmrisk.simulate.seismic.earthquakes.occurrence import draws_in
from firmrisk.simulate.seismic.kernels.arrays import Plant

NEVER = 1e3
"""The log median of a damage state that an asset does not have."""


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
    chance, (follow_ratio, follow_days) = np.zeros((count, len(events), shape[2])), np.zeros((2, count, len(events)))
    site = np.array([inputs.sites.index(asset.site) for asset in assets], dtype=np.int64)
    correlation = np.repeat(draws["seismic.damage_correlation"][:, None], len(assets), axis=1)
    downtime_factor = draws.get("seismic.continuity_plan.downtime_factor", zero + 1)
    for at, asset in enumerate(assets):
        key, curves = f"seismic.assets.{asset.name}", inputs.curves[asset.fragility]
        own = slice(None), at, slice(curves.states)
        medians, betas[own] = curve_draws(curves, draws, curves.position(asset.building_class) or 0)
        gain = curves.factor / draws[f"{key}.amplification"]
        if retrofitted and section.retrofit and asset.name in (section.retrofit.assets or (asset.name,)):
            gain = gain * draws["seismic.retrofit.strength"]
        log_medians[own] = np.log(medians * gain[:, None])
        area_sd, event_sd = (_effect_sd(f"{curves.key}.{each}", draws, site[at], betas[:, at, 0]) for each in GROUPINGS)
        if area_sd is not None:  # The site lies in a new area.
            log_medians[own] += (area_sd * draws["seismic.site_score"][:, site[at]])[:, None]
        if event_sd is not None:  # Each earthquake is a new event.
            within, between = betas[:, at, 0] ** 2, event_sd**2
            correlation[:, at] = (correlation[:, at] * within + between) / (within + between)
            betas[own] = np.hypot(betas[own], event_sd[:, None])
        ratios[own] = draws[f"{key}.loss_ratios"]
        scatter[own] = _probit_scatter(ratios[own], asset.loss_cv) if asset.loss_cv else 0
        days[own] = draws.get(f"{key}.downtime_days", 0) * downtime_factor[:, None]
    for position, (at, name, _) in enumerate(events):
        key = f"seismic.assets.{assets[at].name}.follow_on.{name}"
        chance[:, position, : len(assets[at].loss_ratios)] = draws[f"{key}.probabilities"]
        follow_ratio[:, position] = draws[f"{key}.loss_ratio"]
        follow_days[:, position] = draws[f"{key}.downtime_days"] * downtime_factor
    places = {(at, name): position for position, (at, name, _) in enumerate(events)}
    tabulated = {name: c.nrml.tabulated for name, c in inputs.curves.items() if c.nrml and c.nrml.tabulated is not None}
    tables = np.zeros((len(tabulated), shape[2], len(GRID)))
    for table, chances in zip(tables, tabulated.values(), strict=True):
        table[: len(chances)] = chances[: shape[2]]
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
        correlation=correlation * (np.bincount(site)[site] > 1),
        follow_start=np.cumsum([0, *(len(asset.follow_on) for asset in assets)], dtype=np.int64),
        follow_after=np.array([places.get((at, event.after or ""), -1) for at, _, event in events], dtype=np.int64),
        follow_chance=chance,
        follow_ratio=follow_ratio,
        follow_days=follow_days,
        parents=np.array(production.parents, dtype=np.int64),
        shares=np.array(production.shares),
        parallel=np.array(production.parallel),
        spare_share=zero + draws.get("seismic.spare_capacity.share", 0),
        spare_start=zero + draws.get("seismic.spare_capacity.start_days", 0),
        tables=tables,
        grid=GRID,
        table_of=np.array(
            [list(tabulated).index(a.fragility) if a.fragility in tabulated else -1 for a in assets], dtype=np.int64
        ),
    )


def _effect_sd(key: str, draws: Draws, site: int, beta: Array) -> Array | None:
    """``(draw,)``: the SD of what a new area or event adds to a site's log medians, if the curves have such effects.

    The fitted model adds ``shift - beta * slope * offset``, with a normal shift and a normal slope. The offset is the
    site's log intensity less the mean of its area or event, and is drawn from those of the survey's buildings.
    A calibration of release 0.2 holds no offsets, but only the ``scatter`` at their root mean square.
    """
    if (offset := draws.get(f"{key}_site_offset")) is None:
        return draws.get(f"{key}_scatter")
    return np.asarray(np.hypot(draws[f"{key}_sd"], beta * draws[f"{key}_slope_sd"] * offset[:, site]))


def _probit_scatter(ratios: Array, cv: float) -> Array:
    """The ``s`` for which ``Phi(c + s Z)`` has these means and this coefficient of variation.

    Its variance is ``r (1 - r) - 2 T(h, 1 / sqrt(1 + 2 s^2))``, with Owen's T and ``h`` the probit of the mean ``r``.
    """
    means, place = np.unique(ratios, return_inverse=True)
    target, low, high = (means * (1 - means) - (cv * means) ** 2) / 2, np.zeros(len(means)), np.ones(len(means))
    for _ in range(30):
        middle = (low + high) / 2
        over = special.owens_t(special.ndtri(means), middle) > target
        low, high = np.where(over, low, middle), np.where(over, middle, high)
    scatter = np.where((means > 0) & (means < 1), np.sqrt((high**-2.0 - 1) / 2), 0.0)
    return np.asarray(scatter[place.ravel()].reshape(ratios.shape))
