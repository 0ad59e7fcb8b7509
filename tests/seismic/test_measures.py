"""Every measure as a scenario, their ranking, and the best year to retrofit."""

import numpy as np
import pandas as pd
import pytest
from scipy import optimize
from support import seismic as plain
from support.seismic import asset, one_plant

import firmrisk

pytestmark = pytest.mark.xdist_group("seismic")
DISCOUNT = 1.05 ** -np.arange(1, 31)
RETROFIT = {"cost": 300, "strength": 2}
COVER = {"premium": 70, "deductible": 1000, "limit": 15000, "covers_business": True}
MEASURES = {
    "retrofit": {"retrofit": RETROFIT},
    "loan": {"retrofit": RETROFIT | {"loan_years": 10, "loan_rate": 0.02}},
    "insurance": {"insurance": COVER},
    "both": {"retrofit": RETROFIT, "insurance": COVER},
    "derivative": {"derivative": {"premium": 20, "payout": 9000, "trigger": 0.3, "exhaustion": 0.6}},
    "plan": {"continuity_plan": {"downtime_factor": 0.5, "cost": 10, "yearly_cost": 1}},
    "spare": {"spare_capacity": {"share": 0.5, "cost": 10, "yearly_cost": 1}},
    "funds": {"commitment_line": {"limit": 9000, "fee": 0.002}, "reserve": {"amount": 1000, "interest": 0.01}},
    "no_measure": {"hazard_factor": 2},
    "mixed": {"hazard_factor": 2, "retrofit": RETROFIT},
}
SAVED = (plain.state_rates() - plain.state_rates(2 * np.array(plain.MEDIANS))) @ plain.STATE_LOSSES


def scenarios(*names):
    return {name: {"seismic": MEASURES[name]} for name in names}


@pytest.fixture(scope="module")
def run():
    keys = {"seismic": {"years": 30, "users_loss": 20}, "valuation": {"cash": 3000, "payouts": 600}}
    return firmrisk.run(one_plant(scenarios=scenarios(*MEASURES), **keys))


def figure(run, scenario, name):
    return run.scenarios[scenario].figures[name].mean


def test_a_retrofits_npv_irr_and_ratio(run):
    irr = optimize.brentq(lambda rate: SAVED * np.sum((1 + rate) ** -np.arange(1, 31)) - 300, 0, 1)
    found = [figure(run, "retrofit", f"seismic.measure.{name}") for name in ("npv", "irr", "benefit_cost")]
    assert found == pytest.approx([SAVED * DISCOUNT.sum() - 300, irr, SAVED * DISCOUNT.sum() / 300], rel=1e-3)
    change = run.scenarios["retrofit"].differences["valuation.value"].mean
    assert change == pytest.approx(SAVED * DISCOUNT[:5].sum() - 300, abs=0.1)
    assert figure(run, "retrofit", "seismic.measure.best_year") == 0  # A Poisson hazard gives no reason to wait.


def test_a_cheap_loan_counts_in_full_though_it_outlasts_the_valuation(run):
    instalment = 300 / np.sum(1.02 ** -np.arange(1, 11))
    for name in ("valuation.value", "valuation.value_p99", "seismic.measure.npv"):
        gain = figure(run, "loan", name) - figure(run, "retrofit", name)
        assert gain == pytest.approx(300 - instalment * DISCOUNT[:10].sum())


def test_cover_agrees_with_plain_paths(run):
    rng, annuity = np.random.default_rng(5), DISCOUNT[:5].sum()
    insured = plain.plain_values(rng, 500_000, net=lambda loss, _: loss - np.clip(loss - 1000, 0, 15000)) - 70 * annuity
    hedged = (
        plain.plain_values(rng, 500_000, net=lambda loss, x: loss - 9000 * np.clip(x / 0.3 - 1, 0, 1)) - 20 * annuity
    )
    for name, values in (("insurance", insured), ("derivative", hedged)):
        assert figure(run, name, "valuation.value") == pytest.approx(values.mean(), abs=4 * values.std() / 700)
        plain.assert_exceeded(values, figure(run, name, "valuation.value_p99"), 0.99)


def test_shorter_downtime_counts_for_the_users_too(run):
    days = plain.state_rates() @ plain.DAYS / 2
    for name in ("plan", "spare"):
        benefits = [figure(run, name, f"seismic.measure.{key}npv") + 10 + DISCOUNT.sum() for key in ("", "economic_")]
        assert benefits == pytest.approx(days * DISCOUNT.sum() * np.array([2800 / 360, 2800 / 360 + 20]), rel=1e-3)
        assert figure(run, name, "seismic.measure.economic_irr") > figure(run, name, "seismic.measure.irr")


def test_standby_funds_cost_their_fee_and_carry_and_keep_cash_from_running_out(run):
    change = run.scenarios["funds"].differences
    assert change["valuation.value_p99"].mean == pytest.approx(-(18 + 40) * DISCOUNT[:5].sum())
    assert figure(run, "funds", "valuation.cash_runs_out") < 0.3 * run.figures["valuation.cash_runs_out"].mean
    assert figure(run, "funds", "seismic.measure.irr") is None


