"""The simulator against the paper, published values, closed forms and a plain simulation."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats
from support import seismic as plain
from support.seismic import PAPER, asset, certain, figures, one_plant, prepared, study

import firmrisk
from firmrisk.simulate.quantiles import pooled_quantile, pseudo_values
from firmrisk.simulate.seismic.earthquakes.renewal import rupture_probability, ruptures
from firmrisk.simulate.seismic.events import earthquakes

pytestmark = pytest.mark.xdist_group("seismic")
DISCOUNT = 1.05 ** -np.arange(1, 6)
NAMED = {"p99": 0.99, "p95": 0.95, "p90": 0.9, "p50": 0.5}


def means(document, prefix=""):
    return {name.removeprefix(prefix): figure.mean for name, figure in figures(document).items()}


def test_the_papers_value_without_earthquakes():
    found = means(study(valuation=PAPER), "valuation.value")
    assert found["_sd"] == pytest.approx(389.4, abs=0.05)
    values = [found[key] for key in ("", "_p99", "_p95", "_p90", "_p50")]
    assert values == pytest.approx([25531, 24625, 24891, 25032, 25531], abs=0.6)
    assert [int(value / 100) for value in values[1:]] == [246, 248, 250, 255]  # Its table 1.


def paper_statement(**keys):
    """The second paper's table 1: a repair bill of 8,340 and lost business of 720."""
    year = {"operating": 1040, "investing": -750, "financing": -340, "opening": 1230}
    year |= {"suspended_tax": 420, "suspended_dividends": 120} | keys.pop("statement", {})
    plant = {"loss_ratios": [8340 / 25900], "downtime_days": [90]}
    return certain(plant, gross_profit=2880, statement=year, **keys)


def test_the_papers_cash_flow_table():
    table = firmrisk.run(paper_statement()).exhibits["seismic.statement"].set_index(["case", "line"])["mean"]
    assert list(table["normal"][:5]) == pytest.approx([1040, -750, -340, 1230, 1180])
    assert list(table["mean"][:6]) == pytest.approx([740, -9090, -220, 1230, -7340, 7340])


def test_late_insurance_leaves_a_gap_that_staged_bills_and_a_line_close():
    cover = {"premium": 0, "deductible": 340}
    insured = means(paper_statement(insurance=cover), "seismic.earthquake.")
    assert (insured["operating"], insured["funding_gap"]) == pytest.approx((8740, 0))
    # By the third month's end the bill is paid and the business lost, with three months of the other flows.
    assert insured["peak_gap"] == pytest.approx(8340 + 720 - 1230 - 3 * (-50 + 540) / 12)
    keys = {"repair_stages": [0.25, 0.25, 0.5], "statement": {"suspended_investment": 750}}
    staged = means(paper_statement(insurance=cover, commitment_line={"limit": 1000, "fee": 0}, **keys))
    assert staged["seismic.earthquake.investing"] == pytest.approx(-4170)
    assert staged["seismic.earthquake.peak_gap"] == pytest.approx(2085 + 720 - 1230 - 3 * 1240 / 12 - 1000)


@pytest.mark.parametrize(("conventions", "weight"), [("default", DISCOUNT.sum()), ("paper", 5)])
def test_annual_loss_and_mean_value_agree_with_quadrature(conventions, weight):
    found, loss = means(one_plant(seismic={"conventions": conventions})), plain.state_rates() @ plain.STATE_LOSSES
    assert found["seismic.annual_repair"] == pytest.approx(25900 * plain.state_rates() @ plain.RATIOS, rel=1e-6)
    assert found["seismic.annual_loss"] == pytest.approx(loss, rel=1e-4)
    assert found["valuation.value"] == pytest.approx(
        618 * DISCOUNT.sum() + 29170 * DISCOUNT[-1] - weight * loss, abs=0.05
    )


def test_sampled_earthquakes_agree_with_quadrature_with_scatter_and_an_event_tree():
    leak = {"probabilities": [0.1, 0.2, 0.4, 0.5], "loss_ratio": 0.1}
    fire = {"probabilities": [0.5] * 4, "loss_ratio": 0.8, "after": "leak", "downtime_days": 100}
    document = one_plant(
        seismic={"assets": [asset(loss_cv=0.6, downtime_cv=0.5, follow_on={"leak": leak, "fire": fire})]}
    )
    chance = np.array(leak["probabilities"])
    ratios = 1 - (1 - np.array(plain.RATIOS)) * (1 - chance + chance * 0.9 * (0.5 + 0.5 * 0.2))
    repair, days = plain.state_rates() @ ratios * 25900, plain.state_rates() @ (plain.DAYS + chance * 50)
    table = earthquakes(*prepared(document), 2**16, seed=1)
    rate = table.share * plain.RATES[0]
    assert means(document)["seismic.annual_repair"] == pytest.approx(repair, rel=1e-6)
    assert [np.sum(rate * each) for each in (table.repair, table.days)] == pytest.approx([repair, days], rel=5e-3)


