"""How assets combine into output: groups in series and in parallel, as a tree."""

from __future__ import annotations

from firmrisk.data.errors import suggest
from firmrisk.data.study.seismic import SeismicSection
from firmrisk.data.study.study import Study
from firmrisk.data.vetted.seismic import Production


def read_production(study: Study, section: SeismicSection) -> Production:
    """The tree. Whatever is in no group stands in series at the top."""
    assets = [asset.name for asset in section.assets]
    groups = [("series", name, dict.fromkeys(members, 1.0)) for name, members in section.series.items()]
    groups += [("parallel", name, members) for name, members in section.parallel.items()]
    names = [*assets, *(name for _, name, _ in groups)]
    for name in (name for at, name in enumerate(names) if name in names[:at]):
        raise study.error("seismic.assets", f"two assets or groups are called {name!r}", "Rename one of them")
    parents: dict[str, tuple[str, float]] = {}
    for kind, name, members in groups:
        key = f"seismic.{kind}.{name}"
        if (total := sum(members.values())) < 1 - 1e-6:
            raise study.error(key, f"its members supply {total:.4g} of normal output", "Make them supply 1 or more")
        for member, share in members.items():
            if member not in names:
                raise study.error(key, f"{member!r} is no asset or group", suggest(member, names))
            if member in parents:
                cause = f"{member!r} is in {parents[member][0]!r} already"
                raise study.error(key, cause, "Put what several lines need in series with their parallel group")
            parents[member] = name, share / min(total, 1.0)
    order, waiting = list(assets), {name: members for _, name, members in groups}
    while waiting:
        ready = [name for name, members in waiting.items() if not members.keys() & waiting.keys()]
        if not ready:
            raise study.error("seismic", f"these groups contain one another: {', '.join(waiting)}", "Break the loop")
        order += ready
        waiting = {name: members for name, members in waiting.items() if name not in ready}
    return Production(
        (*(order.index(parents[name][0]) if name in parents else len(order) for name in order), -1),
        (*(parents[name][1] if name in parents else 1.0 for name in order), 1.0),
        (*(name in section.parallel for name in order), False),
    )
