"""The model through the commands: the example, calibrations, recalibration and monitoring."""

import numpy as np
import pandas as pd
import pytest
from support import seismic as plain
from support.commands import command, python
from support.studies import written

import firmrisk
from firmrisk.data.errors import InputError
from firmrisk.data.examples import seismic as example
from firmrisk.data.parameters import known
from firmrisk.data.study.documents import overlay
from firmrisk.data.study.study import open_study
from firmrisk.inference.evidence.new_rows import judge_new_rows
from firmrisk.steps.cases import read_case

pytestmark = pytest.mark.xdist_group("seismic")
SHORT = {"chains": 2, "draws": 60, "tune": 200}
LENIENT = {"ess": 10, "r_hat": 1.5}


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("seismic")
    study = firmrisk.init(folder, "seismic")
    short = "[run]\nchains = 2\ndraws = 60\ntune = 200\npaths = 1\n[checks]\ness = 10\nr_hat = 1.5\n[seismic]\n"
    study.write_text(study.read_text().replace("[seismic]\n", short))
    assert command("run", study, "--out", folder / "run").status == 0
    return folder


@pytest.mark.slow
def test_the_example_recovers_its_curves_and_reports_every_output(folder):
    run = firmrisk.load(folder / "run")
    for name, truth in {"beta": example.BETA, "median_2": example.MEDIANS[1]}.items():
        figure = run.figures[f"seismic.fragility.frame.{name}"]
        assert abs(figure.mean - truth) < 3 * figure.sd
    page = (folder / "run/report.html").read_text()
    titles = ("Risk-value curve", "Return against risk", "When to retrofit", "Risk curve", "Loss function")
    titles += ("Downtime function", "Cash-flow statement", "Recovery curve", "Probability of being best")
    assert all(title in page for title in titles)
    assert "Risk-value curve" in page.split("<svg")[1]
    assert "the best earthquake measure is" in page.split("<svg")[0]


@pytest.mark.slow
def test_a_calibration_gives_the_same_figures_without_pymc(folder):
    text = (folder / "study.toml").read_text().split("[scenarios.")[0]
    (folder / "scored.toml").write_text(text.replace("[run]\n", '[run]\ncalibration = "run/posterior.nc"\n'))
    code = "import sys, firmrisk; figure = firmrisk.run(sys.argv[1]).figures['valuation.value_p99']; "
    code += "print(figure.mean, 'pymc' in sys.modules)"
    value, imported = python(code, folder / "scored.toml").output.split()
    assert (float(value), imported) == (firmrisk.load(folder / "run").figures["valuation.value_p99"].mean, "False")
    other = plain.survey_study(plain.stripes(np.random.default_rng(0))) | {
        "run": {"calibration": folder / "run/posterior.nc"}
    }
    with pytest.raises(InputError, match="calibration lacks its medians"):
        firmrisk.check(other)


def dated(years, seed=1):
    """Surveys, earthquakes and cash flows of the first ``years`` from 2001. More years only add rows."""
    rng = np.random.default_rng(seed)
    survey = pd.concat([plain.stripes(rng, trials=4).assign(date=f"{2001 + year}-06-01") for year in range(12)])
    history = pd.DataFrame({"year": range(1995, 2013), "cash_flow": 600 + rng.normal(0, 60, 18).cumsum()})
    events = pd.DataFrame({"date": ["1890-01-01", "1931-05-01", "1968-07-01", "2010-08-01"]})
    last = 2000 + years
    seismic = {
        "as_of": f"{last}-12",
        "sources": pd.DataFrame({"source": ["a"], "intensity": 0.5}),
        "recurrence": {"a": {"events": events[events["date"] < str(last + 1)]}},
        "fragility": {"f": {"observations": survey[survey["date"] < str(last + 1)]}},
        "assets": [plain.asset(fragility="f", loss_ratios=[0.3], downtime_days=None)],
    }
    valuation = {"history": history[history["year"] <= last], "discount_rate": 0.05, "years": 5}
    return plain.study(seismic=seismic, valuation=valuation, run=SHORT | {"paths": 1}, checks=LENIENT)


