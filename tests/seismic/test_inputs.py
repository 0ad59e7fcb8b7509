"""Reading hazard curves, surveys, sources and histories, and refusing bad ones by name."""

import numpy as np
import pandas as pd
import pytest
from support.seismic import LEVELS, MEDIANS, PAPER, RATES, asset, figures, one_plant, study, survey_study

import firmrisk
from firmrisk.data.errors import InputError
from firmrisk.data.inputs.seismic.inputs import read_inputs
from firmrisk.data.study.study import open_study

NO_TABLE = {"medians": None, "beta": None}


def read(document):
    return read_inputs(open_study(document), {})


def curve(**columns):
    return pd.DataFrame(columns)


def seismic(**keys):
    return one_plant(seismic=keys)


def frame(**keys):
    return seismic(fragility={"frame": keys})


def surveyed(**columns):
    return study(seismic={"fragility": {"f": {"observations": curve(**columns)}}})


@pytest.mark.parametrize(
    ("site", "expected"),
    [
        ("Los Angeles", (0.4608, 0.8932)),
        (2, (0.4363, 0.7166)),
        ([-122.3, 47.6], (0.3011, 0.5687)),
        ("salt lake city UT", (0.2196, 0.6991)),
    ],
)
def test_a_usgs_export_gives_the_reference_intensities(reference_data, site, expected):
    hazard = read(seismic(hazard=reference_data / "seismic/hazard/usgs_pga_annual_rate.csv", hazard_site=site)).hazard
    assert [hazard.intensity_at(1 / years) for years in (475, 2475)] == pytest.approx(expected, abs=1e-4)


def test_a_jshis_curve_is_read_with_its_years_unit_and_points_set_aside(reference_data):
    path = reference_data / "seismic/hazard/jshis_tokyo_pgv_30yr.csv"
    hazard = read(study(seismic={"hazard": path, "intensity_unit": "cm/s"})).hazard
    found = [hazard.intensity_at(1 / years) for years in (475, 1000, 2500, 5000)]
    assert found == pytest.approx([65.2, 78.1, 95.0, 107.9], abs=0.06)
    assert all(words in " ".join(hazard.notes) for words in ("30 years", "intensity 0.", "intensity 2, 4.", "300."))
    with pytest.raises(InputError, match="PGV in cm/s cannot be converted to acceleration in g"):
        read(seismic(hazard=path))


def test_openquake_exports_need_a_site_only_where_they_have_several(reference_data):
    folder = reference_data / "seismic/hazard"
    one_year = read(seismic(hazard=folder / "openquake_pga_1yr.csv")).hazard
    assert len(one_year.rates) == 10
    assert one_year.rates[0] == pytest.approx(-np.log(1 - 2.305163e-2))
    with pytest.raises(InputError, match=r"hazard_site.*2 sites"):
        read(seismic(hazard=folder / "openquake_pga_50yr.csv"))
    fifty = seismic(hazard=folder / "openquake_pga_50yr.csv", hazard_site=1)
    assert read(fifty).hazard.rates[0] == pytest.approx(-np.log(1 - 9.999944e-1) / 50)
    assert np.isfinite(figures(fifty)["valuation.value_p99"].mean)


def test_every_form_of_one_curve_gives_the_same_loss():
    expected = figures(one_plant())["seismic.annual_loss"].mean
    chances = np.r_[1, 1, -np.expm1(-50 * RATES), 0]
    forms = [
        seismic(hazard=curve(intensity=np.r_[0, 0.001, LEVELS, 5], probability=chances), hazard_years=50),
        seismic(hazard=curve(**{"PGA (%g)": 100 * LEVELS, "annual_rate": RATES})),
        seismic(hazard=curve(intensity=LEVELS[::-1], return_period=1 / RATES[::-1])),
        seismic(hazard=curve(**{"PGA (Gal)": 980.665 * LEVELS, "poe_30yr": -np.expm1(-30 * RATES)})),
        seismic(
            hazard=curve(intensity=980.665 * LEVELS, annual_rate=RATES),
            intensity_unit="gal",
            fragility={"frame": {"intensity_unit": "g"}},
        ),
    ]
    assert [figures(form)["seismic.annual_loss"].mean for form in forms] == pytest.approx(
        [expected] * len(forms), rel=1e-5
    )


