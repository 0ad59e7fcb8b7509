"""What was understood of the earthquake and valuation inputs, and warnings about them."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np
import pandas as pd

from firmrisk.data.inputs.seismic.stated import latest_cash_flow
from firmrisk.data.results import Check, Findings, Remark, grade
from firmrisk.data.study.schema import expected
from firmrisk.data.tables import Table
from firmrisk.data.vetted.fragility import GROUPINGS, LEAST_MEMBERS, UNNAMED, Curves, NrmlCurves, Survey
from firmrisk.data.vetted.seismic import DEFAULT_RETURN_PERIOD, SeismicInputs

STRONGEST_USUAL_G = 2.0
CROSSING = FLOOR = 0.01
LARGE_SURVEY = 1000


def describe(inputs: SeismicInputs) -> Findings:
    """Notes in plain sentences, and checks on what the observations can tell."""
    remarks = [*_valuation(inputs), *_money_a_year(inputs), *_hazard(inputs), *_earthquakes(inputs)]
    for curves in inputs.curves.values():
        remarks += _curves(curves, inputs.calibrated)
    return Findings.of(*remarks)


def _hazard(inputs: SeismicInputs) -> Iterator[Remark]:
    """What its reader found, and a warning of a curve so strong in the default unit that m/s2 is as likely."""
    if (hazard := inputs.hazard) is None:
        return
    yield from hazard.notes + hazard.checks
    usual = hazard.intensity_at(1 / DEFAULT_RETURN_PERIOD)
    stated = "intensity_unit" in inputs.section.model_fields_set or hazard.scale.measure not in (None, "PGA")
    if not stated and usual >= STRONGEST_USUAL_G:
        message = (
            f"With no unit stated the hazard is read in g, and {usual:.3g} g once in 475 years is beyond any site."
        )
        advice = 'Set seismic.intensity_unit, to "m/s2" or "%g" if one of those was meant.'
        yield Check("seismic.intensity_unit", "warn", message, advice=advice)


def _money_a_year(inputs: SeismicInputs) -> Iterator[Check]:
    """A random walk's drift and volatility that look like fractions."""
    if (section := inputs.valuation) is None or section.process != "random-walk":
        return
    size = abs(expected(latest_cash_flow(inputs) or 0))
    stated = {key: abs(expected(getattr(section, key) or 0)) for key in ("drift", "volatility")}
    odd = [key for key, value in stated.items() if 0 < value < min(1, size / 500)]
    message = f"valuation.{' and '.join(odd)}: read as money a year, which is tiny beside a cash flow of {size:,.6g}."
    advice = 'If a fraction was meant, multiply it by the cash flow, or set process = "geometric".'
    if odd:
        yield Check("valuation.units", "warn", message, advice=advice)


def _valuation(inputs: SeismicInputs) -> Iterator[str]:
    if (section := inputs.valuation) is None:
        return
    if history := inputs.history:
        used = [key for key in ("cash_flow", "drift", "volatility") if getattr(section, key) is None]
        yield (
            f"The history has {len(history.flows)} years, ending in {history.months[-1]} with a free cash flow of "
            f"{history.flows[-1]:,.6g}. It supplies {', '.join(used) or 'nothing, since the study states it all'}."
        )
        if history.derived:
            yield "Free cash flow is operating plus investing cash flow, plus any interest paid."
    elif section.drift is None:
        yield "No drift is given, so the cash flow has none."
    if section.residual_value == "capitalised":
        yield "The residual value is the last year's cash flow, capitalised for ever."
    if inputs.shaken:
        paper = inputs.section.conventions == "paper"
        yield (
            f"Earthquake losses are {'left undiscounted, as in the paper' if paper else 'discounted'}. "
            f"Value counts the earthquakes of {section.years} years, and none after them."
        )
        yield (
            "The cash flow is taken as after tax. Repairs, lost business and measures such as a retrofit are charged "
            "to the valuation in full, with no tax relief."
        )
    elif inputs.seismic:
        yield "With no assets under a hazard curve or sources, the valuation holds no earthquake risk."


