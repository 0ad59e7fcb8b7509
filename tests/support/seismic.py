"""Small earthquake studies, and a plain NumPy reading of the model that shares no code with the product."""

import numpy as np
import pandas as pd
from scipy import stats

from firmrisk.data.examples.seismic import synthetic_survey
from firmrisk.data.parameters import arrays
from firmrisk.data.progress import Clock
from firmrisk.data.study.documents import overlay
from firmrisk.data.study.study import open_study
from firmrisk.models.fitter import Fitter
from firmrisk.steps.cases import figures_of, fit_case, read_case, simulate_case

FIRM = {"name": "Test Works", "money": "JPY million"}
LEVELS = np.array([0.02, 0.05, 0.1, 0.2, 0.4, 0.8, 1.6, 3.0])
RATES = np.array([0.2, 0.07, 0.025, 0.008, 0.002, 3e-4, 2e-5, 4e-7])
MEDIANS, BETA = [0.15, 0.26, 0.54, 1.0], 0.4
RATIOS, DAYS = [0.02, 0.10, 0.355, 1.0], [10, 30, 120, 240]
PAPER = {"cash_flow": 618, "drift": 0, "volatility": 62, "discount_rate": 0.05, "years": 5, "residual_value": 29170}


def study(**sections):
    return {"firm": FIRM, **sections}


def asset(name="plant", **keys):
    return {"name": name, "value": 25900, "fragility": "frame", "loss_ratios": RATIOS, "downtime_days": DAYS, **keys}


def one_plant(**changes):
    """The paper's firm, with Hazus's curves for a light steel frame and a made-up hazard curve."""
    seismic = {
        "hazard": pd.DataFrame({"intensity": LEVELS, "annual_rate": RATES}),
        "gross_profit": 2800,
        "fragility": {"frame": {"medians": MEDIANS, "beta": BETA}},
        "assets": [asset()],
    }
    return overlay(study(seismic=seismic, valuation=PAPER), changes)


def certain(*assets, **keys):
    """A scenario earthquake that is sure to bring every asset to its one damage state."""
    seismic = {
        "fragility": {"frame": {"medians": [0.01], "beta": 0.1}},
        "earthquake": {"intensity": 1.0},
        "gross_profit": 360,
        "assets": [asset(**{"loss_ratios": [0.5], **each}) for each in assets],
    }
    return study(seismic=seismic | keys)


def prepared(document):
    """The inputs and draws of a study with nothing to fit."""
    case = read_case(open_study(document)).with_fitted({})
    return case.inputs["seismic"], arrays(case.parameters)


def figures(document):
    """The base case's figures alone, which is quicker than a run."""
    case = read_case(open_study(document)).with_fitted({})
    return figures_of(case, simulate_case(case, case.context(Clock(), detail="figures")))


def state_rates(medians=MEDIANS, beta=BETA, levels=LEVELS, rates=RATES):
    """The annual rate of each damage state, summed over a fine grid. The rate past the last point is put on it."""
    edges = np.linspace(np.log(levels[0]), np.log(levels[-1]), 20001)
    above = np.exp(np.interp(edges, np.log(levels), np.log(rates)))
    middles = np.r_[(edges[1:] + edges[:-1]) / 2, edges[-1]]
    reached = -np.diff(above, append=0) @ stats.norm.cdf((middles[:, None] - np.log(medians)) / beta)
    return -np.diff(reached, append=0)


STATE_LOSSES = 25900 * np.array(RATIOS) + 2800 / 360 * np.array(DAYS)


def cash_flows(rng, paths, years=5):
    return PAPER["cash_flow"] + rng.normal(0, PAPER["volatility"], (paths, years)).cumsum(axis=1)


def plain_values(rng, paths, medians=MEDIANS, beta=BETA, net=lambda loss, intensity: loss):
    """Values of `one_plant`, path by path and earthquake by earthquake."""
    discount = 1.05 ** -np.arange(1, 6)
    path = np.repeat(np.arange(paths), rng.poisson(5 * RATES[0], paths))
    shaking = np.interp(rng.exponential(size=len(path)), np.log(RATES[0] / RATES), np.log(LEVELS))
    state = np.searchsorted(np.log(medians), shaking - beta * rng.standard_normal(len(path)))
    loss = net(np.r_[0, STATE_LOSSES][state], np.exp(shaking)) * discount[rng.integers(5, size=len(path))]
    return cash_flows(rng, paths) @ discount + 29170 * discount[-1] - np.bincount(path, loss, paths)


def renewal_times(rng, paths, years, mean, alpha, elapsed):
    """``(path, m)`` times of rupture, with infinity for those after ``years``."""
    law = stats.invgauss(alpha**2, scale=mean / alpha**2)
    first = rng.wald(mean, mean / alpha**2, int(1.2 * paths / law.sf(elapsed)))
    waits = np.c_[first[first > elapsed][:paths] - elapsed, rng.wald(mean, mean / alpha**2, (paths, 7))]
    times = waits.cumsum(axis=1)
    return np.where(times < years, times, np.inf)


