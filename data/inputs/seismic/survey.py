"""Fragility curves as a study declares them, with the damage observed."""

from __future__ import annotations

import re
from dataclasses import replace

import numpy as np
import pandas as pd

from firmrisk.data.inputs.seismic.beside import scale_of
from firmrisk.data.inputs.seismic.nrml import read_nrml
from firmrisk.data.parameters import Parameters
from firmrisk.data.study.intensity import HEADINGS, Scale
from firmrisk.data.study.schema import expected
from firmrisk.data.study.seismic import MAX_STATES, SeismicSection
from firmrisk.data.study.study import Study
from firmrisk.data.tables import Column, Layout, Table, name_key
from firmrisk.data.vetted.fragility import GROUPINGS, UNNAMED, Curves, Survey

MAX_CLASSES = 200

_HAZUS = {"none": 0, "nodamage": 0, "no_damage": 0, "slight": 1, "moderate": 2, "extensive": 3, "complete": 4}
_CLASS = ("building class", "taxonomy", "building type", "typology", "構造種別", "建物分類")
_SD = ("ln pga sd", "ln pgv sd", "ln sa sd", "ln im sd", "ln intensity sd", "対数標準偏差")
_EVENT = ("event id", "earthquake", "地震", "地震名")
_SHARED = (
    Column("intensity", "number", aliases=HEADINGS, above=0),
    Column("intensity_sd", "number", required=False, aliases=_SD, at_least=0, at_most=3),
    Column("area", "name", required=False, blank=True, aliases=("municipality", "district", "市区町村", "地区")),
    Column("event", "name", required=False, blank=True, aliases=_EVENT, auxiliary=True),
    Column("date", "date", required=False),
)
_SURVEY = Layout(
    (
        Column("damage_state", "name"),
        Column("count", "integer", required=False, aliases=("buildings", "棟数", "件数"), at_least=0),
        Column("class", "name", required=False, aliases=_CLASS),
        *_SHARED,
    ),
    historical=True,
)
_COUNTS = Layout(
    (
        Column("trials", "integer", aliases=("analyses", "tests", "試験数", "解析数"), at_least=0),
        Column("failures", "integer", aliases=("collapses", "exceedances", "破壊数", "倒壊数"), at_least=0),
        Column("class", "name", required=False, aliases=(*_CLASS, "building")),
        *_SHARED,
    ),
    historical=True,
)


def read_curves(study: Study, section: SeismicSection, name: str, ours: Scale, calibration: Parameters) -> Curves:
    """One set of curves with its observations up to ``as_of``. A calibration decides the classes and states."""
    spec, key = section.fragility[name], f"seismic.fragility.{name}"
    scale, nrml = Scale(spec.intensity_unit or ours.unit, spec.intensity_measure), None
    if spec.nrml:
        file = spec.nrml.file
        nrml = read_nrml(study.files[file], file, spec.taxonomy, name, scale.measure or ours.measure)
        if spec.observations and np.any(np.diff(nrml.medians) <= 0):
            raise study.error(f"{key}.nrml", "two of its states have one median", "State medians and beta as the prior")
        if scale.measure not in (None, nrml.scale.measure):
            raise study.error(f"{key}.intensity_measure", f"the file's curves are of {nrml.scale.measure}", "Remove it")
        scale = Scale(spec.intensity_unit or nrml.scale.unit, nrml.scale.measure)
        spec = spec.model_copy(update={"medians": tuple(nrml.medians.tolist()), "betas": tuple(nrml.betas.tolist())})
    table = study.table(f"fragility.{name}", spec.observations, _SURVEY, _COUNTS) if spec.observations else None
    unheaded = Scale(spec.intensity_unit or ours.unit, scale.measure)
    headed = scale_of(table, unheaded) if table else scale
    try:
        into_own = headed.factor_to(scale)
        scale = Scale(scale.unit, scale.measure or headed.measure)
        factor = scale.factor_to(ours)
    except ValueError as error:
        remedy = "Use one measure of shaking throughout, and state its unit as seismic.intensity_unit"
        raise study.error(key, f"its {error}", remedy) from None
    medians = [expected(each) for each in spec.stated[0]] if spec.stated else []
    if medians and (doubt := scale.doubt(medians[0], typical=True) or scale.doubt(medians[-1])):
        raise study.error(f"{key}.medians", doubt, f"Set {key}.intensity_unit")
    users = [asset for asset in section.assets if asset.fragility == name]
    states = len(spec.stated[0]) if spec.stated else spec.states or (len(users[0].loss_ratios) if users else 0)
    if table is None:
        return Curves(name, spec, scale, factor, states, nrml=nrml)

    frame = _rows(table)
    if len(frame) and (doubt := headed.doubt(frame["intensity"].median(), typical=True)):
        raise table.error(doubt, f"Set {key}.intensity_unit", column="intensity")
    if "failures" in table.frame and states > 1:
        cause = f"Counts of failures describe one damage state, and the study has {states} for {name}"
        raise table.error(cause, "Give one loss ratio and one median, or a survey with damage_state")
    named = {name_key(asset.building_class) for asset in users if asset.building_class}
    wanted = {each for each in frame["class"].unique() if name_key(each) in named}
    if section.as_of and "date" in table.frame:
        frame = frame[frame["month"] <= np.datetime64(section.as_of, "M").astype(np.int64)]
    if frame.empty and not calibration:
        when = f" up to {section.as_of}" if section.as_of and "date" in table.frame else ""
        raise table.error(f"There is no observation{when}", "Give some, or state medians and beta alone")
    classes = tuple(sorted((set(frame["class"].unique()) | wanted) - {""}))
    if len(classes) > MAX_CLASSES:
        raise table.error(f"There are more than {MAX_CLASSES} classes", "Merge some of them", column="class")
    if calibration:
        states, classes = _calibrated(study, key, calibration, states)
    else:
        states = states or max(int(frame["state"].max()), 1)
        cause = f"The damage state is above {states}, the highest that the study has for {name}"
        remedy = "Count from 0 for no damage, with a loss ratio for each above"
        table.refuse_rows(frame["state"] > states, cause, remedy, "damage_state")
    curves = Curves(name, spec, scale, factor, states, classes, None, table)
    if calibration:  # The rows that it can score.
        frame = frame[(frame["state"] <= states) & (frame["class"].isin(classes) | (not classes))]
    if frame.empty:
        return curves
    labels = {each: tuple(sorted(frame[each].unique())) for each in GROUPINGS}
    curves = replace(curves, labels=labels)
    survey = _survey(curves, table, frame, into_own)
    curves = replace(curves, survey=survey)
    if groupings := curves.groupings:
        return replace(curves, survey=survey.with_error_shared(groupings[0], len(labels[groupings[0]])))
    return curves