def _earthquakes(inputs: SeismicInputs) -> Iterator[str]:
    if inputs.sources:
        renewals = sum(source.renewal for source in inputs.sources)
        yield f"Sources: {renewals} by Brownian passage time and {len(inputs.sources) - renewals} Poisson."
    for source in inputs.sources:
        if (events := source.events) is not None:
            yield f"{source.name} has {len(events)} earthquakes on record, and then {source.elapsed:.1f} quiet years."
    if not inputs.sites:
        return
    section = inputs.section
    if inputs.hazard and inputs.sources:
        yield "The sources' earthquakes are added to the hazard curve's, so the curve must leave them out."
    if inputs.hazard and not inputs.hazard.uncertain and isinstance(section.hazard_factor, float):
        yield (
            "The hazard curve is taken as exact, although it is often the most uncertain input. "
            "Give seismic.hazard_quantiles or seismic.hazard_branches."
        )
    if inputs.sources and not any(source.intensity_sd for source in inputs.sources):
        yield "The sources have no intensity_sd, so each shakes a site exactly as the table says."
    if inputs.stops and section.gross_profit is None:
        yield "With no gross_profit, a day stopped costs 1/360 of the margin on the last 12 months' orders."
    if inputs.stops and len(section.assets) > 1 and not section.parallel:
        yield "All assets are in series: production waits for the slowest. Use seismic.parallel if not."
    if inputs.shaken:
        yield "Every earthquake meets assets that have been repaired. Aftershocks are not modelled."
        if section.discount_rate is None and inputs.valuation is None:
            yield f"With no discount_rate, life-cycle cost and NPV over {inputs.years} years are undiscounted."


def _curves(curves: Curves, calibrated: bool) -> Iterator[Remark]:
    spec, survey = curves.spec, curves.survey
    if curves.nrml:
        yield from _from_nrml(curves, curves.nrml)
    if spec.means and spec.stated:
        medians, betas = (", ".join(f"{value:.4g}" for value in part) for part in spec.stated)
        yield f"The means and SDs of {curves.name} become medians {medians} and betas {betas}."
    if curves.factor != 1:
        yield f"The curves {curves.name} are in {curves.scale.unit}, times {curves.factor:g} for the hazard."
    if survey is None or curves.table is None or calibrated:
        return
    pooling = "partially pooled" if spec.pooled else "each fitted alone"
    yield (
        f"The curves {curves.name} rest on {survey.count.sum():,.0f} observations of {curves.scale}"
        + (f", in {len(curves.classes)} classes, {pooling}" if len(curves.classes) > 1 else "")
        + (". The stated medians and beta are their prior." if spec.stated else ".")
    )
    if heading := curves.table.headings.get("intensity_sd"):
        yield _on_error(curves, heading)
    for grouping in curves.groupings:
        yield f"{curves.name} has an effect for each of {len(curves.labels[grouping]):,} values of {grouping}."
    yield from (_separation(curves, survey), _coverage(curves, survey), *_independence(curves, survey))
    yield from _unread_count(curves.table)


def _unread_count(table: Table) -> Iterator[Check]:
    """Whole numbers, under any heading, beside a survey that lists each damage state once for each place."""
    frame, warned = table.frame, " ".join(each.message for each in table.checks)
    if "damage_state" not in frame or "count" in frame or frame.duplicated().any():
        return
    if frame.drop(columns="damage_state").duplicated(keep=False).mean() < 0.5:
        return
    for heading, texts in table.spare.items():
        numbers = pd.to_numeric(texts, errors="coerce")
        numbering = numbers.diff().iloc[1:].eq(1).all()
        whole = ((numbers >= 0) & (numbers % 1 == 0)).all() and numbers.max() > 1
        by_state = numbers.groupby(frame["intensity"]).nunique().max() > 1
        if whole and by_state and not numbering and repr(heading) not in warned:
            message = f"In {table.file}, column {heading!r} is not read, and the table has no count."
            using, ignoring = table.ref.with_key("columns", {"count": heading}), table.ref.with_key("ignore", [heading])
            advice = f"If that is it, write {using}. If not, write {ignoring}."
            yield Check("tables.unread_column", "warn", message, advice=advice)
            return


def _independence(curves: Curves, survey: Survey) -> list[Check]:
    """Buildings that are fitted as independent, although they are not."""
    checks = []
    for name in GROUPINGS:
        count = len(set(curves.labels[name]) - {UNNAMED})
        if curves.spec.effects and 0 < count < LEAST_MEMBERS:
            message = (
                f"The column {name} of {curves.name} has too few values ({count}) to tell how much they vary, so the "
                "intervals leave that out and are too narrow for any other."
            )
            advice = "Add observations from others, or state the curves as beliefs that are wide enough."
            checks.append(Check(f"{curves.key}.{name}_effects", "warn", message, count, LEAST_MEMBERS, advice))
    surveyed = curves.table is not None and "damage_state" in curves.table.frame
    if surveyed and not checks and "area" not in curves.groupings and survey.count.sum() >= LARGE_SURVEY:
        message = (
            f"The {survey.count.sum():,.0f} buildings of {curves.name} are fitted with no effects of area. Neighbours "
            "share their ground, their builders and the error in their shaking, so the intervals are too narrow."
        )
        advice = "Add a column area, such as the municipality, and leave effects = true."
        checks.append(Check(f"{curves.key}.independence", "warn", message, advice=advice))
    return checks


