"""A default curve and a master scale in a study and in a book. The curves here are stated, not fitted."""

import shutil

import numpy as np
import pandas as pd
import pytest
import tomli_w
from scipy import stats
from support.curves import defaults, stated_curve
from support.studies import fixed_orders, prices, written

import firmrisk
from firmrisk.data.runs.curve import read_curve
from firmrisk.data.study.documents import overlay
from firmrisk.simulate.curve.prediction import pd_draws, summarise_rows
from firmrisk.simulate.curve.terms import variables_of

TABLE = defaults()
FIRM = {"equity": 3000, "debt": 9000, "equity_volatility": 0.6, "rate": 0.01}
FEATURES = {"income": 0.01, "size": 8.0}
CARBON = {"emissions": 50_000, "price": 10_000}
SCALE = pd.DataFrame({"grade": ["B", "A", "C"], "upper_pd": [0.03, 0.005, 0.1]})


@pytest.fixture(scope="module")
def curve(tmp_path_factory):
    return stated_curve(tmp_path_factory.mktemp("curve") / "curve.npz", TABLE)


@pytest.fixture(scope="module")
def pd_curve(tmp_path_factory):
    table = TABLE[["defaulted", "period"]].assign(pd=np.geomspace(1e-6, 0.9, len(TABLE)))
    return stated_curve(tmp_path_factory.mktemp("pd") / "curve.npz", table, ())


def study(curve, **changes):
    base = {
        "firm": {"name": "Test Foods", "money": "JPY million"},
        "market": {**FIRM, "horizon_years": 1},
        "default_curve": {"run": curve, "features": FEATURES},
    }
    return overlay(base, changes)


def predicted(path, **columns):
    curve = read_curve(path.read_bytes(), "")
    return summarise_rows(pd_draws(curve, variables_of(curve.form, pd.DataFrame([columns]))), 0.9).iloc[0]


def warnings_of(run):
    return {check.name for check in run.checks if check.verdict != "pass"}


@pytest.mark.parametrize("market", [{}, {"horizon_years": 5}, {"drift": 0.2}, {"default": "first-passage"}])
def test_the_calibrated_pd_is_the_curve_s_at_its_own_horizon_and_measure(curve, market):
    run = firmrisk.run(study(curve, market=market))
    figure, expected = run.figures["calibrated.pd"], predicted(curve, **FIRM, **FEATURES)
    assert [figure.mean, figure.lower, figure.upper] == pytest.approx(
        list(expected[["mean", "lower", "upper"]]), rel=3e-3
    )
    assert (run.measures["calibrated.pd"], warnings_of(run)) == ("real-world", set())


@pytest.mark.slow
def test_a_changing_volatility_is_taken_over_the_curve_s_horizon(curve, tmp_path):
    history = prices(520, np.repeat([0.2, 0.7], [480, 40]))
    market = {"prices": history, "debt": 300, "rate": 0.01, "volatility_model": "changing"}
    document = {**study(curve), "run": {"chains": 1, "draws": 200, "tune": 200, "paths": 4000}}
    first = firmrisk.run({**document, "market": {**market, "horizon_years": 1}}, tmp_path / "first")
    document["run"]["calibration"] = first.folder / "posterior.nc"
    second = firmrisk.run({**document, "market": {**market, "horizon_years": 5}})
    one, five = (run.exhibits["calibrated_variables"].set_index("variable")["median"] for run in (first, second))
    assert five["equity_volatility"] == pytest.approx(one["equity_volatility"], rel=0.05)


def test_it_carries_the_firm_s_uncertainty_and_the_curve_s(curve):
    belief = {"dist": "lognormal", "mean": 0.6, "sd": 0.15}
    budget = firmrisk.run(study(curve, market={"equity_volatility": belief})).exhibits["budget"]
    shares = budget[budget["figure"] == "calibrated.pd"].set_index("block")["share"]
    assert len(shares) == 3
    assert shares.min() > 0.005
    assert shares.sum() == pytest.approx(1, abs=0.1)


def test_carbon_passes_through_as_the_snapshot_that_it_leaves(curve):
    run = firmrisk.run(study(curve, scenarios={"carbon": {"carbon": CARBON}}))
    assets, volatility = run.figures["market.asset_value"].mean - 500, run.figures["market.asset_volatility"].mean
    d2 = (np.log(assets / 9000) + 0.01) / volatility - volatility / 2
    delta, survival = stats.norm.cdf([d2 + volatility, d2])
    equity = assets * delta - 9000 * np.exp(-0.01) * survival
    after = {**FIRM, "equity": equity, "equity_volatility": volatility * assets * delta / equity}
    scenario = run.scenarios["carbon"]
    assert scenario.figures["calibrated.pd"].mean == pytest.approx(
        predicted(curve, **after, **FEATURES)["mean"], rel=1e-4
    )
    assert scenario.differences["calibrated.pd"].lower > 0


def test_a_firm_unlike_those_seen_is_warned_of(curve):
    run = firmrisk.run(study(curve, default_curve={"features": {"income": 3, "size": "blank"}}))
    assert warnings_of(run) == {"calibrated.range.income", "calibrated.blank.size"}
    ruined = firmrisk.run(study(curve, carbon={"emissions": 5e6, "price": 10_000}))
    assert "calibrated.range.score" in warnings_of(ruined)
    nearly = firmrisk.run(study(curve, carbon={"emissions": 1e6, "price": 10_000}))
    assert 0 < nearly.figures["calibrated.pd"].mean <= ruined.figures["calibrated.pd"].mean < 1


