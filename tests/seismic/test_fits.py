"""The real sampler on published data, on known truths and on data that break classical fits."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from pytensor.compile import get_mode
from scipy import special, stats
from support import seismic as plain
from support.seismic import history_study, record_study, study, survey_study

import firmrisk
from firmrisk.data.examples.seismic import synthetic_survey
from firmrisk.data.inputs.seismic.nrml import read_nrml
from firmrisk.data.parameters import Drawer, arrays
from firmrisk.data.study.study import open_study
from firmrisk.inference import graphs
from firmrisk.inference.libraries import pm
from firmrisk.inference.sampler import sample
from firmrisk.inference.seismic.condense import condense, condensing_error
from firmrisk.inference.seismic.fragility import FragilityBlock, _log_between
from firmrisk.inference.seismic.held_out import damage_by_area
from firmrisk.inference.seismic.probit import Probit, exceedance, log_between
from firmrisk.simulate.seismic.plant import plant
from firmrisk.steps.cases import read_case

pytestmark = pytest.mark.xdist_group("seismic")
MEDIANS, BETAS = "seismic.fragility.f.medians", "seismic.fragility.f.beta"
WOOD_FRAME = {  # Dahal, Burton and Onyambu (2022): the median and beta.
    "B1-Existing": (1.21942, 0.31006),
    "B1-Retrofit": (3.14516, 0.30327),
    "B2-Existing": (2.38117, 0.57176),
    "B2-Retrofit": (4.44621, 0.39926),
    "B3-Existing": (0.81255, 0.39809),
    "B3-Retrofit": (2.73045, 0.51743),
    "B4-Existing": (1.40696, 0.53284),
    "B4-Retrofit": (2.67114, 0.49057),
}


def fit(document, draws=500):
    return plain.fitted_case(document, draws=draws)[0].fitted


def misses(parameter, truth):
    """How many posterior SDs each element's log lies from the truth's."""
    logs = np.log(parameter.draws)
    return np.abs(logs.mean(axis=0) - np.log(truth)) / logs.std(axis=0)


def assert_published(fitted, median, beta):
    assert [fitted[MEDIANS].point[0], fitted[BETAS].point] == pytest.approx([median, beta], rel=2e-4)
    assert max(misses(fitted[MEDIANS], median), misses(fitted[BETAS], beta)) < 0.7


def test_bakers_example(reference_data):
    assert_published(fit(survey_study(reference_data / "seismic/stripes/baker_msa_example.csv")), 1.07612, 0.42924)


@pytest.mark.parametrize("building", WOOD_FRAME)
def test_the_wood_frame_buildings(reference_data, building):
    table = {"file": str(reference_data / "seismic/stripes/msa_wood_frame.csv"), "where": {"building": building}}
    assert_published(fit(survey_study(table)), *WOOD_FRAME[building])


@pytest.mark.slow
def test_all_of_laquila_gives_the_published_fixed_intensity_curves(reference_data):
    folder = reference_data / "seismic/laquila"
    document = survey_study(folder / "survey.csv", effects=False)
    run = firmrisk.run(document | {"run": {"chains": 2, "draws": 500, "tune": 400}})
    figures, names = run.figures, ["beta", *(f"median_{state}" for state in range(1, 6))]
    for _, kind, *values in (
        pd.read_csv(folder / "published_pga_parameters.csv").query("method == 'fixed_im'").to_numpy()
    ):
        for name, published in zip(names, values, strict=True):
            figure = figures[f"seismic.fragility.f.{kind}.{name}"]
            assert figure.plug_in == pytest.approx(published, rel=0.0115)  # The intensities were derived anew.
            assert abs(figure.mean - published) < 0.011 * published + 1.5 * figure.sd
    verdicts = {check.name.split(".")[-1]: check.verdict for check in run.checks}
    assert (verdicts["grouping"], verdicts["areas"], verdicts["independence"]) == ("pass", "warn", "warn")


@pytest.mark.slow
def test_halves_of_laquilas_municipalities_agree_and_forecast_each_other(reference_data):
    table = pd.read_csv(reference_data / "seismic/laquila/survey.csv").query("building_class == 'A-L'")
    curves = read_case(open_study(survey_study(table.drop(columns="building_class")))).inputs["seismic"].curves["f"]
    rng, scores, covered = np.random.default_rng(0), [], []
    for seed in range(3):
        first, logs = np.isin(curves.survey.area, rng.permutation(62)[:31]), []
        for half in (first, ~first):
            block = FragilityBlock.of(curves, curves.survey.take(half))
            draws = sample(block, chains=1, draws=200, tune=300, seed=seed).draws
            observed, simulated = damage_by_area(block.probit(draws), curves.survey.take(~half), 3, rng)
            lower, upper = np.quantile(simulated, [0.05, 0.95], axis=0)
            covered += list((lower <= observed) & (observed <= upper))
            logs.append(np.log(np.c_[draws[BETAS], draws[MEDIANS]]))
        scores.append(np.mean(logs[0] - logs[1], axis=0) / np.std(logs[0] - logs[1], axis=0))
    assert np.sqrt(np.mean(np.square(scores))) < 2  # It is about 10 with the buildings independent.
    assert 0.8 <= np.mean(covered) <= 0.98


def test_the_posterior_matches_a_grid_also_with_a_building_far_in_the_tail():
    table = plain.stripes(np.random.default_rng(1), beta=0.2, trials=300)
    table.loc[len(table)] = 45.0, 1, 0  # Undamaged at 20 betas above the median.
    fitted, (x, trials, failures) = fit(survey_study(table), 2000), table.to_numpy().T
    median, beta = np.meshgrid(np.linspace(-0.7, -0.3, 201), np.linspace(-1.8, -0.6, 201))
    z = (np.log(x) - median[..., None]) / np.exp(beta)[..., None]
    density = special.log_ndtr(z) @ failures + special.log_ndtr(-z) @ (trials - failures)
    density += stats.norm.logpdf(median, np.average(np.log(x), weights=trials), 1.5) + stats.norm.logpdf(
        beta, np.log(0.5), 0.7
    )
    weight = special.softmax(density)
    for name, grid in ((MEDIANS, median), (BETAS, beta)):
        mean = np.sum(weight * grid)
        sd = np.sqrt(np.sum(weight * (grid - mean) ** 2))
        assert np.log(fitted[name].draws).mean() == pytest.approx(mean, abs=0.1 * sd)
        assert np.log(fitted[name].draws).std() == pytest.approx(sd, rel=0.08)


@pytest.mark.slow
def test_known_curves_of_six_classes_are_recovered_from_uncertain_intensities():
    survey, medians, betas = plain.classes_survey(np.random.default_rng(2), 1500, intensity_sd=0.5)
    fitted = fit(survey_study(survey), 300)
    assert max(misses(fitted[MEDIANS], medians).max(), misses(fitted[BETAS], betas).max()) < 3.5
    assert np.log(fitted[BETAS].draws).std(axis=0).max() < 0.12


def test_ignoring_the_error_inflates_beta_and_noise_in_a_reading_is_undone():
    rng = np.random.default_rng(3)
    true = np.exp(rng.normal(-1, 0.7, 8000))
    state = np.searchsorted(plain.MEDIANS, true * np.exp(rng.normal(0, 0.4, 8000)))
    sd = rng.choice([0.2, 0.5], 8000)
    survey = pd.DataFrame({"intensity": true * np.exp(rng.normal(0, sd)), "damage_state": state, "intensity_sd": sd})
    undone, ignored = (fit(survey_study(survey, intensity_error=kind), 300) for kind in ("measurement", "ignore"))
    assert max(misses(undone[MEDIANS], plain.MEDIANS).max(), misses(undone[BETAS], 0.4)) < 3.5
    assert ignored[BETAS].draws.min() > 0.55


@pytest.mark.parametrize(("beta", "intensity_sd"), [(0.05, 0.0), (0.3, 0.4), (1.2, 0.0)])
def test_condensing_keeps_the_likelihood_of_steep_and_of_flat_curves(beta, intensity_sd):
    rng = np.random.default_rng(4)
    table = synthetic_survey(rng, 30_000, np.array(plain.MEDIANS), beta, intensity_sd)
    table = table.assign(intensity=table["intensity"] * rng.uniform(0.999, 1.001, 30_000))
    table = table.assign(intensity_sd=intensity_sd * rng.uniform(0.5, 1.5, 30_000))
    survey = read_case(open_study(survey_study(table))).inputs["seismic"].curves["f"].survey
    rows, nearby = condense(survey), np.exp(rng.normal(0, 0.02, (10, 1)))
    log_medians = np.log(plain.MEDIANS) + rng.normal(0, 0.03 * beta, (10, 1, 4))
    assert len(rows.count) < 1000
    assert rows.count.sum() == pytest.approx(30_000)
    assert condensing_error(survey, rows, Probit(log_medians, beta * nearby, np.zeros(10))) < 0.02


def test_separated_data_give_a_finite_posterior_and_a_warning():
    table = pd.DataFrame({"intensity": [0.2, 0.4, 0.6, 0.8], "trials": 10, "failures": [0, 0, 10, 10]})
    run = firmrisk.run(survey_study(table))
    median, beta = (run.figures[f"seismic.fragility.f.{name}"] for name in ("median_1", "beta"))
    assert 0.4 < median.lower < median.upper < 0.6
    assert 0 < beta.lower < beta.upper < 0.4
    assert {c.verdict for c in run.checks if c.name.endswith("separation")} == {run.verdict} == {"warn"}


def test_a_few_observations_move_a_catalogue_curve_and_an_unseen_state_stays_finite():
    table = pd.DataFrame({"intensity": [0.3, 0.35, 0.4, 0.5, 0.6], "damage_state": [0, 1, 0, 1, 2], "count": 3})
    medians = fit(survey_study(table, medians=plain.MEDIANS, beta=0.4))[MEDIANS]
    assert np.all(np.diff(medians.draws) > 0)
    assert 0.25 < medians.point[0] < 0.45
    assert 1.0 < medians.point[3] < 4
    assert np.isfinite(fit(survey_study(table, states=4))[MEDIANS].draws).all()
    warned = [c["message"] for c in firmrisk.check(survey_study(table, states=4))["checks"] if c["verdict"] == "warn"]
    assert any("state 3, 4" in message for message in warned)


@pytest.mark.slow
@pytest.mark.parametrize(("name", "mean", "alpha"), [("nankai", 157.76, 0.368), ("miyagi_oki", 37.06, 0.178)])
def test_real_records_give_the_classical_estimates_and_a_posterior_about_them(reference_data, name, mean, alpha):
    events = {"events": reference_data / f"seismic/bpt/{name}_events.csv"}
    document = study(seismic={"as_of": "2001-01", "recurrence": {"a": events}})
    model, inputs = next(read_case(open_study(document)).models())
    classical, fitted = model.classical(inputs, {}), fit(document)
    for key, value in (("seismic.recurrence.a.mean_interval", mean), ("seismic.recurrence.a.aperiodicity", alpha)):
        assert classical[key].point == pytest.approx(value, rel=2e-3)
        assert misses(fitted[key], value) < 1.3


@pytest.mark.slow
@pytest.mark.parametrize("keys", [{"aperiodicity": 0.24}, {"process": "poisson"}])
def test_the_open_interval_counts_as_scipy_says(keys):
    intervals, grid = np.array([90.0, 110.0, 100.0]), np.geomspace(10, 5000, 4000)[:, None]
    law = stats.invgauss(0.24**2, scale=grid / 0.24**2) if "aperiodicity" in keys else stats.expon(scale=grid)
    density = (
        law.logpdf(intervals).sum(axis=1) + law.logsf(250)[:, 0] + stats.norm.logpdf(np.log(grid[:, 0] * 3.5 / 550))
    )
    draws = np.log(fit(record_study(intervals, 250, **keys), 2000)["seismic.recurrence.a.mean_interval"].draws)
    assert draws.mean() == pytest.approx(special.softmax(density) @ np.log(grid[:, 0]), abs=0.1 * draws.std())


@pytest.mark.slow
@pytest.mark.parametrize("process", ["random-walk", "geometric"])
def test_the_drift_and_volatility_of_cash_flow_are_recovered(process):
    z = np.random.default_rng(5).normal(size=100)
    drift, volatility = (20, 60) if process == "random-walk" else (0.05, 0.2)
    flows = 600 + np.cumsum(20 + 60 * z) if process == "random-walk" else 600 * np.exp(np.cumsum(0.03 + 0.2 * z))
    fitted = fit(history_study(flows, process=process))
    draws = fitted["valuation.drift"].draws
    assert abs(draws.mean() - drift) < 3 * draws.std() < 0.4 * volatility
    assert misses(fitted["valuation.volatility"], volatility) < 3


@pytest.mark.slow
def test_area_effects_are_recovered_and_widen_the_medians_to_what_the_areas_can_tell():
    survey = plain.clustered_survey(np.random.default_rng(6), 30, 100)
    found, independent = (fit(survey_study(survey, effects=each), 400) for each in (True, False))
    truths = {MEDIANS: plain.MEDIANS, BETAS: plain.BETA, "seismic.fragility.f.area_sd": 0.4}
    assert max(misses(found[name], truth).max() for name, truth in truths.items()) < 3
    width, naive = (np.log(each[MEDIANS].draws[:, 1]).std() for each in (found, independent))
    assert width == pytest.approx(0.4 / np.sqrt(30), rel=0.35)
    assert width > 4 * naive


@pytest.mark.slow
def test_events_are_fitted_too_and_error_that_an_area_shares_is_not_carried():
    survey = plain.clustered_survey(np.random.default_rng(7), 30, 30, 0.05, 0.6, events=8, event_sd=0.3)
    found = fit(survey_study(survey), 400)
    assert misses(found["seismic.fragility.f.event_sd"], 0.3) < 3
    own, shared = (found[f"seismic.fragility.f.{name}"].draws for name in ("area_sd", "shared_error"))
    whole = np.sqrt(own**2 + shared * 0.6**2)
    assert abs(whole.mean() - np.hypot(0.05, 0.6 / 2**0.5)) < 3 * whole.std()
    assert found["seismic.fragility.f.area_scatter"].draws.mean() < 0.75 * whole.mean()
    assert misses(found[BETAS], plain.BETA) < 3


@pytest.mark.slow
def test_the_scatter_between_areas_is_carried_into_the_loss_and_the_curves_go_back_to_openquake(tmp_path):
    curves = {"observations": plain.clustered_survey(np.random.default_rng(8), 25, 30), "medians": None, "beta": None}
    document = plain.one_plant(
        seismic={"fragility": {"frame": curves}}, valuation=None, run={"chains": 2, "draws": 400}
    )
    run = firmrisk.run(document, tmp_path / "run")
    names = [*(f"median_{state}" for state in range(1, 5)), "beta", "area_scatter"]
    draws = np.column_stack([run.draws(f"seismic.fragility.frame.{name}") for name in names])
    # Over all sites, a new area's curves are the typical ones with a wider beta.
    expected = np.mean([plain.state_rates(each[:4], np.hypot(*each[4:])) @ plain.STATE_LOSSES for each in draws[::4]])
    loss = run.figures["seismic.annual_loss"]
    assert loss.mean == pytest.approx(expected, abs=3 * loss.mcse)
    assert "the site's area" in set(run.exhibits["budget"]["block"])
    assert any(f"{draws[:, 5].mean():.2f} in the log medians is carried" in note for note in run.results["notes"])
    back = read_nrml((tmp_path / "run/fragility/frame.xml").read_bytes(), "", None, "", None)
    assert [*back.medians, back.betas[0]] == pytest.approx(draws[:, :5].mean(axis=0), rel=1e-6)


@pytest.mark.slow
@pytest.mark.parametrize("classes", [True, False])
def test_the_sampler_takes_the_posterior_of_the_model_that_users_get_with_its_true_gradient(classes):
    rng = np.random.default_rng(9)
    table = plain.clustered_survey(rng, 4, 10, intensity_sd=0.1, events=3)
    table, between = (
        (table.assign(taxonomy=["A", "B"] * 20), "class_gaps") if classes else (table, "seismic.fragility.f.gaps")
    )
    table.loc[0, ["intensity", "damage_state"]] = 2e-3, 2  # Far in the tail.
    block = firmrisk.build(survey_study(table, states=4)).blocks["seismic.fragility.f"]
    names, gaps = [f"{each}_{kind}" for each in ("area", "event") for kind in ("shift", "slope")], []
    with graphs.interpreted():
        given, sampled = block.pymc(), block.sampled()
        mode = get_mode("FAST_COMPILE").excluding("local_add_canonizer")  # It interprets no sum of over 32 terms.
        ours, theirs = (model.compile_logp(mode=mode) for model in (sampled, given))
        gradient = sampled.compile_dlogp(mode=mode)
        effects = sampled.compile_fn(
            sampled.replace_rvs_by_values([sampled[name] for name in names]),
            inputs=sampled.value_vars,
            on_unused_input="ignore",
        )
        (logs,) = sampled.replace_rvs_by_values([pm.math.log(sampled[between])])
        log_gaps = sampled.compile_fn(logs, inputs=sampled.value_vars, on_unused_input="ignore")
        start = sampled.initial_point(0)
    for _ in range(3):
        point, way = ({name: rng.normal(0, 0.1, each.shape) for name, each in start.items()} for _ in range(2))
        point = {name: start[name] + each for name, each in point.items()}
        found = effects(point)
        further = effects(point | {f"{name}_z": point[f"{name}_z"] + 1 for name in names})
        sizes = np.concatenate(further) - np.concatenate(found)
        same = {name: x for name, x in point.items() if not name.endswith("_z")}
        same |= dict(zip(names, found, strict=True)) | {f"{between}_log__": log_gaps(point)}
        gaps.append(ours(point) - theirs(same) - np.log(sizes).sum())
        above, below = (ours({name: point[name] + step * way[name] for name in point}) for step in (1e-4, -1e-4))
        slope = gradient(point) @ np.concatenate([way[each.name].ravel() for each in sampled.value_vars])
        assert slope == pytest.approx((above - below) / 2e-4, rel=1e-4)
    assert np.ptp(gaps) < 1e-5


def test_a_small_survey_with_no_effects_is_sampled_as_it_is_shown_and_a_large_one_has_the_same_density():
    rng = np.random.default_rng(10)
    small, large = (synthetic_survey(rng, count, np.array(plain.MEDIANS), 0.4, 0.2) for count in (150, 5000))
    small, large = (firmrisk.build(survey_study(each)).blocks["seismic.fragility.f"] for each in (small, large))
    assert len(large.rows.count) < len(large.survey.count) / 5
    with graphs.interpreted():
        assert [each.name for each in small.sampled().observed_RVs] == ["damage"]
        given, sampled = large.pymc(), large.sampled()
        start = given.initial_point(0)
        points = [{name: each + rng.normal(0, 0.05, each.shape) for name, each in start.items()} for _ in range(3)]
        ours, theirs = (np.diff([*map(model.compile_logp(), points)]) for model in (sampled, given))
    assert ours == pytest.approx(theirs, abs=0.01)


def test_a_site_is_simulated_as_the_fitted_model_predicts_a_building_of_a_new_area_and_event():
    """A few buildings lie far from their area's mean shaking, so what the slopes add is far from normal."""
    rng, count, key = np.random.default_rng(11), 20_000, "seismic.fragility.frame"
    offsets = rng.normal(0, np.where(rng.random(600) < 0.1, 0.8, 0.02))
    table = pd.DataFrame({"intensity": 0.4 * np.exp(offsets), "damage_state": rng.integers(5, size=600)})
    table = table.assign(area=[f"a{n % 3}" for n in range(600)], event=[f"e{n // 200}" for n in range(600)])
    curves = {"observations": table, "medians": None, "beta": None}
    case = read_case(open_study(plain.one_plant(seismic={"fragility": {"frame": curves}}, valuation=None)))
    model, inputs = next(case.models())
    (block,) = model.blocks(inputs)

    for grouping, other in (("area", "event"), ("event", "area")):
        values = {"medians": plain.MEDIANS, "beta": 0.4, f"{grouping}_sd": 0.1, f"{grouping}_slope_sd": 8.0}
        values |= {f"{other}_sd": 0.0, f"{other}_slope_sd": 0.0}
        draws = {f"{key}.{name}": np.full((count, *np.shape(value)), value) for name, value in values.items()}
        draws |= {f"{each}_{kind}": np.zeros((count, 3)) for each in (grouping, other) for kind in ("shift", "slope")}
        fitted = block.parameters(draws)

        def simulated(fitted):
            assets = plant(inputs, arrays(model.parameters(inputs, fitted, Drawer(1, count))))
            return special.ndtr((np.log(0.1) - assets.log_medians[:, 0, 1]) / assets.betas[:, 0, 1]).mean()

        # The survey's own buildings, each moved with its area and event to a shaking of 0.1.
        rows, moved = block.survey, np.log(0.1) - block.survey.log_intensity
        centres = {f"{each}_centre": getattr(rows, f"{each}_centre") + moved for each in (grouping, other)}
        rows = replace(rows, log_intensity=rows.log_intensity + moved, **centres)
        effects = {grouping: (rng.normal(0, 0.1, (2000, 3)), rng.normal(0, 8, (2000, 3)))}
        chances = exceedance(rows, replace(block.probit(draws)[:2000], effects=effects))[..., 1]
        expected = np.average(chances.mean(axis=0), weights=rows.count)
        assert simulated(fitted) == pytest.approx(expected, rel=0.1)

        # A calibration with no offsets scores as it did, with one normal scatter.
        scatter = fitted[f"{key}.{grouping}_scatter"].draws[0]
        as_normal = special.ndtr(np.log(0.1 / plain.MEDIANS[1]) / np.hypot(0.4, scatter))
        assert simulated({name: each for name, each in fitted.items() if "offset" not in name}) == pytest.approx(
            as_normal, rel=0.01
        )
        assert as_normal > 1.5 * expected