def test_scatter_has_the_stated_coefficient_of_variation():
    document = certain({"loss_ratios": [0.3], "downtime_days": [50], "loss_cv": 0.8, "downtime_cv": 0.4})
    document["seismic"]["sources"] = pd.DataFrame({"source": ["a"], "annual_rate": 0.1, "intensity": 1.0})
    table = earthquakes(*prepared(document), 2**14, seed=1)
    assert [stats.variation(each[0]) for each in (table.repair, table.days)] == pytest.approx([0.8, 0.4], rel=0.01)
    assert table.repair.max() <= 25900


def test_the_risk_value_curve_agrees_with_plain_paths():
    found = means(one_plant(valuation={"debt": 15000}), "valuation.")
    values = plain.plain_values(np.random.default_rng(1), 1_000_000)
    for name, level in NAMED.items():
        plain.assert_exceeded(values, found[f"value_{name}"], level)
    plain.assert_exceeded(values, 15000, 1 - found["below_debt"])


def test_many_draws_on_few_events_each_give_the_band_of_the_exact_values():
    unsure = one_plant(seismic={"hazard_factor": {"dist": "uniform", "lower": 0.5, "upper": 1.5}})
    ends = [means(one_plant(seismic={"hazard_factor": factor})) for factor in (1.45, 1.0, 0.55)]
    for name, figure in figures(unsure).items():
        if name in ("valuation.value_p99", "valuation.value_p95", "valuation.value"):
            exact = [each[name] for each in ends]
            assert [figure.lower, figure.median, figure.upper] == pytest.approx(exact, abs=0.04 * np.ptp(exact))
            assert figure.plug_in == pytest.approx(exact[1], abs=0.005 * np.ptp(exact))


def test_geometric_growth_with_a_capitalised_residual_agrees_with_plain_paths():
    keys = {"process": "geometric", "drift": "2%", "volatility": "15%", "residual_value": None, "terminal_growth": 0.01}
    found, rng = means(one_plant(valuation=keys), "valuation.value"), np.random.default_rng(2)
    flows = 618 * np.exp(rng.normal(0.02 - 0.15**2 / 2, 0.15, (400_000, 5)).cumsum(axis=1))
    calm = flows @ DISCOUNT + flows[:, -1] * 1.01 / 0.04 * DISCOUNT[-1]
    losses = np.zeros(len(calm))
    for rate, loss in zip(plain.state_rates(), plain.STATE_LOSSES, strict=True):
        losses += loss * rng.poisson(rate, flows.shape) @ DISCOUNT
    assert found[""] == pytest.approx(np.mean(calm - losses), abs=4 * np.std(calm - losses) / np.sqrt(len(calm)))
    for name, level in NAMED.items():
        plain.assert_exceeded(calm, found[f"_{name}_without_earthquakes"], level)
        plain.assert_exceeded(calm - losses, found[f"_{name}"], level)


def test_sources_that_strike_two_plants_agree_with_plain_paths():
    sources = pd.DataFrame(
        {"source": ["near", "zone"], "mean_interval": [6, 20], "aperiodicity": [0.4, None], "elapsed_years": [4, None]}
    ).assign(east=[0.25, 0.1], west=[0.15, 0.4], intensity_sd=0.5)
    plants = [asset(name, site=site, value=8000) for name, site in (("a", "east"), ("b", "east"), ("c", "west"))]
    keys = {"series": {"first": ["a", "b"]}, "parallel": {"plants": {"first": 0.7, "c": 0.3}}, "assets": plants}
    keys |= {"hazard": None, "sources": sources, "conventions": "paper", "damage_correlation": 0.6}
    found, rng, paths = means(one_plant(seismic=keys)), np.random.default_rng(3), 300_000
    counts = np.isfinite(plain.renewal_times(rng, paths, 5, 6, 0.4, 4)).sum(axis=1), rng.poisson(5 / 20, paths)
    values, worst = plain.cash_flows(rng, paths) @ DISCOUNT + 29170 * DISCOUNT[-1], np.zeros(paths, dtype=int)
    for count, medians in zip(counts, ([0.25, 0.25, 0.15], [0.1, 0.1, 0.4]), strict=True):
        shaking, strength = np.array([[1, 1, 0.3], [1, 1, 0.3], [0.3, 0.3, 1]]), np.eye(3)
        strength[0, 1] = strength[1, 0] = 0.6
        felt = rng.multivariate_normal(np.log(medians), 0.25 * shaking + 0.16 * strength, count.sum())
        state, path = np.searchsorted(np.log(plain.MEDIANS), felt), np.repeat(np.arange(paths), count)
        days = np.r_[0, plain.DAYS][state]
        stopped = 0.7 * days[:, :2].max(axis=1) + 0.3 * days[:, 2]
        values -= np.bincount(path, 8000 * np.r_[0, plain.RATIOS][state].sum(axis=1) + 2800 / 360 * stopped, paths)
        np.maximum.at(worst, path, state[:, 2])
    assert found["valuation.value"] == pytest.approx(values.mean(), abs=4 * values.std() / np.sqrt(paths))
    for name, level in NAMED.items():
        plain.assert_exceeded(values, found[f"valuation.value_{name}"], level)
    plain.assert_exceeded(worst, 1, found["seismic.assets.c.reaches_2"])


