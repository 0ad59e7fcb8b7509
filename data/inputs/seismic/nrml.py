"""Fragility models in NRML, the XML of OpenQuake: versions 0.5 and 0.4 are read, and 0.5 is written."""

from __future__ import annotations

import math
import re
from collections.abc import Mapping, Sequence
from xml.etree.ElementTree import Element, ParseError, SubElement, indent, tostring

import numpy as np
from defusedxml import DefusedXmlException
from defusedxml.ElementTree import fromstring
from scipy import special

from firmrisk.data import limits
from firmrisk.data.errors import InputError, suggest
from firmrisk.data.parameters import Array, Parameters
from firmrisk.data.study.intensity import Scale, parse_measure, parse_unit
from firmrisk.data.study.seismic import MAX_STATES
from firmrisk.data.vetted.fragility import GRID, GROUPINGS, NrmlCurves
from firmrisk.data.vetted.seismic import SeismicInputs

NAMESPACE = "http://openquake.org/xmlns/nrml/0.5"
NEGLIGIBLE = 1e-6
_AGAIN = "Check the file in OpenQuake"


def read_nrml(content: bytes, file: str, taxonomy: str | None, name: str, measure: str | None) -> NrmlCurves:
    """The curves of ``taxonomy``. Without one, the file's only curves, or those called ``name``."""
    model = _model(content, file)
    functions = model.findall("fragilityFunction") + model.findall("ffs")
    ids = [each.get("id") or each.findtext("taxonomy", "").strip() for each in functions]
    if not ids:
        raise InputError("The model holds no fragility function", file, remedy=_AGAIN)
    wanted = taxonomy or (ids[0] if len(set(ids)) == 1 else name)
    found = [each for each, own in zip(functions, ids, strict=True) if own == wanted]
    if not found:
        cause = f"There is no taxonomy {wanted!r} among its {len(set(ids)):,}"
        raise InputError(cause, file, remedy=f"Set seismic.fragility.{name}.taxonomy. {suggest(wanted, ids)}")
    states = model.findtext("limitStates", "").replace(",", " ").split()
    try:
        if len(found) > 1:
            found = [each for each in found if _scale(each).measure == measure]
        if len(found) != 1:
            remedy = "If they are of different measures of shaking, set seismic.intensity_measure"
            raise InputError("It has several fragility functions", file, f"taxonomy {wanted!r}", remedy)
        return _curves(found[0], wanted, states, (found[0].get("format") or model.get("format", "")).lower())
    except InputError:
        raise
    except ValueError as error:
        raise InputError(str(error), file, f"taxonomy {wanted!r}", _AGAIN) from None


def _model(content: bytes, file: str) -> Element:
    if len(content) > limits.MAX_XML_BYTES:
        cause = f"The file has {len(content):,} bytes, and the limit for XML is {limits.MAX_XML_BYTES:,}"
        raise InputError(cause, file, remedy="Keep only the taxonomies that the study needs")
    try:
        root: Element = fromstring(content, forbid_dtd=True)
    except DefusedXmlException:
        raise InputError("XML with a DOCTYPE or entities is not read", file, remedy="Remove them") from None
    except (ParseError, ValueError, LookupError) as error:
        raise InputError(f"This is not valid XML: {error}", file, remedy="Give an NRML file, in UTF-8") from None
    for element in root.iter():
        element.tag = element.tag.rpartition("}")[2]
    if (model := next(root.iter("fragilityModel"), None)) is None:
        held = ", ".join(each.tag for each in root[:3]) or root.tag
        raise InputError(f"It holds {held}, and no fragilityModel", file, remedy="Give a fragility model")
    return model


def _levels(function: Element) -> Element:
    for element in function.findall("imls") + function.findall("IML"):
        return element
    raise ValueError("It has no element imls")


def _scale(function: Element) -> Scale:
    levels = _levels(function)
    measure = parse_measure(levels.get("imt") or levels.get("IMT") or "")
    return Scale(parse_unit(levels.get("imlUnit") or _openquake_unit(measure)), measure)


