"""Everything that the earthquake and valuation models read, vetted together."""

from __future__ import annotations

from dataclasses import replace

from firmrisk.data.errors import suggest
from firmrisk.data.inputs.seismic.hazard import read_hazard
from firmrisk.data.inputs.seismic.history import read_history
from firmrisk.data.inputs.seismic.sources import read_sources
from firmrisk.data.inputs.seismic.survey import read_curves
from firmrisk.data.parameters import Parameters
from firmrisk.data.study.intensity import Scale
from firmrisk.data.study.seismic import SeismicSection
from firmrisk.data.study.study import Study
from firmrisk.data.vetted.seismic import Production, SeismicInputs


def read_inputs(study: Study, calibration: Parameters) -> SeismicInputs:
    """Read and vet both sections. A ``calibration`` must hold all that would otherwise be fitted."""
    section, valuation = study.sections.seismic, study.sections.valuation
    if section and valuation:  # One date serves both, so that neither sees later data than the other.
        conventions = "paper" if valuation.conventions == "paper" else section.conventions
        section = section.model_copy(update={"as_of": section.as_of or valuation.as_of, "conventions": conventions})
        valuation = valuation.model_copy(update={"as_of": valuation.as_of or section.as_of})
    inputs = SeismicInputs(section, valuation, calibrated=bool(calibration))
    needed = []
    if valuation and valuation.history:
        needed = [f"valuation.{key}" for key in ("drift", "volatility") if getattr(valuation, key) is None]
        inputs = replace(inputs, history=read_history(study, valuation, to_fit=bool(needed) and not calibration))
    if section:
        inputs = _with_earthquakes(study, section, inputs, calibration)
        _vet_assets(study, inputs)
        _vet_earthquake(study, inputs)
    for source in (source for source in inputs.sources if source.events is not None):
        needed.append(f"{source.key}.mean_interval")
        if source.renewal and source.aperiodicity is None:
            needed.append(f"{source.key}.aperiodicity")
    for name in (name for name in needed if calibration and name not in calibration):
        raise study.error(name, "the calibration does not hold this parameter", "Fit again, or state it")
    return inputs


def _with_earthquakes(
    study: Study, section: SeismicSection, inputs: SeismicInputs, calibration: Parameters
) -> SeismicInputs:
    scale = Scale(section.intensity_unit, section.intensity_measure)
    try:
        scale.factor_to(scale)
    except ValueError:
        raise study.error("seismic.intensity_unit", f"there is no {scale}", "Give that measure's unit") from None
    hazard = read_hazard(study, section)
    scale = Scale(scale.unit, scale.measure or (hazard.scale.measure if hazard else None))
    sites = tuple(dict.fromkeys(asset.site for asset in section.assets))
    if hazard and len(sites) > 1:
        cause = f"a hazard curve describes one site, and the assets stand at {len(sites)}"
        raise study.error("seismic.hazard", cause, "Use seismic.sources, which say how sites shake together")
    sources = read_sources(study, section, sites, scale)
    if sources and sites == ("intensity",) and not scale.measure:
        scale = Scale(scale.unit, scale.as_headed(study.tables["sources"].headings[sites[0]]).measure)
    curves = {name: read_curves(study, section, name, scale, calibration) for name in section.fragility}
    used = [curves[asset.fragility] for asset in section.assets if asset.fragility in curves]
    if len(measures := {each.scale.measure for each in used} - {None, "SA"}) > 1:
        cause = f"their curves are of different measures of shaking: {', '.join(sorted(map(str, measures)))}"
        raise study.error("seismic.assets", cause, "Use one measure throughout")
    production = _production(study, section)
    return replace(
        inputs, hazard=hazard, sources=sources, curves=curves, sites=sites, production=production, scale=scale
    )


def _production(study: Study, section: SeismicSection) -> Production:
    """The tree of assets and groups, in series and in parallel. Whatever is in no group is in series at the top."""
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


def _vet_assets(study: Study, inputs: SeismicInputs) -> None:
    section = inputs.section
    for asset in section.assets:
        key = f"seismic.assets.{asset.name}"
        if (curves := inputs.curves.get(asset.fragility)) is None:
            remedy = suggest(asset.fragility, inputs.curves) if inputs.curves else "Add [seismic.fragility.NAME]"
            raise study.error(f"{key}.fragility", f"there are no curves called {asset.fragility!r}", remedy)
        if len(asset.loss_ratios) != curves.states:
            cause = f"it has {len(asset.loss_ratios)} values, and {curves.name} has {curves.states} damage states"
            raise study.error(f"{key}.loss_ratios", cause, "Give one for each damage state above none")
        if curves.position(asset.building_class) is None:
            remedy = suggest(asset.building_class or "", curves.classes) if curves.classes else "Remove it"
            raise study.error(f"{key}.class", f"it names none of the classes of {curves.name}", remedy)
    if inputs.stops and section.gross_profit is None and study.sections.orders is None:
        cause = "this key is missing, and downtime needs it where there is no ledger"
        raise study.error("seismic.gross_profit", cause, "Give a year's gross profit, or 0 to count repairs alone")
    names = [asset.name for asset in section.assets]
    for name in (name for name in (section.retrofit and section.retrofit.assets) or () if name not in names):
        raise study.error("seismic.retrofit.assets", f"there is no asset {name!r}", suggest(name, names))
    if derivative := section.derivative:
        if derivative.site not in inputs.sites and (derivative.site or len(inputs.sites) > 1):
            remedy = suggest(derivative.site or "", inputs.sites)
            raise study.error("seismic.derivative.site", "it names no site of an asset", remedy)
        if doubt := inputs.scale.doubt(derivative.trigger):
            raise study.error("seismic.derivative.trigger", doubt, "Give it in seismic.intensity_unit")
    if section.reserve and section.discount_rate is None and inputs.valuation is None:
        raise study.error("seismic.discount_rate", "this key is missing, and a reserve's cost needs it", "Add it")


def _vet_earthquake(study: Study, inputs: SeismicInputs) -> None:
    if (quake := inputs.section.earthquake) is None:
        return
    key, hazard = "seismic.earthquake", inputs.hazard
    if quake.source and inputs.source_position(quake.source) is None:
        remedy = suggest(quake.source, [each.name for each in inputs.sources]) if inputs.sources else "Give sources"
        raise study.error(f"{key}.source", f"there is no source {quake.source!r}", remedy)
    if quake.return_period and (hazard is None or not hazard.rates[-1] <= 1 / quake.return_period <= hazard.rates[0]):
        span = f"spans {1 / hazard.rates[0]:,.0f} to {1 / hazard.rates[-1]:,.0f} years" if hazard else "is missing"
        raise study.error(f"{key}.return_period", f"the hazard curve {span}", "Give the intensity")
    if isinstance(quake.intensity, dict) and set(quake.intensity) != set(inputs.sites):
        raise study.error(f"{key}.intensity", "its sites are not the assets'", f"Give {', '.join(inputs.sites)}")
    levels = list(quake.intensity.values()) if isinstance(quake.intensity, dict) else [quake.intensity or 0]
    if quake.intensity and (doubt := inputs.scale.doubt(max(levels))):
        raise study.error(f"{key}.intensity", doubt, "Give it in seismic.intensity_unit")