@pytest.mark.parametrize(
    ("keys", "days"),
    [
        ({}, 100),
        ({"parallel": {"lines": {"a": 0.5, "b": 0.5}}}, 10 + 30 + 0.5 * 60),
        ({"parallel": {"lines": {"a": 0.8, "b": 0.8}}}, 40 + 0.2 * 60),
        ({"spare_capacity": {"share": 0.25, "start_days": 20}}, 20 + 0.75 * 80),
        ({"continuity_plan": {"downtime_factor": 0.5}}, 50),
    ],
)
def test_series_wait_for_the_slowest_and_parallel_units_share_capacity(keys, days):
    units = ({"name": name, "downtime_days": [each]} for name, each in (("a", 40), ("b", 100), ("power", 10)))
    run = firmrisk.run(certain(*units, **keys))
    assert run.figures["seismic.earthquake.days"].mean == pytest.approx(days)
    recovery = run.exhibits["seismic.recovery"]
    assert np.trapezoid(1 - recovery["mean"], recovery["day"]) == pytest.approx(days, abs=1)


def test_the_risk_curve_and_the_loss_function_match_closed_forms():
    run = firmrisk.run(one_plant(valuation=None, seismic={"years": 20}))
    curve = run.exhibits["seismic.risk_curve"].query("loss < 500").groupby("years")["mean"].first()
    assert list(curve) == pytest.approx(-np.expm1(-plain.state_rates().sum() * np.array([1, 20])), rel=2e-3)
    bills = run.exhibits["seismic.loss_function"].query("quantity == 'repair' and intensity > 0")
    mean, severe = (bills[bills["summary"] == each] for each in ("mean", "severe"))
    reached = stats.norm.cdf(np.log(mean["intensity"].to_numpy()[:, None] / plain.MEDIANS) / plain.BETA)
    assert mean["mean"].to_numpy() == pytest.approx(25900 * reached @ np.diff(plain.RATIOS, prepend=0), abs=5)
    assert severe["mean"].to_numpy() == pytest.approx(25900 * np.r_[0, plain.RATIOS][(reached > 0.1).sum(axis=1)])


def test_cash_runs_out_as_the_closed_forms_say():
    # One year: cash is a normal. With no volatility and no income: the first earthquake of state 3 or 4 ends it.
    calm = study(valuation=PAPER | {"years": 1, "cash": 100, "payouts": 650})
    thin = one_plant(valuation={"volatility": 0, "cash": 9000, "payouts": 618})
    for document, expected in ((calm, stats.norm.cdf(-68 / 62)), (thin, -np.expm1(-5 * plain.state_rates()[2:].sum()))):
        figure = figures(document)["valuation.cash_runs_out"]
        assert figure.mean == pytest.approx(expected, abs=4 * figure.mcse)


def test_cash_runs_out_at_the_second_earthquake_of_either_kind():
    sources = pd.DataFrame(
        {"source": ["near", "zone"], "mean_interval": [6, 20], "aperiodicity": [0.4, None], "elapsed_years": [4, None]}
    ).assign(intensity=5.0)
    keys = {"hazard": None, "sources": sources, "assets": [asset(value=1000, downtime_days=None)]}
    figure = figures(one_plant(seismic=keys, valuation={"volatility": 0, "cash": 1500, "payouts": 618}))
    rng, paths = np.random.default_rng(5), 400_000
    counts = np.isfinite(plain.renewal_times(rng, paths, 5, 6, 0.4, 4)).sum(axis=1) + rng.poisson(5 / 20, paths)
    found = figure["valuation.cash_runs_out"]
    assert found.mean == pytest.approx(np.mean(counts > 1), abs=4 * np.hypot(found.mcse, 0.5 / paths**0.5))