def _openquake_unit(measure: str) -> str:
    return "cm/s" if measure == "PGV" else "g"


def _numbers(text: str | None, what: str) -> Array:
    try:
        values = np.array((text or "").replace(",", " ").split(), dtype=float)
    except ValueError:
        values = np.empty(0)
    if not len(values) or not np.all(np.isfinite(values) & (values >= 0)):
        raise ValueError(f"Its {what} must be numbers, 0 or more, and not {(text or '').strip()[:40]!r}")
    return values


def _number(text: str | None, what: str, absent: float | None = None) -> float:
    if text is None and absent is not None:
        return absent
    if len(values := _numbers(text, what)) > 1:
        raise ValueError(f"Its {what} must be one number, and not {text!r}")
    return float(values[0])


def _curves(function: Element, taxonomy: str, states: Sequence[str], form: str) -> NrmlCurves:
    levels, parts = _levels(function), {each.get("ls"): each for each in function if each.get("ls")}
    if sorted(map(str, parts)) != sorted(states) or not 0 < len(states) <= MAX_STATES:
        raise ValueError(f"It has the states {list(parts)}, and limitStates lists {list(states)}")
    no_damage = _number(levels.get("noDamageLimit") or function.get("noDamageLimit"), "noDamageLimit", 0.0)
    if form == "discrete":
        imls = _numbers(levels.text, "imls")
        poes = [_numbers("".join(parts[state].itertext()), f"poes of {state}") for state in states]
        medians, betas, chances = _discrete(imls, poes, no_damage)
    elif form == "continuous" and function.get("shape", function.get("type", "logncdf")) in ("logncdf", "lognormal"):
        params = [next(parts[state].iter("params"), parts[state]) for state in states]
        means, sds = (np.array([_number(each.get(key), key) for each in params]) for key in ("mean", "stddev"))
        if not (means * sds).all():
            raise ValueError("Its means and standard deviations must be above 0")
        medians, betas = means / np.hypot(1, sds / means), np.sqrt(np.log1p((sds / means) ** 2))
        low, high = _number(levels.get("minIML"), "minIML", 0.0), _number(levels.get("maxIML"), "maxIML", 0.0)
        shaking = np.clip(medians[0] * np.exp(GRID), low, high or math.inf)  # OpenQuake does this before the limit.
        chances = _lognormal(shaking, medians, betas) * (shaking > no_damage)
    else:
        raise ValueError("It is neither discrete nor a continuous lognormal")
    if np.any(np.diff(medians) < 0):
        raise ValueError("Its states do not run from the lightest damage up")
    held = np.minimum.accumulate(chances)
    lognormal = np.abs(chances - _lognormal(medians[0] * np.exp(GRID), medians, betas)).max() < NEGLIGIBLE
    crossing = float(np.max(chances - held))
    return NrmlCurves(
        taxonomy, _scale(function), medians, betas, None if lognormal else held, form == "discrete", crossing
    )


def _lognormal(shaking: Array, medians: Array, betas: Array) -> Array:
    return np.asarray(special.ndtr(np.log(shaking / medians[:, None]) / betas[:, None]))


def _discrete(imls: Array, poes: Sequence[Array], no_damage: float) -> tuple[Array, Array, Array]:
    """Straight between the levels, level beyond the last, and from 0 at the no-damage limit up to the first."""
    if len(imls) < 2 or np.any(np.diff(imls) <= 0):
        raise ValueError("Its imls must be two or more rising levels")
    if any(len(each) != len(imls) or each.max() > 1 for each in poes):
        raise ValueError("Its poes must be one probability from 0 to 1 for each of the imls")
    fits = []
    for each in poes:  # A straight line through the probits, weighted as least squares on the probabilities would be.
        x, p = (imls, each) if np.count_nonzero(each % 1) > 2 else _between(imls, each)
        inside = (p > 0) & (p < 1) & (x > 0)
        z = special.ndtri(p[inside])
        slope, level = np.polyfit(np.log(x[inside]), z, 1, w=np.exp(-(z**2) / 2)) if len(set(z)) > 1 else (0, 0)
        if slope <= 0:
            raise ValueError("The probability of each of its states must rise with the intensity")
        fits.append((math.exp(min(-level / slope, 50)), 1 / slope))
    medians, betas = np.array(fits).T
    shaking = medians[0] * np.exp(GRID)
    if no_damage < imls[0]:
        imls, poes = np.r_[no_damage, imls], [np.r_[0, each] for each in poes]
    return medians, betas, np.array([np.interp(shaking, imls, each, left=0) * (shaking >= no_damage) for each in poes])