def assert_exceeded(values, level, probability, slack=0.0):
    """That ``values`` exceed ``level`` with ``probability``, within four standard errors and ``slack`` in value."""
    error = 4 * np.sqrt(probability * (1 - probability) / len(values))
    assert np.mean(values > level + slack) - error <= probability <= np.mean(values > level - slack) + error


def survey_study(observations, **keys):
    return study(seismic={"fragility": {"f": {"observations": observations, **keys}}})


def stripes(rng, median=0.6, beta=0.4, trials=40):
    levels = np.geomspace(0.2, 1.8, 8)
    failures = rng.binomial(trials, stats.norm.cdf(np.log(levels / median) / beta))
    return pd.DataFrame({"intensity": levels, "trials": trials, "failures": failures})


def classes_survey(rng, buildings, intensity_sd=0.0):
    """Six classes with five damage states, and their true medians and betas."""
    medians = np.outer(np.geomspace(0.1, 0.3, 6), [1, 1.6, 2.2, 3.2, 5])
    betas = np.linspace(0.45, 0.7, 6)
    parts = [synthetic_survey(rng, buildings, *curves, intensity_sd) for curves in zip(medians, betas, strict=True)]
    return pd.concat([part.assign(taxonomy=name) for name, part in zip("ABCDEF", parts, strict=True)]), medians, betas


def record_study(intervals, quiet=20.0, **keys):
    """A source whose earthquakes came at these intervals, the last of them ``quiet`` years before 2025."""
    before = np.round(365.2425 * (quiet + np.r_[np.cumsum(intervals[::-1])[::-1], 0])).astype(int)
    events = pd.DataFrame({"date": np.datetime_as_string(np.datetime64("2025-01-01") - before)})
    return study(seismic={"as_of": "2024-12", "recurrence": {"a": {"events": events, **keys}}})


def history_study(flows, **keys):
    history = pd.DataFrame({"year": np.arange(2025 - len(flows), 2025), "cash_flow": flows})
    return study(valuation={"history": history, "discount_rate": 0.05, "years": 5, "residual_value": 0, **keys})


def fitted_case(document, chains=2, draws=300):
    case = read_case(open_study(document | {"run": {"chains": chains, "draws": draws, "tune": 300}}))
    fitter = Fitter(case.study.sections.run, Clock())
    return fit_case(case, fitter), fitter


def verdicts(document, chains=2):
    """Those of the model's own checks on its fit, in `run` and in `validate`."""
    case, fitter = fitted_case(document, chains)
    (model, inputs), context = next(case.models()), case.context(Clock())
    found = model.assess(inputs, case.parameters, case.fits, context)
    found += model.validate(inputs, case.parameters, fitter, context)
    return {check.name.split(".")[-1]: check.verdict for check in found.checks}


def clustered_survey(rng, areas, buildings, area_sd=0.4, intensity_sd=0.0, events=1, event_sd=0.0):
    """Areas whose medians have exactly this SD. Half of the variance of the intensity's error is common to an area."""
    area, event = np.repeat(np.arange(areas), buildings), rng.integers(events, size=areas * buildings)
    stated = rng.normal(-1, 0.7, areas)[area] + rng.normal(0, 0.2, len(area))
    shift = np.hypot(area_sd, intensity_sd / 2**0.5) * stats.zscore(rng.normal(size=areas))[area]
    shift += rng.normal(0, event_sd, events)[event]
    felt = stated - shift + rng.normal(0, np.hypot(BETA, intensity_sd / 2**0.5), len(area))
    table = pd.DataFrame(
        {"intensity": np.exp(stated), "damage_state": np.searchsorted(np.log(MEDIANS), felt), "area": area}
    )
    return table.assign(
        **({"intensity_sd": intensity_sd} if intensity_sd else {}), **({"event": event} if events > 1 else {})
    )


def every_graph():
    """A study for each PyMC graph and each of its switches, for simulation-based calibration."""
    rng = np.random.default_rng(0)
    survey = synthetic_survey(rng, 150, np.array(MEDIANS), BETA, 0.3)
    return {
        "counts of failures": survey_study(stripes(rng)),
        "a survey with a catalogue prior": survey_study(survey, medians=MEDIANS, beta=BETA),
        "pooled classes": survey_study(classes_survey(rng, 60, 0.3)[0], states=5),
        "renewal": record_study(rng.wald(100, 1000, 7), 70),
        "Poisson": record_study(rng.exponential(30, 7), process="poisson"),
        "cash flow": history_study(600 + rng.normal(0, 60, 10).cumsum()),
        "areas": survey_study(clustered_survey(rng, 10, 20), states=4),
        "areas and events": survey_study(clustered_survey(rng, 10, 20, 0.4, 0.3, 4, 0.2), states=4),
    }