def test_a_scenario_that_reuses_the_base_cases_work_has_the_figures_of_a_study_of_its_own():
    changes = {
        "insured": {"insurance": {"premium": 9, "deductible": 500}},
        "stronger": {"retrofit": {"cost": 50, "strength": 1.5}},
        "riskier": {"hazard_factor": 2},
    }
    run = firmrisk.run(one_plant() | {"scenarios": {name: {"seismic": keys} for name, keys in changes.items()}})
    for name, keys in changes.items():
        alone = means(one_plant(seismic=keys))
        assert {each: run.scenarios[name].figures[each].mean for each in alone} == pytest.approx(alone, rel=1e-9)


def test_returns_and_the_shareholders_loss():
    found = means(one_plant(valuation={"debt": 5000, "market_cap": 18000, "invested_capital": 24000}), "valuation.")
    assert 24000 * (1 + found["roi"]) ** 5 == pytest.approx(found["value_p99"] * 1.05**5, rel=1e-5)
    assert 18000 * (1 + found["roe"]) ** 5 == pytest.approx((found["value_p99"] - 5000) * 1.05**5, rel=1e-5)
    assert found["impairment_to_market_cap"] == pytest.approx((24625 - found["value_p99"]) / 18000, rel=1e-3)


def test_a_hazard_curve_that_stops_too_soon_is_flagged_at_either_end():
    def verdict(points):
        hazard = pd.DataFrame({"intensity": plain.LEVELS[points], "annual_rate": plain.RATES[points]})
        return firmrisk.run(one_plant(valuation=None, seismic={"hazard": hazard})).verdict

    assert [verdict(each) for each in (slice(None), slice(5), slice(4, None))] == ["pass", "warn", "warn"]


def test_the_openquake_damage_case_agrees_with_the_fine_integration(reference_data):
    folder = reference_data / "seismic/hazard/oq_classical_damage"
    curves = pd.read_csv(folder / "fragility.csv")
    fragility = {"medians": None, "beta": None, "means": list(curves["mean_g"]), "sds": list(curves["stddev_g"])}
    found = means(
        one_plant(seismic={"hazard": folder / "hazard_curve.csv", "years": 100, "fragility": {"frame": fragility}})
    )
    reached = [found[f"seismic.assets.plant.reaches_{state}"] for state in range(1, 5)]
    assert -np.diff([1, *reached, 0]) == pytest.approx([0.6054, 0.1187, 0.1532, 0.0576, 0.0651], abs=1e-4)


def test_the_reproducible_jshis_probabilities(reference_data):
    path = reference_data / "seismic/bpt/jshis_2017_activity.csv"
    table, missed = pd.read_csv(path), set()
    for years in (30, 50):
        found = means(study(seismic={"sources": path, "years": years}), "seismic.recurrence.")
        for code, published in zip(table["code"], table[f"p_{years}yr"], strict=True):
            ours = found[f"{code}.probability"]
            if abs(ours / published - 1) > 0.01 if published else ours >= 1e-5:
                missed.add(code)
    assert (len(table), missed) == (205, {"ASGMI", "ASKTN", "F017001"})


@pytest.mark.parametrize(
    ("alpha", "elapsed", "years", "expected"), [(0.02, 90, 10, 0.503989), (0.24, 500, 30, 0.925396)]
)
def test_renewal_probabilities_where_naive_forms_fail(alpha, elapsed, years, expected):
    source = {"mean_interval": 100, "aperiodicity": alpha, "elapsed_years": elapsed}
    found = means(study(seismic={"recurrence": {"a": source}, "years": years}))
    assert found["seismic.recurrence.a.probability"] == pytest.approx(expected, abs=1e-6)


@settings(max_examples=60)
@given(st.floats(5, 1e5), st.floats(0.01, 3), st.floats(0, 30))
def test_renewal_probabilities_are_ordered(mean, alpha, overdue):
    reached = ruptures(30, *(np.array([each]) for each in (mean, alpha, overdue * mean)))[0]
    assert np.all((reached >= 0) & (reached <= 1))
    assert np.all(np.diff(reached, axis=0) <= 1e-12)
    assert reached[0, -1] == pytest.approx(rupture_probability(30, mean, alpha, overdue * mean))