def test_only_measures_are_ranked_and_by_value_at_the_safety_level(run):
    table = run.exhibits["seismic.measures"].set_index("scenario")
    assert set(table.index) == {"", *MEASURES} - {"no_measure", "mixed"}
    for name in table.index.drop(""):
        assert table.loc[name, "gain"] == pytest.approx(run.scenarios[name].differences["valuation.value_p99"].mean)
    assert table["gain"].is_monotonic_decreasing
    assert list(table["best"]) == [1] + [0] * 8
    assert any("mixed changes more than measures" in note for note in run.results["notes"])


def test_the_probability_of_being_best_follows_the_uncertain_parameter():
    # The retrofit pays exactly where the hazard is above its stated level, which it is with probability 0.75.
    keys = {"hazard_factor": {"dist": "uniform", "lower": 0.75, "upper": 1.75}, "years": 30, "discount_rate": 0.05}
    measure = {"seismic": {"retrofit": {"cost": SAVED * DISCOUNT.sum(), "strength": 2}}}
    run = firmrisk.run(one_plant(valuation=None, seismic=keys, scenarios={"retrofit": measure}))
    best = run.exhibits["seismic.measures"].set_index("scenario")["best"]
    assert [best["retrofit"], best[""]] == pytest.approx([0.75, 0.25], abs=4 * np.sqrt(0.75 * 0.25 / 1000))


def test_a_measure_that_alone_is_uncertain_is_compared_with_the_certain_base():
    measure = {"seismic": {"retrofit": {"cost": {"dist": "uniform", "lower": 200, "upper": 400}, "strength": 2}}}
    run = firmrisk.run(one_plant(seismic={"years": 30}, scenarios={"r": measure}, run={"chains": 1, "draws": 400}))
    npv = run.scenarios["r"].figures["seismic.measure.npv"]
    assert npv.plug_in == pytest.approx(SAVED * DISCOUNT.sum() - 300, rel=1e-3)
    assert npv.upper - npv.lower == pytest.approx(180, rel=0.1)


def test_a_retrofit_that_ends_the_uncertainty_is_still_ranked():
    unsure = {"fragility": {"frame": {"beta": {"dist": "uniform", "lower": 0.399, "upper": 0.401}}}, "years": 30}
    measure = {"seismic": {"retrofit": RETROFIT, "fragility": {"frame": {"beta": 0.4}}}}
    run = firmrisk.run(one_plant(seismic=unsure, scenarios={"r": measure}, run={"chains": 1, "draws": 20, "paths": 1}))
    assert figure(run, "r", "seismic.measure.npv") == pytest.approx(SAVED * DISCOUNT.sum() - 300, rel=0.01)


def test_under_a_renewal_hazard_it_pays_to_wait_as_plain_paths_say():
    source = pd.DataFrame(
        {"source": ["a"], "mean_interval": 60, "aperiodicity": 0.3, "elapsed_years": 10, "intensity": 1}
    )
    keys = {"hazard": None, "sources": source, "years": 70, "discount_rate": 0.05, "gross_profit": None}
    keys |= {"fragility": {"frame": {"medians": [0.3], "beta": 0.1}}}
    keys |= {"assets": [asset(value=1000, loss_ratios=[1], downtime_days=None)]}
    measure = {"seismic": {"retrofit": {"cost": 250, "strength": 20}}}
    run = firmrisk.run(one_plant(valuation=None, seismic=keys, scenarios={"r": measure}))
    times, expected = plain.renewal_times(np.random.default_rng(6), 100_000, 70, 60, 0.3, 10)[:, :3], []
    for year in range(70):
        npv = 1000 * np.sum(1.05 ** -np.ceil(times) * (times > year), axis=1) - 250 * 1.05**-year
        expected.append(max(npv.mean(), np.mean(npv * (times[:, 0] > year))))
    assert list(run.exhibits["seismic.retrofit_year"]["mean"]) == pytest.approx(expected, abs=1.2)
    assert expected[0] < 0 < max(expected)
    assert figure(run, "r", "seismic.measure.best_year") == pytest.approx(np.argmax(expected), abs=1)
    assert figure(run, "r", "seismic.measure.option_value") == pytest.approx(max(expected), abs=1)


def test_measures_are_ranked_by_the_quantile_of_all_draws_together():
    """One draw in ten bears all the hazard. The mean of the draws' own gains is negative at either level."""
    quiet = pd.DataFrame({"intensity": [0.9, 1.0], "annual_rate": [1e-9, 1e-10]})
    branches = [{"curve": quiet, "weight": 0.9}, {"curve": quiet.assign(annual_rate=[0.1, 0.01]), "weight": 0.1}]
    document = plain.certain({"downtime_days": None}, hazard_branches=branches)
    document |= {"valuation": plain.PAPER | {"years": 1, "volatility": 0}, "run": {"chains": 1, "draws": 200}}
    document["scenarios"] = {"cover": {"seismic": {"insurance": {"premium": 2000}}}}
    for safety, best, gain in ((0.995, "cover", (25900 / 2 - 2000) / 1.05), (0.98, "", -2000 / 1.05)):
        document["valuation"]["safety_level"] = safety  # A loss comes with a probability of 0.95%.
        table = firmrisk.run(document).exhibits["seismic.measures"]
        assert table["scenario"].iloc[0] == best
        assert table.set_index("scenario")["gain"]["cover"] == pytest.approx(gain, rel=0.01)