def _from_nrml(curves: Curves, nrml: NrmlCurves) -> Iterator[Remark]:
    yield f"The curves {curves.name} are those of the taxonomy {nrml.taxonomy}, in terms of {curves.scale}."
    if nrml.discrete:
        yield f"{curves.name} is used as tabulated. Its medians and betas are those of the nearest lognormals."
    elif nrml.tabulated is not None:
        yield f"{curves.name} keeps the no-damage limit and the range of intensities that its file states."
    if (gap := nrml.crossing) > CROSSING:
        message = f"The curves of {curves.name} cross, by up to {gap:.1%}. Each state is held to the one before."
        yield Check(f"{curves.key}.order", "warn", message, gap, CROSSING, "Check the fragility model.")
    if nrml.tabulated is not None and not nrml.discrete and (floor := float(nrml.tabulated[0, 0])) > FLOOR:
        message = (
            f"As in OpenQuake, weaker shaking counts as minIML, so {curves.name} gives damage with a probability of "
            f"{floor:.1%} however weak the earthquake. The loss then depends on where the hazard begins."
        )
        advice = "If weak shaking should do no damage, lower minIML to noDamageLimit or below."
        yield Check(f"{curves.key}.floor", "warn", message, floor, FLOOR, advice)


def _on_error(curves: Curves, heading: str) -> str:
    if curves.intensity_error == "ignore":
        return (
            f"The column {heading!r} is not used, so {curves.name} has fixed-intensity curves. Their scatter "
            "includes the error in the intensities, which a hazard curve counts a second time. "
            f'To take it out, set {curves.key}.intensity_error = "estimate".'
        )
    meaning = {
        "estimate": "the SD of the true log intensity about the stated one",
        "measurement": "the SD of the noise in the stated log intensity",
    }
    return (
        f"The column {heading!r} is used as {meaning[curves.intensity_error]}. "
        f"So {curves.name} has curves against the true intensity, with a smaller beta than the fixed-intensity "
        f'curves that are usually published. For those, set {curves.key}.intensity_error = "ignore".'
    )


def _separation(curves: Curves, survey: Survey) -> Check:
    """Where no damage state overlaps another in intensity, the likelihood rises for ever as beta falls."""
    separated = []
    for group, name in enumerate(curves.classes or (curves.name,)):
        rows = survey.take(survey.group == group)
        cuts = [(rows.stated[rows.state < k], rows.stated[rows.state >= k]) for k in range(1, curves.states + 1)]
        if not any(len(below) and len(above) and below.max() > above.min() for below, above in cuts):
            separated.append(name)
    return Check(
        f"{curves.key}.separation",
        grade(warn=bool(separated)),
        f"The observations of {', '.join(separated)} are perfectly separated: no lighter damage was seen at stronger "
        "shaking than heavier damage. They cannot fix beta, and the prior decides it."
        if separated
        else f"The damage states of {curves.name} overlap in intensity, so the data inform beta.",
        len(separated),
        0,
        "Add observations near the medians, or give a catalogue curve as the prior.",
    )


def _coverage(curves: Curves, survey: Survey) -> Check:
    seen = np.zeros((max(len(curves.classes), 1), curves.states + 1), dtype=bool)
    seen[survey.group, survey.state] = True
    gaps = [
        f"{name}: state {', '.join(map(str, np.flatnonzero(~row)))}"
        for name, row in zip(curves.classes or (curves.name,), seen, strict=True)
        if not row.all()
    ]
    return Check(
        f"{curves.key}.states",
        grade(warn=bool(gaps)),
        f"Never observed ({'; '.join(gaps)}). Those curves rest on the prior and on any other classes."
        if gaps
        else f"Every damage state of {curves.name} was observed.",
        len(gaps),
        0,
        "Give a catalogue curve as the prior. If state 0 is missing, add the undamaged buildings: without them "
        "the curves overstate damage.",
    )
