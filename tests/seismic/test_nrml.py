"""Fragility models in NRML. Every model here is synthetic."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from support import seismic as plain
from support.seismic import LEVELS, MEDIANS, RATES, figures, one_plant

import firmrisk
from firmrisk.data import limits
from firmrisk.data.errors import InputError
from firmrisk.data.inputs.seismic.nrml import read_nrml, write_nrml
from firmrisk.data.study.intensity import Scale

pytestmark = pytest.mark.xdist_group("seismic")
STATES = ("slight", "moderate", "extensive", "complete")
LAWS = [stats.lognorm(plain.BETA, scale=median) for median in MEDIANS]
IMLS = [0.1, 0.3, 0.6, 1.2]
POES = [[0.1, 0.7, 0.9, 1], [0, 0.3, 0.8, 0.9], [0, 0.1, 0.5, 0.7], [0, 0, 0.1, 0.4]]
PARAMS = [f'mean="{law.mean()}" stddev="{law.std()}"' for law in LAWS]


def model(body, attributes=""):
    return (
        f'<?xml version="1.0"?><nrml xmlns="http://openquake.org/xmlns/nrml/0.5"><fragilityModel {attributes}>'
        f"<description>x</description><limitStates>{' '.join(STATES)}</limitStates>{body}</fragilityModel></nrml>"
    )


def continuous(limits='minIML="0" maxIML="99"'):
    params = "".join(f'<params ls="{state}" {each}/>' for state, each in zip(STATES, PARAMS, strict=True))
    opening = '<fragilityFunction id="S/LFM" format="continuous" shape="logncdf">'
    return f'{opening}<imls imt="PGA" {limits}/>{params}</fragilityFunction>'


def spaced(values):
    return " ".join(map(str, values))


DISCRETE = (
    f'<fragilityFunction id="W" format="discrete"><imls imt="PGA" noDamageLimit="0.06">{spaced(IMLS)}</imls>'
    + "".join(f'<poes ls="{state}">{spaced(each)}</poes>' for state, each in zip(STATES, POES, strict=True))
    + "</fragilityFunction>"
)
OLD = model(
    '<ffs type="lognormal"><taxonomy>S/LFM</taxonomy><IML IMT="PGA" imlUnit="g" minIML="0" maxIML="99"/>'
    + "".join(f'<ffc ls="{state}"><params {each}/></ffc>' for state, each in zip(STATES, PARAMS, strict=True))
    + "</ffs>",
    'format="continuous"',
)


def document(folder, text, taxonomy=None, **keys):
    (folder / "model.xml").write_text(text)
    curves = {"medians": None, "beta": None, "nrml": folder / "model.xml", "taxonomy": taxonomy}
    return one_plant(seismic={"fragility": {"frame": curves}, **keys}, valuation=None)


def discrete_chances(x, no_damage=0.06):
    return np.array([np.interp(x, [no_damage, *IMLS], [0, *each]) for each in POES])


def limited_chances(x):
    return np.array([law.cdf(np.minimum(x, 0.9)) * (x > 0.12) for law in LAWS])


def raised_chances(x):
    return np.array([law.cdf(np.maximum(x, 0.15)) for law in LAWS])


RAISED = model(continuous('minIML="0.15" maxIML="99" noDamageLimit="0.1"'))


@pytest.mark.parametrize(
    ("text", "taxonomy", "chances"),
    [
        (model(continuous() + DISCRETE), "S/LFM", lambda x: np.array([law.cdf(x) for law in LAWS])),
        (OLD, None, lambda x: np.array([law.cdf(x) for law in LAWS])),
        (model(continuous('minIML="0" maxIML="0.9" noDamageLimit="0.12"')), None, limited_chances),
        (RAISED, None, raised_chances),
        (model(continuous() + DISCRETE), "W", discrete_chances),
        (model(DISCRETE.replace(' noDamageLimit="0.06"', "")), None, lambda x: discrete_chances(x, 0)),
    ],
    ids=["continuous", "version 0.4", "limits", "minIML above the limit", "discrete", "discrete from 0"],
)
def test_losses_are_those_of_the_curves_as_openquake_takes_them(tmp_path, text, taxonomy, chances):
    edges = np.linspace(np.log(LEVELS[0]), np.log(LEVELS[-1]), 20001)
    rates = -np.diff(np.exp(np.interp(edges, np.log(LEVELS), np.log(RATES))), append=0)
    shaking = stats.lognorm(0.5, scale=0.3).ppf((np.arange(20000) + 0.5) / 20000)
    reached = chances(np.exp(edges)) @ rates + 0.01 * chances(shaking).mean(axis=1)
    source = pd.DataFrame({"source": ["a"], "annual_rate": 0.01, "intensity": 0.3, "intensity_sd": 0.5})
    found = figures(document(tmp_path, text, taxonomy, sources=source))
    repair, days = (reached @ np.diff(each, prepend=0) for each in (plain.RATIOS, plain.DAYS))
    assert found["seismic.annual_repair"].mean == pytest.approx(25900 * repair, rel=1e-3)
    assert found["seismic.annual_days"].mean == pytest.approx(days, rel=2e-3)


def test_damage_at_any_shaking_draws_a_warning_whose_advice_works(tmp_path):
    def floors(text):
        return [each for each in firmrisk.check(document(tmp_path, text))["checks"] if each["name"].endswith(".floor")]

    assert f"{LAWS[0].cdf(0.15):.1%} however weak" in floors(RAISED)[0]["message"]
    assert not floors(RAISED.replace('minIML="0.15"', 'minIML="0.1"'))


def test_written_curves_read_back_in_openquakes_unit():
    curves = {"A <1>": (980.665 * np.array(MEDIANS), np.full(4, 0.4)), "B": (np.arange(1.0, 5), np.ones(4))}
    back = read_nrml(write_nrml("枠", "a & b", Scale("Gal", "PGA"), curves), "f", "A <1>", "", None)
    assert [*back.medians, *back.betas] == pytest.approx(MEDIANS + [0.4] * 4, rel=1e-6)
    assert (back.scale, back.tabulated) == (Scale("g", "PGA"), None)


REFUSED = {
    "DOCTYPE": model(continuous()).replace("<nrml", '<!DOCTYPE nrml [<!ENTITY a "b">]><nrml'),
    "not valid XML": "intensity,damage_state\n",
    "vulnerabilityModel, and no fragilityModel": "<nrml><vulnerabilityModel/></nrml>",
    "no taxonomy 'frame'.*S/LFM": model(continuous() + DISCRETE),
    "taxonomy 'W'.*one probability": model(DISCRETE.replace("0.4<", "40<")),
    "limitStates lists": model(continuous().replace('ls="slight"', 'ls="light"')),
    "not an intensity measure": model(DISCRETE.replace("PGA", "MMI")),
    "cannot be converted": model(DISCRETE.replace("PGA", "PGV")),
    "stddev must be numbers": model(continuous().replace("stddev", "sd")),
}


@pytest.mark.parametrize("message", REFUSED)
def test_a_bad_model_is_refused_by_name(tmp_path, message):
    with pytest.raises(InputError, match=message):
        firmrisk.check(document(tmp_path, REFUSED[message]))


def test_a_model_beyond_the_limit_of_size_is_refused(tmp_path, monkeypatch):
    monkeypatch.setattr(limits, "MAX_XML_BYTES", 100)
    with pytest.raises(InputError, match="limit for XML"):
        firmrisk.check(document(tmp_path, model(continuous())))