def test_a_curve_of_pds_takes_the_headline_pd(pd_curve):
    run = firmrisk.run(fixed_orders(default_curve={"run": pd_curve}))
    figure, raw = run.figures["calibrated.pd"], run.figures["orders.pd"]
    assert figure.mean == pytest.approx(predicted(pd_curve, pd=raw.mean)["mean"], rel=0.02)
    longer = study(pd_curve, market={"horizon_years": 5}, default_curve={"features": None})
    assert "calibrated.horizon" in warnings_of(firmrisk.run(longer))


def test_a_study_that_does_not_suit_the_curve_is_refused(curve, tmp_path):
    (tmp_path / "damaged.npz").write_bytes(curve.read_bytes()[:5000])
    for document, message in [
        (fixed_orders(default_curve={"run": curve, "features": FEATURES}), "has no \\[market\\]"),
        (study(curve, default_curve={"features": {"size": None}}), "features.size: this key is missing"),
        (study(curve, default_curve={"features": {"incme": 1}}), "Did you mean 'income'"),
        (study(tmp_path / "damaged.npz"), "no default curve, or it is damaged"),
    ]:
        with pytest.raises(firmrisk.InputError, match=message):
            firmrisk.check(document)


def test_the_run_folder_keeps_the_curve_and_the_grades(curve, tmp_path):
    folder = tmp_path / "study" / "curve"
    folder.mkdir(parents=True)
    shutil.copy(curve, folder)
    document = study("curve", firm={"master_scale": SCALE}, scenarios={"worse": {"market": {"equity_volatility": 2.0}}})
    run = firmrisk.run(written(document, tmp_path / "study"), tmp_path / "run")
    shutil.rmtree(tmp_path / "study")
    assert firmrisk.run(run.folder / "study.toml").figures == run.figures

    draws, grades = run.draws("calibrated.pd").to_numpy(), run.results["grades"]["calibrated.pd"]
    shares = np.histogram(draws, [0, 0.005, 0.03, 0.1, 1])[0] / len(draws)
    assert grades["probabilities"] == pytest.approx(dict(zip(["A", "B", "C", "beyond C"], shares, strict=True)))
    named = pd.cut([draws.mean(), np.quantile(draws, 0.95)], [0, 0.005, 0.03, 0.1], labels=["A", "B", "C"])
    assert [grades["grade"], grades["conservative"]] == list(named)
    assert run.results["scenarios"]["worse"]["grades"]["market.pd"]["grade"] == "beyond C"
    assert {"grades", "calibrated.pd"} <= set(run.plots)


def test_a_master_scale_with_a_grade_twice_is_refused(curve):
    with pytest.raises(firmrisk.InputError, match="an earlier row has this value too"):
        firmrisk.check(study(curve, firm={"master_scale": SCALE.assign(grade="A")}))


def test_a_book_of_snapshots_gives_each_study_s_pd_in_one_call(curve, tmp_path):
    SCALE.to_csv(tmp_path / "scale.csv", index=False)
    template = {
        "firm": {"money": "JPY million", "master_scale": "scale.csv"},
        "market": {"rate": 0.01, "horizon_years": 3},
        "carbon": CARBON,
        "default_curve": {"run": str(curve)},
        "scenarios": {"dear": {"carbon": {"price": 20_000}}},
    }
    (tmp_path / "template.toml").write_text(tomli_w.dumps(template))
    firms = pd.DataFrame(
        {"firm": ["A", "B", "Bad"], "equity": [3000, 9000, -1], "debt": 9000, "equity_volatility": [0.6, 0.4, 0.4]}
    ).assign(income=[0.01, np.nan, 0.0], size=8.0, exposure=[100, 50, 10], lgd=0.5)
    book = firmrisk.portfolio(firms, tmp_path / "book", template=tmp_path / "template.toml")
    assert not (tmp_path / "book" / "firms").exists()
    listed = pd.read_csv(tmp_path / "book" / "portfolio.csv").query("figure == 'calibrated.pd'").set_index("firm")

    shared = overlay(template, {"firm": {"name": "A", "master_scale": SCALE}})
    runs = [
        firmrisk.run(overlay(shared, {"market": market, "default_curve": {"features": {"income": income, "size": 8}}}))
        for market, income in [(FIRM, 0.01), ({**FIRM, "equity": 9000, "equity_volatility": 0.4}, "blank")]
    ]
    means = [run.figures["calibrated.pd"].mean for run in runs]
    moves = [run.scenarios["dear"].differences["calibrated.pd"].mean for run in runs]
    assert list(listed["mean"]) == pytest.approx(means, rel=1e-4)
    assert list(listed["grade"]) == [run.results["grades"]["calibrated.pd"]["grade"] for run in runs]
    assert book.figures["portfolio.expected_loss"].mean == pytest.approx(np.dot(means, [50, 25]), rel=1e-4)
    assert book.scenarios["dear"].differences["portfolio.expected_loss"].mean == pytest.approx(
        np.dot(moves, [50, 25]), rel=1e-3
    )
    assert book.measures["portfolio.expected_loss"] == "real-world"