def test_a_lognormal_by_mean_and_sd_becomes_a_median_and_a_beta():
    found = figures(study(seismic={"fragility": {"f": {"means": [0.16, 0.225], "sds": [0.104, 0.158]}}}))
    values = [found[f"seismic.fragility.f.{name}"].mean for name in ("median_1", "beta_1", "median_2", "beta_2")]
    assert values == pytest.approx([0.134151, 0.593646, 0.184135, 0.633139], abs=1e-6)


def test_dates_before_1677_are_read(tmp_path):
    (tmp_path / "events.csv").write_text("date\n0684-11-29\n1361-08-03\n1946-12-21\n2030-01-01\n")
    keys = {"as_of": "2020-12", "recurrence": {"trench": {"events": tmp_path / "events.csv"}}}
    source = read(study(seismic=keys)).sources[0]
    assert source.events == pytest.approx([684.91, 1361.59, 1946.97], abs=0.01)
    assert source.elapsed == pytest.approx(74.03, abs=0.01)


def test_the_real_survey_reads_as_it_is_and_check_says_what_its_sd_does(reference_data):
    keys = {"observations": reference_data / "seismic/laquila/survey.csv"}
    understood = firmrisk.check(study(seismic={"fragility": {"f": keys}}))
    assert understood["tables"]["fragility.f"]["rows"] == 56410
    assert all(words in " ".join(understood["notes"]) for words in ("6 classes", "'ln_pga_sd' is not used"))


@pytest.mark.parametrize(
    ("heading", "keys", "used"),
    [
        ("intensity_sd", {}, 0.3),
        ("intensity_sd", {"intensity_error": "ignore"}, 0),
        ("ln_pga_sd", {}, 0),
        ("ln_pga_sd", {"intensity_error": "estimate"}, 0.3),
    ],
)
def test_when_the_error_in_intensity_is_used(heading, keys, used):
    table = curve(intensity=[0.1, 0.5], damage_state=[0, 1], **{heading: 0.3})
    inputs = read(study(seismic={"fragility": {"f": {"observations": table, **keys}}}))
    assert list(inputs.curves["f"].survey.intensity_sd) == [used] * 2


def test_a_process_column_outranks_a_stray_aperiodicity():
    table = SOURCES.assign(process="POI", alpha=0.24, elapsed_years=3)
    assert not read(seismic(sources=table)).sources[0].renewal


def test_a_random_walks_volatility_that_looks_like_a_fraction_draws_a_warning():
    assert firmrisk.check(study(valuation=PAPER))["checks"] == []
    assert firmrisk.check(study(valuation=PAPER | {"volatility": 0.1}))["checks"][0]["verdict"] == "warn"


def test_the_scenario_earthquake_follows_the_hazard_factor():
    tripled = seismic(hazard_factor=3), seismic(hazard=curve(intensity=LEVELS, annual_rate=3 * RATES))
    by_factor, by_curve = (figures(each)["seismic.earthquake.loss"].mean for each in tripled)
    assert by_factor == pytest.approx(by_curve)


def test_named_states_counts_and_units_of_a_survey():
    inputs = read(
        surveyed(pga_gal=[98.0665, 490.3325, 490.3325], damage_state=["none", "DS2", "Slight"], count=[3, 0, 2])
    )
    survey = inputs.curves["f"].survey
    assert (list(survey.state), list(survey.count)) == ([0, 1], [3, 2])
    assert np.exp(survey.log_intensity) == pytest.approx([0.1, 0.5])


def test_free_cash_flow_is_derived_from_statements():
    table = curve(year=[2013, 2012, 2014, 2015], operating=[1040, 980, 900, 990], investing=[-750, -180, -300, -10])
    keys = {"history": table.assign(interest_paid=-20), "discount_rate": 0.05, "years": 5}
    assert list(read(study(valuation=keys)).history.flows) == [820, 310, 620, 1000]


def test_one_as_of_cuts_the_history_too():
    history = curve(year=range(2010, 2016), cash_flow=[5, 7, 6, 9, 8, 12])
    document = one_plant(seismic={"as_of": "2015-11"}, valuation={"history": history, "cash_flow": None})
    assert read(document).history.months[-1] == "2014-12"


def test_a_hazard_curve_alone_is_reported():
    run = firmrisk.run(study(seismic={"hazard": curve(intensity=[0.1, 1.0], return_period=[47.5, 4750])}))
    assert run.figures["seismic.intensity_475"].mean == pytest.approx(0.1**0.5)
    assert b"Hazard curve" in run.files["report.html"]