def test_repeated_ruptures_agree_with_plain_paths():
    times = plain.renewal_times(np.random.default_rng(4), 200_000, 80, 37, 0.25, 30)
    reached = ruptures(80, *(np.array([each]) for each in (37.0, 0.25, 30.0)))[0]
    for more, year in ((0, 5), (1, 45), (2, 80)):
        plain.assert_exceeded(times[:, more], year, 1 - reached[more, year])


def test_a_value_at_a_safety_level_is_the_quantile_of_all_draws_together():
    # A normal residual value makes the pooled value normal, with a variance that is the sum of the two.
    unsure = PAPER | {"residual_value": {"dist": "normal", "mean": 29170, "sd": 600}, "invested_capital": 24000}
    calm = {"valuation": {"volatility": 31}}
    run = firmrisk.run(study(valuation=unsure, scenarios={"calm": calm}))
    spread, less = (np.hypot(sd, 600 * DISCOUNT[-1]) for sd in (389.43, 389.43 / 2))
    curve = run.exhibits["valuation.risk_value"].set_index("safety")["mean"]
    for name, level in NAMED.items():
        figure, z = run.figures[f"valuation.value_{name}"], stats.norm.ppf(level)
        assert figure.mean == pytest.approx(25531 - z * spread, abs=3 * figure.mcse)
        assert curve[level] == pytest.approx(figure.mean)
        assert figure.upper - figure.lower == pytest.approx(2 * 1.645 * 600 * DISCOUNT[-1], rel=0.08)
        change = run.scenarios["calm"].differences[f"valuation.value_{name}"]
        assert change.mean == pytest.approx(z * (spread - less), abs=3 * change.mcse)
    roi, value = (run.figures[f"valuation.{name}"].mean for name in ("roi", "value_p99"))
    assert 24000 * (1 + roi) ** 5 == pytest.approx(value * 1.05**5, rel=1e-5)


def test_the_error_of_a_pooled_quantile_is_its_scatter_between_samples_of_draws():
    rng, levels = np.random.default_rng(0), np.linspace(0.0001, 0.9999, 500)
    curves = (rng.normal(0, 1.2, (400, 1)) + stats.norm.ppf(levels) for _ in range(400))
    found = np.array([pseudo_values(each, levels, 0.05) for each in curves])
    assert found.mean(axis=1).std() == pytest.approx(found.std(axis=1).mean() / 20, rel=0.12)


@pytest.mark.parametrize(("level", "expected"), [(0.1, 1), (0.25, 1), (0.3, 2), (0.5, 2), (0.6, 5), (0.9, 7)])
def test_a_pooled_quantile_of_few_values_is_the_least_that_is_enough(level, expected):
    certain_draws, levels = np.repeat([[1.0], [2], [5], [7]], 9, axis=1), np.linspace(0.1, 0.9, 9)
    assert expected <= pooled_quantile(certain_draws, levels, level) < expected + 1e-9


def test_pooled_values_and_losses_with_uncertain_fragility_agree_with_plain_paths():
    amplified = asset(amplification={"dist": "lognormal", "mean": 1, "sd": 0.5}, loss_cv=0.5, downtime_days=None)
    run = firmrisk.run(one_plant(seismic={"assets": [amplified], "earthquake": {"intensity": 0.2}}))
    # One earthquake cannot tell an uncertain amplification from a wider beta.
    wider = {"medians": list(np.array(plain.MEDIANS) * 1.25**0.5), "beta": float(np.sqrt(0.16 + np.log(1.25)))}
    keys = {
        "assets": [amplified | {"amplification": 1}],
        "earthquake": {"intensity": 0.2},
        "fragility": {"frame": wider},
    }
    known = firmrisk.run(one_plant(seismic=keys))
    for name in ("seismic.earthquake.loss_p90", "valuation.value_p99"):
        assert run.figures[name].mean == pytest.approx(known.figures[name].mean, abs=3 * run.figures[name].mcse)
    ours, theirs = (each.exhibits["seismic.loss_function"].query("summary == 'severe'") for each in (run, known))
    near = ours["intensity"].between(0.1, 0.25)
    expected = np.interp(ours["intensity"][near], theirs["intensity"], theirs["mean"])
    assert ours["mean"][near].to_numpy() == pytest.approx(expected, rel=0.25)


def test_the_interval_of_a_quantile_that_takes_few_values_ends_on_them():
    amplified = asset(amplification={"dist": "lognormal", "mean": 1, "sd": 0.1})
    document = one_plant(seismic={"assets": [amplified], "earthquake": {"intensity": 0.3}}, valuation=None)
    found = plain.figures(document)["seismic.earthquake.loss_p90"]
    assert [found.lower, found.upper] == pytest.approx(plain.STATE_LOSSES[1:3], rel=1e-9)
