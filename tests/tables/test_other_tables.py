"""Columns that change the meaning of a hazard curve, a survey, a master scale or a history of defaults."""

import numpy as np
import pandas as pd
import pytest
from support.exports import following, refused, remedies, warnings, write
from support.tables import read, refusal

import firmrisk
from firmrisk.data.inputs.curve.table import read_history
from firmrisk.data.inputs.master_scale import LAYOUT
from firmrisk.data.inputs.options import CurveOptions
from firmrisk.data.tables import TableRef

HAZARD = pd.DataFrame({"intensity": [0.1, 0.3, 0.9], "annual_rate": [0.02, 1 / 475, 1e-4]})
SURVEY = pd.DataFrame({"intensity": [0.1, 0.2, 0.3, 0.4], "damage_state": [0, 1, 0, 1]})


def seismic(hazard=HAZARD, fragility=None, **keys):
    section = {
        "hazard": hazard,
        "intensity_unit": "g",
        "fragility": {"f": fragility or {"medians": [0.3], "beta": 0.4}},
        "assets": [{"name": "plant", "value": 100, "fragility": "f", "loss_ratios": [1]}],
    }
    return {"firm": {"name": "Synthetic", "money": "USD"}, "seismic": section | keys}


@pytest.mark.parametrize(("unit", "size"), [("%g", 100), ("m/s2", 9.80665), ("g", 1)])
def test_a_hazard_curve_with_a_column_of_units(unit, size):
    found = firmrisk.check(seismic(HAZARD.assign(intensity=size * HAZARD["intensity"], unit=unit)))
    assert found["in_use"]["seismic.intensity_475"] == pytest.approx(0.3)


def test_a_column_says_that_the_curve_is_a_quantile(tmp_path):
    assert "0.15 quantile" in warnings(firmrisk.check(seismic(HAZARD.assign(statistic="p15"))))["seismic.hazard_kind"]
    study = seismic(write(tmp_path, pd.concat([HAZARD.assign(statistic="mean"), HAZARD.assign(statistic="p85")])))
    assert not firmrisk.check(following(study, remedies(refused(study))[0]))["checks"]


def test_a_column_gives_the_years_of_the_probabilities():
    curve = HAZARD[["intensity"]].assign(poe=-np.expm1(-30 * HAZARD["annual_rate"]), years=30)
    assert firmrisk.check(seismic(curve))["in_use"]["seismic.intensity_475"] == pytest.approx(0.3)
    assert "for 30 years" in refused(seismic(curve, hazard_years=50))


def test_a_survey_of_another_measure_is_refused():
    assert "PGV" in refused(seismic(fragility={"observations": SURVEY.assign(imt="PGV")}))


@pytest.mark.parametrize(
    ("heading", "column"), [("comune", "area"), ("Anzahl", "count"), ("N_bld", "count"), ("gem_taxonomy", "class")]
)
def test_a_surveys_unread_column_is_named(heading, column):
    found = firmrisk.check(seismic(fragility={"observations": SURVEY.assign(**{heading: [2, 3, 2, 5]})}))
    assert remedies(warnings(found)["tables.unread_column"])[0]["columns"] == {column: heading}


def test_a_master_scale_in_per_cent(tmp_path):
    scale = write(tmp_path, "Rating,PD from,PD to\nA,0,0.1\nB,0.1,0.3\nC,0.3,0.9\n")
    snapshot = {"equity": 3, "debt": 10, "equity_volatility": 0.8, "rate": 0.05}
    study = {"firm": {"name": "Synthetic", "money": "USD", "master_scale": scale}, "market": snapshot}
    answers = [
        firmrisk.check(following(study, each)) for each in remedies(warnings(firmrisk.check(study))["tables.unit"])
    ]
    ends = [(each["tables"]["master_scale"]["totals"]["upper_pd"], each["checks"]) for each in answers]
    assert ends == [(0.013, []), (1.3, [])]


def test_a_first_row_with_an_odd_number_is_no_level_of_headings():
    assert list(read("grade,upper_pd\nA,1e-3\nB,0.01\nC,1\n", LAYOUT).frame["upper_pd"]) == [0.001, 0.01, 1]
    assert "row 2" in refusal("grade,upper_pd\nA,small\nB,0.01\nC,1\n", LAYOUT)


FIRMS = pd.DataFrame({"equity": [3, 5, 8, 2], "debt": 10, "equity_volatility": 0.4, "defaulted": [0, 0, 0, 1]})


@pytest.mark.parametrize(
    ("table", "checks"),
    [
        (FIRMS.rename(columns={"equity": "equity (JPY million)", "debt": "debt (JPY million)"}), []),
        (FIRMS.assign(fyear=[2001, 2001, 2002, 2002]), ["tables.unread_column"]),
        (FIRMS.assign(count=7), ["default_curve.weights"]),
        (FIRMS.assign(debt=1e4), ["default_curve.units"]),
        (FIRMS.assign(equity_volatility=0.02), ["default_curve.units"]),
        (FIRMS[["defaulted"]].assign(pd=[0.2, 0.4, 0.5, 0.9]), ["tables.unit"]),
    ],
)
def test_doubts_about_a_history_of_defaults(table, checks):
    options = CurveOptions.model_construct(table=TableRef(file="t.csv"), features=(), score=None, horizon_years=1)
    assert [each.name for each in read_history(table.to_csv(index=False).encode(), options).findings.checks] == checks