@pytest.mark.parametrize("lower", [-1e3, -45, -29.9, -7.123, -0.5, 0.3, 6.01, 44])
@pytest.mark.parametrize("width", [0.01, 0.7, 1e3])
def test_the_samplers_normal_keeps_its_digits_in_both_tails(lower, width):
    with graphs.interpreted():
        found = _log_between(*np.array([lower + width, lower])).eval()
    assert found == pytest.approx(
        log_between(np.array(lower + width), np.array(lower)), rel=1e-3 if abs(lower) > 30 else 1e-6, abs=1e-9
    )


@pytest.mark.slow
def test_stated_priors_of_beta_and_of_later_medians_decide_where_the_data_are_few():
    table = pd.DataFrame({"intensity": [0.3, 0.5], "damage_state": [1, 2]})
    stated = {"beta": 0.9, "median_2": 0.35, "median_4": 2.0}
    priors = {f"seismic.fragility.f.{key}": {"dist": "lognormal", "mean": x, "sd": x / 50} for key, x in stated.items()}
    run = firmrisk.run(survey_study(table, states=4) | {"priors": priors, "run": {"chains": 2, "draws": 300}})
    assert [run.figures[name].mean for name in priors] == pytest.approx(list(stated.values()), rel=0.01)
    assert np.all(np.diff([run.draws(f"seismic.fragility.f.median_{state}") for state in range(1, 5)], axis=0) > 0)


def test_the_prior_of_one_class_leaves_the_others_pooled():
    priors = {"seismic.fragility.f.B.median_3": {"dist": "uniform", "lower": 0.7, "upper": 0.71}}
    document = survey_study(plain.classes_survey(np.random.default_rng(0), 20)[0], states=5) | {"priors": priors}
    block = firmrisk.build(document).blocks["seismic.fragility.f"]
    medians = np.concatenate([block.replicate(np.random.default_rng(seed))[1][MEDIANS] for seed in range(20)])
    assert np.all((medians[:, 1, 2] >= 0.7) & (medians[:, 1, 2] <= 0.71))
    assert np.ptp(medians[:, 0, 2]) > 0.5