def _between(imls: Array, poes: Array) -> tuple[Array, Array]:
    x = np.interp(np.arange(0, len(imls) - 1, 0.1), np.arange(len(imls)), imls)
    return x, np.interp(x, imls, poes)


def fitted_as_nrml(inputs: SeismicInputs, parameters: Parameters) -> dict[str, bytes]:
    """A file for each set of fitted curves, at their posterior means. Its taxonomies are the classes."""
    files: dict[str, bytes] = {}
    for curves in inputs.curves.values():
        if curves.table is None or f"{curves.key}.beta" not in parameters:
            continue
        medians, betas = (parameters[f"{curves.key}.{name}"].draws.mean(axis=0) for name in ("medians", "beta"))
        rows = zip(curves.classes or (curves.name,), np.atleast_2d(medians), np.atleast_1d(betas), strict=True)
        description = "Posterior means of the medians and beta, fitted by firmrisk, for a typical area and event."
        for grouping in GROUPINGS:
            if (sd := parameters.get(f"{curves.key}.{grouping}_scatter")) is not None:
                description += f" Between {grouping}s, the log medians have a further SD of {sd.draws.mean():.3f}."
        if (measure := curves.scale.measure or inputs.scale.measure) is None:
            measure = "PGV" if curves.scale.is_velocity else "PGA"
            description += f" The study names no measure of shaking, and {measure} is assumed."
        path = "fragility/" + re.sub(r"[^\w-]", "_", curves.name)
        while f"{path}.xml".casefold() in map(str.casefold, files):
            path += "_"
        by_class = {name: (each, np.full(len(each), beta)) for name, each, beta in rows}
        files[f"{path}.xml"] = write_nrml(curves.name, description, Scale(curves.scale.unit, measure), by_class)
    return files


def write_nrml(name: str, description: str, scale: Scale, curves: Mapping[str, tuple[Array, Array]]) -> bytes:
    """Lognormal curves in ``scale``, given by taxonomy as medians and betas, as a continuous fragility model."""
    measure = scale.measure or "PGA"
    factor = scale.factor_to(Scale(_openquake_unit(measure), measure))
    states = [f"ds{state}" for state in range(1, len(next(iter(curves.values()))[0]) + 1)]
    root = Element("nrml", xmlns=NAMESPACE)
    identity = re.sub(r"[^A-Za-z0-9_-]", "_", name)
    model = SubElement(root, "fragilityModel", id=identity, assetCategory="buildings", lossCategory="structural")
    SubElement(model, "description").text = description
    SubElement(model, "limitStates").text = " ".join(states)
    for taxonomy, (medians, betas) in curves.items():
        identity = re.sub(r"[#'\"\x00-\x1f]", "_", taxonomy)  # OpenQuake forbids these.
        while any(each.get("id") == identity for each in model.findall("fragilityFunction")):
            identity += "_"
        function = SubElement(model, "fragilityFunction", id=identity, format="continuous", shape="logncdf")
        low, high = factor * np.min(medians * np.exp(-5 * betas)), factor * np.max(medians * np.exp(5 * betas))
        SubElement(function, "imls", imt=measure, minIML=f"{low:.4g}", maxIML=f"{high:.4g}")
        means = factor * medians * np.exp(betas**2 / 2)
        for state, mean, sd in zip(states, means, means * np.sqrt(np.expm1(betas**2)), strict=True):
            SubElement(function, "params", ls=state, mean=f"{mean:.8g}", stddev=f"{sd:.8g}")
    indent(root)
    return bytes(tostring(root, encoding="UTF-8", xml_declaration=True)) + b"\n"
