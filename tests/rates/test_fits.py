"""The real sampler on default rates: known values, the model's densities, and the toolkit on a run."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from scipy.special import ndtr, ndtri
from support.commands import command
from support.rates import block_of, counts
from support.summaries import summary_text, untranslated

import firmrisk
from firmrisk.data.examples import default_rates as example
from firmrisk.data.run_files import RATES
from firmrisk.data.runs.rates import read_rates
from firmrisk.inference import densities, graphs
from firmrisk.inference.libraries import pm
from firmrisk.inference.rates.block import CORRELATION, FACTOR, PD, PERSISTENCE
from firmrisk.reports.summary.translation import LEFT_IN_ENGLISH

pytestmark = pytest.mark.slow


def warnings_of(run):
    assert not untranslated(run, "default_rates")
    return {check.name.removeprefix("default_rates.") for check in run.checks if check.verdict != "pass"}


@pytest.fixture(scope="module")
def run(tmp_path_factory):
    table = firmrisk.init(tmp_path_factory.mktemp("example"), "default-rates")
    assert command("default-rates", table, "--out", table.with_name("rates"), "--quiet").status == 0
    return firmrisk.load(table.with_name("rates"))


def test_the_examples_true_values_are_recovered(run):
    truths = {f"{grade}.pd": true_pd for grade, (true_pd, _) in example.GRADES.items()}
    for name, true in (truths | {"correlation": example.CORRELATION, "persistence": example.PERSISTENCE}).items():
        figure = run.figures[f"default_rates.{name}"]
        assert abs(figure.mean - true) < 3 * figure.sd, name
    assert not warnings_of(run)
    none = run.figures["default_rates.AA.pd"]
    assert none.plug_in == 0 < none.mean < run.figures["default_rates.A.pd"].mean


def test_the_toolkit_works_on_the_run(run):
    draws = run.draws("default_rates.BB.pd")
    assert run.figures["default_rates.BB.conservative_pd"].mean == pytest.approx(float(draws.quantile(0.95)))
    assert np.array_equal(read_rates(run.files[RATES], RATES).pds[:, 3], draws)
    assert run.idata("default_rates", [])["posterior"][PD].sel(grade="BB").mean() == pytest.approx(float(draws.mean()))
    assert len(run.plot("default_rates.history").axes) == 6
    assert "the latest obligors have a mean PD of" in summary_text(run)
    assert LEFT_IN_ENGLISH not in summary_text(run, "ja")


def test_predict_keeps_the_rows_and_narrows_with_more_obligors(run):
    found = run.predict(pd.DataFrame({"grade": ["bb", "BB", "B"], "obligors": [100, 100_000, 100]}, index=list("xyz")))
    assert found["mean"]["x"] == found["mean"]["y"] < found["mean"]["z"]
    assert found["lower"]["x"] < found["lower"]["y"] < found["upper"]["y"] < found["upper"]["x"]
    with pytest.raises(firmrisk.InputError, match=r"row 1.*no grade 'D'"):
        run.predict(pd.DataFrame({"grade": ["D"], "obligors": [10]}))


def test_the_posterior_holds_the_published_fit_of_real_counts(reference_data):
    run = firmrisk.default_rates(reference_data / "credit/sp_defaults_1981_2000.csv")
    mu, sigma = np.array([-3.43, -2.92, -2.40, -1.69, -0.84]), 0.24  # McNeil, Frey and Embrechts (2005), table 8.8.
    names = [*(f"{grade}.pd" for grade in ("A", "BBB", "BB", "B", "CCC")), "correlation"]
    for name, published in zip(names, [*ndtr(mu / np.sqrt(1 + sigma**2)), sigma**2 / (1 + sigma**2)], strict=True):
        assert run.figures[f"default_rates.{name}"].lower < published < run.figures[f"default_rates.{name}"].upper
    assert not warnings_of(run)


def test_one_period_leaves_the_correlation_at_its_prior_which_can_be_replaced():
    prior = {CORRELATION: {"dist": "beta", "mean": 0.2, "sd": 0.05}}
    run = firmrisk.default_rates(counts([0.01], 1, 1000), priors=prior)
    assert (run.figures[CORRELATION].mean, run.figures[CORRELATION].sd) == pytest.approx((0.2, 0.05), abs=0.005)
    assert warnings_of(run) == {"few_periods", "few_defaults"}
    assert LEFT_IN_ENGLISH not in summary_text(run, "ja")


def test_a_calm_history_a_grade_out_of_order_and_a_wild_count_are_warned_of():
    table = counts([0.01, 0.04, 0.02, 0.1], 10, 1000, correlation=0.005)
    table.loc[[4, 7], "defaults"] = [70, 40]  # Grades G1 and G4 in 2002, whose total stays ordinary.
    run = firmrisk.default_rates(table, draws=500)
    assert warnings_of(run) - {"convergence"} == {"no_bad_year", "order", "fit"}
    assert run.exhibits["rates_grades"]["out_of_order"].tolist() == [False, False, True, False]
    assert "grade G1 in 2002" in next(check.message for check in run.checks if check.name == "default_rates.fit")


def test_the_factor_is_a_stationary_ar1_across_a_gap():
    block = block_of(counts([0.02], 6, 500).query("period not in (2003, 2004)"))
    truth = {name: each[0] for name, each in block.replicate(np.random.default_rng(0))[1].items()}
    variance = (truth[CORRELATION] / (1 - truth[CORRELATION])) ** block.centring
    normal = stats.multivariate_normal(cov=variance * truth[PERSISTENCE] ** abs(block.time[:, None] - block.time))
    with graphs.interpreted():
        model = block.pymc()
        given = {model[name]: truth[name] for name in (CORRELATION, PERSISTENCE)}
        density = pm.logp(model["scaled_factor"], truth["scaled_factor"]).eval(given)
    assert density == pytest.approx(normal.logpdf(truth["scaled_factor"]))


def test_the_likelihood_is_the_one_factor_models_at_the_reported_pds_and_factor():
    block, truth = block_of(counts([1e-7, 0.01, 0.05], 4, 300)).replicate(np.random.default_rng(0))
    with graphs.interpreted():
        model = block.pymc()
        draws = densities.completed(model, truth)
        given = {variable: truth[variable.name][0] for variable in model.free_RVs}
        found = pm.logp(model["defaults"], block.defaults).eval(given, on_unused_input="ignore")
    pds, factor, correlation = draws[PD][0, block.grade], draws[FACTOR][0, block.period], draws[CORRELATION]
    rates = ndtr((ndtri(pds) - np.sqrt(correlation) * factor) / np.sqrt(1 - correlation))
    assert found == pytest.approx(stats.binom.logpmf(block.defaults, block.obligors, rates))


def test_a_runs_own_draws_give_its_figures_again_and_are_marked_as_supplied():
    table = counts([0.01, 0.05], 8, 500)
    run = firmrisk.default_rates(table, draws=50)
    again = firmrisk.build_default_rates(table).simulate({"default_rates": run.idata("default_rates", groups=())})
    assert again.figures["default_rates.G1.pd"].mean == pytest.approx(run.figures["default_rates.G1.pd"].mean)
    assert again.results["supplied"] == ["default_rates"]
    assert again.exhibits["parameters"]["prior"].str.startswith("not known").all()