def _calibrated(study: Study, key: str, calibration: Parameters, states: int) -> tuple[int, tuple[str, ...]]:
    medians = calibration.get(f"{key}.medians")
    if medians is None or not {f"{key}.beta", f"{key}.betas"} & calibration.keys():
        raise study.error(key, "the calibration lacks its medians or its beta", "Fit again, or state them")
    held = len(medians.labels.get("state", ()))
    if not held or (states and held != states):
        raise study.error(key, f"the calibration has {held} damage states, not {states}", "Fit again")
    return held, tuple(medians.labels.get("class", ()))


def _rows(table: Table) -> pd.DataFrame:
    """Either layout as rows with a ``state`` and a positive ``count``."""
    frame = table.frame
    month = frame["date"].to_numpy().astype("datetime64[M]").astype(np.int64) if "date" in frame else 0
    absent = {"class": "", "area": "", "event": "", "intensity_sd": 0.0, "count": 1}
    frame = frame.assign(month=month, **{name: value for name, value in absent.items() if name not in frame})
    frame = frame.assign(**{name: frame[name].fillna("").replace("", UNNAMED) for name in GROUPINGS})
    if "failures" in frame:
        survivors = frame["trials"] - frame["failures"]
        table.refuse_rows(survivors < 0, "There are more failures than trials", "Correct the counts", "failures")
        frame = pd.concat([frame.assign(state=0, count=survivors), frame.assign(state=1, count=frame["failures"])])
    else:
        firsts = frame["damage_state"].drop_duplicates()
        frame["state"] = frame["damage_state"].map({text: _state(table, row, text) for row, text in firsts.items()})
    return frame[frame["count"] > 0]


def _state(table: Table, row: int, text: str) -> int:
    numbered = re.fullmatch(r"(?:ds?|grade)?(\d{1,2})(?:[.,]0+)?", name_key(text))
    state = int(numbered[1]) if numbered else _HAZUS.get(name_key(text))
    if state is None or state > MAX_STATES:
        remedy = f"Use 0 for no damage up to at most {MAX_STATES}, or none, slight, moderate, extensive and complete"
        raise table.error(f"{text!r} is not a damage state", remedy, row, "damage_state")
    return state


def _survey(curves: Curves, table: Table, frame: pd.DataFrame, factor: float) -> Survey:
    """Like rows of ``frame`` summed. ``factor`` turns their intensities into the unit of the curves."""
    classes, labels, error = curves.classes, curves.labels, curves.intensity_error
    keys = ["class", "state", "intensity", "intensity_sd", "area", "event", "month"]
    frame = frame.groupby(keys, as_index=False)["count"].sum()
    stated, count = np.log(frame["intensity"].to_numpy(float) * factor), frame["count"].to_numpy(float)
    mean, sd = stated, frame["intensity_sd"].to_numpy(float) * (error != "ignore")
    group = np.maximum(pd.Index(classes).get_indexer(frame["class"]), 0).astype(np.int64)
    if error == "measurement":
        # Regression calibration: with true log intensities normal in a class, shrink each reading to their mean.
        mean, sd = mean.copy(), sd.copy()
        for rows in (group == each for each in np.unique(group)):
            centre = np.average(stated[rows], weights=count[rows])
            spread = np.average((stated[rows] - centre) ** 2 - sd[rows] ** 2, weights=count[rows])
            if spread <= 0:
                cause = "The stated intensities of a class vary less than their noise alone would make them"
                raise table.error(cause, 'Check it, or use intensity_error = "estimate"', column="intensity_sd")
            reliability = spread / (spread + sd[rows] ** 2)
            mean[rows], sd[rows] = centre + reliability * (stated[rows] - centre), sd[rows] * np.sqrt(reliability)
    area, event = (pd.Index(labels[name]).get_indexer(frame[name]).astype(np.int64) for name in GROUPINGS)
    places = (np.unique(each, return_inverse=True)[1] for each in (area * len(labels["event"]) + event, event))
    area_centre, event_centre = ((np.bincount(at, count * mean) / np.bincount(at, count))[at] for at in places)
    state, month = frame["state"].to_numpy(np.int64), frame["month"].to_numpy()
    return Survey(mean, sd, stated, group, state, count, area, event, area_centre, event_centre, month, sd**2)
