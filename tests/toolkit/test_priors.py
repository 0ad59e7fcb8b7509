"""Any prior can be replaced, and what cannot be a prior is refused by name."""

import numpy as np
import pytest
from scipy import stats
from support.commands import python
from support.studies import listed_firm, written

import firmrisk
from firmrisk.data.study.beliefs import Distribution
from firmrisk.data.study.schema import Range
from firmrisk.inference import graphs, priors
from firmrisk.inference.libraries import pm

VOLATILITY = "market.asset_volatility"
NARROW = {"dist": "lognormal", "mean": 0.2, "sd": 0.001}
PRIORS = [
    priors.normal(1.0, 2.0),
    priors.lognormal(0.3, 0.7),
    priors.half_normal(1.5),
    priors.exponential(0.4),
    priors.gamma(3.0, 1.0),
    priors.beta(0.3, 0.1),
    priors.uniform(-1.0, 2.0),
    priors.from_study(Distribution(dist="normal", mean=0.32, sd=0.1), priors.POSITIVE),
    priors.from_study(Distribution(dist="lognormal", mean=0.5, sd=0.115), priors.FRACTION),
    priors.from_study(Distribution(dist="beta", mean=0.5, sd=0.2), Range()),
    priors.from_study(Distribution(dist="gamma", mean=0.4, sd=0.1), priors.FRACTION),
    priors.from_study(Distribution(dist="exponential", mean=0.14), priors.FRACTION),
    priors.from_study(Distribution(dist="half-normal", scale=0.3), priors.FRACTION),
    priors.from_study(Distribution(dist="logit-normal", median=0.2, logit_sd=0.5), Range(above=0, below=0.6)),
]


@pytest.mark.parametrize("prior", PRIORS, ids=str)
def test_pymc_and_numpy_mean_the_same_prior(prior):
    """The density is the inverse of the quantile function's slope."""
    levels, step = np.array([0.001, 0.2, 0.5, 0.9]), 1e-6
    slope = (prior.quantile(levels + step) - prior.quantile(levels - step)) / (2 * step)
    with graphs.interpreted(), pm.Model():
        density = pm.logp(prior.variable("x"), prior.quantile(levels)).eval()
    assert np.exp(density) == pytest.approx(1 / slope, rel=1e-4)


def test_a_studys_lognormal_is_given_by_its_mean_and_sd():
    prior = priors.from_study(Distribution(dist="lognormal", mean=0.2, sd=0.05), priors.POSITIVE)
    law = stats.lognorm(prior.arguments["sigma"], scale=np.exp(prior.arguments["mu"]))
    assert (law.mean(), law.std()) == pytest.approx((0.2, 0.05))


def test_a_replaced_prior_is_fitted_and_marked():
    run = firmrisk.run(listed_firm(priors={VOLATILITY: NARROW}))
    assert firmrisk.run(listed_firm()).figures[VOLATILITY].mean < 0.1
    assert run.figures[VOLATILITY].mean == pytest.approx(0.2, rel=0.1)
    assert [name for name, each in run.results["priors"].items() if each["replaced"]] == [VOLATILITY]
    assert "replaced" in run.files["report.html"].decode().lower()


def test_a_dotted_name_needs_no_quotes():
    model = firmrisk.build(listed_firm(priors={"market": {"asset_volatility": NARROW}}))
    assert model.priors[VOLATILITY].replaced


def test_a_scenario_can_replace_a_prior():
    run = firmrisk.run(listed_firm(scenarios={"wild": {"priors": {VOLATILITY: NARROW}}}))
    assert run.scenarios["wild"].figures[VOLATILITY].mean > 2 * run.figures[VOLATILITY].mean


@pytest.mark.parametrize(
    ("stated", "message"),
    [
        ({"market.asset_volatilty": NARROW}, "asset_volatilty.*Did you mean 'market.asset_volatility'"),
        ({VOLATILITY: {"dist": "normal", "mean": 0.1, "sd": 0.1}}, "asset_volatility.*15.9% of .* out of range"),
        ({VOLATILITY: {"dist": "uniform", "lower": -3, "upper": -1}}, "asset_volatility.*out of range"),
        ({VOLATILITY: 0.2}, "asset_volatility.*not a distribution"),
        ({VOLATILITY: {"dist": "lognormal", "mean": 0.2}}, "asset_volatility.*takes mean and sd"),
    ],
)
@pytest.mark.parametrize("verb", [firmrisk.check, firmrisk.build, firmrisk.run], ids=["check", "build", "run"])
def test_a_bad_prior_is_refused_by_name(verb, stated, message):
    with pytest.raises(firmrisk.InputError, match=message):
        verb(listed_firm(priors=stated))


def test_check_vets_priors_without_pymc(tmp_path):
    study = written(listed_firm(priors={VOLATILITY: NARROW}), tmp_path)
    code = "import firmrisk, sys; firmrisk.check(sys.argv[1]); print('pymc' in sys.modules, 'pytensor' in sys.modules)"
    assert python(code, study).output.split() == ["False", "False"]