SOURCES = curve(source=["a"], annual_rate=[0.01], intensity=[0.3])
YEARS = {"discount_rate": 0.05, "years": 5}
REFUSED = {
    "row 1.*no two points": seismic(hazard=curve(intensity=[0.1, 0.2], probability=[1, 1]), hazard_years=50),
    "row 3.*rises from intensity 0.2 to 0.4": seismic(hazard=curve(intensity=[0.1, 0.2, 0.4], rate=[0.1, 0.01, 0.02])),
    "0.1 comes twice": seismic(hazard=curve(intensity=[0.1, 0.1, 0.4], annual_rate=[0.1, 0.1, 0.02])),
    "hazard_years.*how many years": seismic(hazard=curve(intensity=[0.1, 0.2], probability=[0.5, 0.1])),
    "hazard_years.*for 50 years": seismic(hazard=curve(intensity=[0.1, 0.2], poe_50yr=[0.5, 0.1]), hazard_years=5),
    "Was Gal or cm/s meant": seismic(hazard=curve(intensity=[100, 500], annual_rate=[0.1, 0.01])),
    "Was g or m/s meant": seismic(hazard=curve(pga_g=LEVELS, annual_rate=RATES), intensity_unit="Gal"),
    "frame.*velocity in cm/s cannot be converted": frame(medians=[20, 40, 80, 120], intensity_unit="cm/s"),
    r"SA\(1\) in g cannot be converted to PGA": seismic(
        hazard=curve(pga=LEVELS, annual_rate=RATES), fragility={"frame": {"intensity_measure": "Sa(1.0)"}}
    ),
    "frame.medians.*state 3, 0.2, is not above": frame(medians=[0.15, 0.26, 0.2, 1.0]),
    "frame.betas.*states 1 and 2 cross": frame(beta=None, betas=[0.2, 0.8, 0.8, 0.8]),
    "frame.beta.*missing.*Give beta or betas": frame(beta=None, betas=[]),
    "frame.medians.*beyond any earthquake": frame(medians=[30, 60, 90, 150]),
    "PGV in g cannot": seismic(hazard=curve(最大速度=LEVELS, annual_rate=RATES)),
    "frame.beta.*per cent": frame(beta=40),
    "frame.beta.*finite": frame(beta=float("nan")),
    "loss_ratios.*has 4 values.*3 damage states": frame(medians=MEDIANS[:3]),
    "downtime_days.*2 values": seismic(assets=[asset(downtime_days=[1, 2])]),
    "loss_ratios.*per cent": seismic(assets=[asset(loss_ratios=[2, 10, 35.5, 100])]),
    "loss_cv.*cannot scatter": seismic(assets=[asset(loss_cv=2)]),
    "Did you mean 'frame'": seismic(assets=[asset(fragility="frmae")]),
    "two assets or groups are called": seismic(assets=[asset(), asset()]),
    "gross_profit.*no ledger": seismic(gross_profit=None),
    "describes one site": seismic(assets=[asset(site="a"), asset("b", site="b")]),
    "nothing shakes": seismic(hazard=None),
    "supply 0.6 of normal": seismic(parallel={"lines": {"plant": 0.6}}),
    "contain one another": seismic(series={"a": ["b"], "b": ["a"]}),
    "no asset 'plnat'": seismic(retrofit={"cost": 1, "assets": ["plnat"]}),
    "loan_rate.*missing": seismic(retrofit={"cost": 1, "loan_years": 5}),
    "trigger.*Was Gal": seismic(derivative={"premium": 1, "payout": 9, "trigger": 400}),
    "return_period.*spans": seismic(earthquake={"return_period": 2}),
    "row 2.*more failures than trials": surveyed(im=[0.1, 0.2], analyses=[5, 5], collapses=[0, 6]),
    "row 2.*'-1' is not a damage state": surveyed(intensity=[0.1, 0.2], damage_state=[0, -1]),
    "row 1.*intensity": surveyed(intensity=[0.0, 0.2], damage_state=[0, 1]),
    "row 2.*above 4": frame(observations=curve(intensity=[0.1, 0.2], damage_state=[0, 5])),
    "class.*none of the classes": frame(
        observations=curve(intensity=[0.1, 0.2], damage_state=[0, 1], taxonomy=["RC", "S"]), **NO_TABLE
    ),
    "row 1.*both aperiodicity and elapsed_years": seismic(sources=SOURCES.assign(aperiodicity=0.2)),
    "row 1.*no recurrence": seismic(sources=SOURCES.drop(columns="annual_rate")),
    "more than once a year": seismic(sources=SOURCES.assign(annual_rate=9, aperiodicity=0.2, elapsed_years=0)),
    "no row for this source": seismic(sources=SOURCES, recurrence={"b": {"mean_interval": 100}}),
    "as_of.*missing": study(seismic={"recurrence": {"a": {"events": curve(date=["1900-01-01", "1950-01-01"])}}}),
    "row 2.*less than a year": study(
        valuation={"history": curve(date=["2020-03", "2020-06", "2021-06", "2022-06"], fcf=[1, 3, 2, 5]), **YEARS}
    ),
    "changes alike": study(valuation={"history": curve(year=range(2010, 2016), cash_flow=5), **YEARS}),
    "volatility.*money a year": study(valuation=PAPER | {"volatility": "10%"}),
    "volatility.*per cent": study(valuation=PAPER | {"process": "geometric"}),
    "no finite value": study(valuation=PAPER | {"residual_value": "capitalised", "terminal_growth": 0.05}),
}