@pytest.mark.slow
def test_later_rows_change_no_earlier_month_of_monitor():
    short, long = (firmrisk.monitor(dated(years), "2008-11", end="2008-12").exhibits["monitor"] for years in (8, 12))
    pd.testing.assert_frame_equal(short, long)
    value = short.query("figure == 'valuation.value' and calibration == 'fixed'")["mean"]
    assert value.nunique() == 2  # December brings a new year's cash flow.


def test_stated_elapsed_years_shrink_in_an_earlier_month():
    source = {"mean_interval": 100, "aperiodicity": 0.24, "elapsed_years": 80}
    document = plain.study(seismic={"as_of": "2020-12", "recurrence": {"a": source}})
    model, inputs = next(read_case(open_study(document)).models())
    then = open_study(document).changed(model.at_month(inputs, "2010-12", "2010-01")).document
    younger = overlay(document, {"seismic": {"recurrence": {"a": {"elapsed_years": 70}}}})
    found = [plain.figures(each)["seismic.recurrence.a.probability"].mean for each in (then, younger)]
    assert found[0] == pytest.approx(found[1], rel=1e-4)


def test_recalibrate_replaces_incumbent_curves_that_the_survey_contradicts(tmp_path):
    base = {"valuation": None, "run": SHORT | {"draws": 300, "paths": 1}, "checks": LENIENT}
    firmrisk.run(written(plain.one_plant(**base), tmp_path / "old"), tmp_path / "incumbent")
    survey = example.synthetic_survey(np.random.default_rng(2), 400, 0.6 * np.array(plain.MEDIANS), plain.BETA)
    fitted = {"fragility": {"frame": {"observations": survey, "medians": None, "beta": None}}}
    results = firmrisk.recalibrate(
        tmp_path / "incumbent", written(plain.one_plant(seismic=fitted, **base), tmp_path / "new")
    ).results
    change = results["changes"]["seismic.annual_loss"]
    assert results["recommendation"] == "replace"
    assert change["parameters"] == pytest.approx(change["new"] - change["old"], rel=0.02)


@pytest.mark.slow
def test_validate_tries_the_papers_conventions_and_maximum_likelihood():
    document = dated(12)
    document["run"] |= {"draws": 200, "replications": 10}
    names = {check.name for check in firmrisk.validate(document).checks}
    assert {"seismic.conventions", "seismic.challenger", "seismic.fragility.f.held_out"} <= names


def test_an_old_calibration_is_scored_on_the_new_rows_alone():
    values = {"seismic.recurrence.a.mean_interval": 40, "seismic.recurrence.a.aperiodicity": 0.2}
    values |= {"valuation.drift": 0, "valuation.volatility": 60, "seismic.fragility.f.beta": 0.4}
    truth = {name: known(value, "") for name, value in values.items()}
    truth["seismic.fragility.f.medians"] = known([0.6], "", {"state": ["1"]})

    def rejected(**changes):
        calibration = truth | {name: known(x, "", truth[name].labels) for name, x in changes.items()}
        old, new = read_case(open_study(dated(8))), read_case(open_study(dated(12)), calibration)
        (model, inputs), rng = next(new.models()), np.random.default_rng(0)
        tables = model.new_rows(old.inputs["seismic"], inputs, new.with_fitted(calibration).parameters, rng)
        assert [table.count for table in tables] == [4 * 32, 48, 4]
        return set(judge_new_rows(tables, 0.9, 0.05).exhibits["new_rows"].query("rejected")["subject"])

    assert rejected() == set()
    assert rejected(**{"seismic.fragility.f.medians": [0.9]}) == {"buildings of f"}
    assert rejected(**{"seismic.recurrence.a.mean_interval": 400}) == {"months of the record of a"}
    assert rejected(**{"valuation.volatility": 6}) == {"years of cash flow"}