@pytest.mark.parametrize("message", REFUSED)
def test_bad_input_is_refused_by_name(message):
    with pytest.raises(InputError, match=message):
        read(REFUSED[message])


@pytest.mark.parametrize(
    ("columns", "warned"),
    [
        ({"count": 400}, {"independence"}),
        ({"count": 400, "area": ["a", "a", "b", "b"]}, {"area_effects"}),
        ({"count": 400, "area": ["a", "b", "c", ""], "event": "x"}, {"event_effects"}),
        ({"count": 400, "area": ["a", "b", "c", "c"]}, set()),
        ({"number_of_buildings": 400}, {"unread_column"}),
    ],
)
def test_warnings_that_a_surveys_intervals_are_too_narrow_or_its_rows_misread(columns, warned):
    table = pd.DataFrame({"intensity": [0.1, 0.2, 0.3, 0.4], "damage_state": [0, 1, 0, 1], **columns})
    checks = firmrisk.check(study(seismic={"fragility": {"f": {"observations": table}}}))["checks"]
    assert {each["name"].split(".")[-1] for each in checks if each["verdict"] == "warn"} == warned


def test_with_areas_each_keeps_its_mean_error_and_a_building_has_a_typical_areas():
    table = pd.DataFrame({"intensity": [0.1, 0.2, 0.3, 0.4], "damage_state": [0, 1, 0, 1], "count": [9, 3, 2, 2]})
    table = table.assign(area=["a", "a", "b", "c"], intensity_sd=[0.2, 0.6, 0.5, 0.1])
    block = firmrisk.build(study(seismic={"fragility": {"f": {"observations": table}}})).blocks["seismic.fragility.f"]
    assert block.survey.mean_by("area", block.survey.shared_variance, 3) == pytest.approx([0.12, 0.25, 0.01])
    assert block.survey.intensity_sd**2 == pytest.approx([0.38 / 3] * 4)


def test_wholly_empty_optional_columns_are_no_columns():
    table = pd.DataFrame({"intensity": [0.1, 0.2], "damage_state": [0, 1], "intensity_sd": None, "area": None})
    curves = read(study(seismic={"fragility": {"f": {"observations": table}}})).curves["f"]
    assert (curves.intensity_error, curves.groupings) == ("ignore", ())


@pytest.mark.parametrize(
    ("intensities", "values", "noticed"),
    [
        ([0.1, 0.1, 0.2, 0.2, 0.3, 0.3], [20, 3, 12, 0, 4, 9], True),
        ([0.1, 0.1, 0.2, 0.2, 0.3, 0.3], [1, 2, 3, 4, 5, 6], False),
        ([0.1, 0.1, 0.2, 0.2, 0.3, 0.3], [7, 7, 3, 3, 9, 9], False),
        ([0.1, 0.2, 0.3, 0.4, 0.5, 0.6], [20, 3, 12, 0, 4, 9], False),
        ([0.1, 0.1, 0.1, 0.1, 0.3, 0.3], [20, 3, 12, 0, 4, 9], False),
    ],
    ids=["counts", "row numbers", "a code of the place", "single buildings", "buildings that repeat"],
)
def test_counts_of_buildings_are_noticed_under_any_heading(intensities, values, noticed):
    table = pd.DataFrame({"intensity": intensities, "damage_state": [0, 1] * 3, "viviendas": values})
    checks = firmrisk.check(survey_study(table))["checks"]
    assert any("'viviendas' is not read, and the table has no count" in each["message"] for each in checks) == noticed
