"""An uncertain hazard, and the files in which agencies publish it. Every curve here is synthetic."""

import json
import zipfile

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats
from support import seismic as plain
from support.seismic import LEVELS, RATES, figures, one_plant, study

import firmrisk
from firmrisk.data.errors import InputError
from firmrisk.simulate.seismic.earthquakes.hazard import quantile_family

pytestmark = pytest.mark.xdist_group("seismic")
LOSS = plain.state_rates() @ plain.STATE_LOSSES


def curve(rates, levels=LEVELS, heading="intensity"):
    return pd.DataFrame({heading: levels, "annual_rate": rates})


def tree(*branches, **keys):
    listed = [{"curve": each, "weight": weight} for each, weight in branches]
    return one_plant(seismic={"hazard": None, "hazard_branches": listed, **keys})


def quantiles(**curves):
    return one_plant(seismic={"hazard_quantiles": {f"0.{key[1:]}": each for key, each in curves.items()}})


def openquake(kind, rates, imt="PGA", site="139.7,35.7", years=5):
    comment = f"generated_by='OpenQuake engine 3.19.0', kind='{kind}', investigation_time={years}.0, imt='{imt}'"
    heads, values = ",".join(f"poe-{x:.7f}" for x in LEVELS), ",".join(f"{p:.6E}" for p in -np.expm1(-years * rates))
    return f'#,,,,"{comment}"\nlon,lat,depth,{heads}\n{site},0.0,{values}\n'


def saved(path, text):
    path.write_text(text)
    return path


def loss(**keys):
    document = one_plant(seismic={"hazard": None} | keys, valuation=None, run={"chains": 1, "draws": 200})
    return figures(document)["seismic.annual_loss"]


def warnings(document):
    return " ".join(each["message"] for each in firmrisk.check(document)["checks"] if each["verdict"] == "warn")


def test_two_equal_branches_give_their_mean_their_range_a_band_and_a_block_of_the_budget():
    run = firmrisk.run(tree((curve(RATES / 2), 0.5), (curve(2 * RATES), 0.5)))
    found = run.figures["seismic.annual_loss"]
    assert [found.mean, found.plug_in] == pytest.approx([1.25 * LOSS] * 2, rel=2e-4)
    assert [found.lower, found.upper] == pytest.approx([LOSS / 2, 2 * LOSS], rel=2e-3)
    band = run.exhibits["seismic.hazard"][["lower", "mean", "upper"]].to_numpy()
    assert band == pytest.approx(np.outer(RATES, [0.5, 1.25, 2]))
    assert set(run.exhibits["budget"]["block"]) == {"hazard"}


def test_a_branch_that_matters_and_is_too_light_for_a_draw_draws_a_warning():
    document = tree((curve(RATES), 0.9999), (curve(2000 * RATES), 0.0001)) | {"valuation": None}
    assert {check.name: check.verdict for check in firmrisk.run(document).checks}["seismic.hazard_branches"] == "warn"


def test_branches_of_different_shapes_and_ranges_count_as_each_would_alone():
    steep, short = curve(RATES * (LEVELS / 0.3) ** -0.8), curve(np.r_[3 * RATES[2:5], 0], 1.1 * LEVELS[2:6])
    mixed = figures(tree((steep, 0.3), (short, 0.7), hazard_factor=2) | {"valuation": plain.PAPER | {"debt": 15000}})
    alone = [
        figures(one_plant(seismic={"hazard": each, "hazard_factor": 2}, valuation={"debt": 15000}))
        for each in (steep, short)
    ]
    for name in ("seismic.annual_repair", "seismic.annual_days", "valuation.below_debt"):
        assert mixed[name].mean == pytest.approx(0.3 * alone[0][name].mean + 0.7 * alone[1][name].mean, rel=5e-3)


def test_lognormal_quantiles_give_back_the_lognormal_and_keep_the_mean_loss():
    law = stats.lognorm(0.6, scale=np.exp(-0.18))
    found = figures(quantiles(q15=curve(RATES * law.ppf(0.15)), q85=curve(RATES * law.ppf(0.85))))[
        "seismic.annual_loss"
    ]
    assert found.mean == pytest.approx(LOSS, rel=5e-4)
    assert [found.lower, found.median, found.upper] == pytest.approx(LOSS * law.ppf([0.05, 0.5, 0.95]), rel=0.015)


@settings(max_examples=25)
@given(st.integers(0, 10**6))
def test_the_family_has_the_mean_and_quantiles_of_a_logic_tree_and_never_rises(seed):
    rng, levels = np.random.default_rng(seed), (0.15, 0.5, 0.85)
    branches = RATES * rng.lognormal(0, 0.5, (60, 1)) * (LEVELS / 0.05) ** rng.uniform(-0.6, 0.6, (60, 1))
    stated = np.quantile(branches, levels, axis=0)
    family = quantile_family(branches.mean(axis=0), dict(zip(levels, stated, strict=True)))
    assert family.mean(axis=0) == pytest.approx(branches.mean(axis=0), rel=1e-3)
    assert np.mean(family[:, None] <= stated, axis=0) == pytest.approx(np.outer(levels, RATES**0), abs=0.002)
    assert np.all(np.diff(family) <= 0)


def test_openquakes_realisations_quantiles_and_measures_from_files_and_from_its_archive(tmp_path):
    kinds = {"rlz-000": 0.5, "rlz-001": 2, "mean": 0.875, "quantile-0.15": 0.5, "quantile-0.85": 1.5}
    with zipfile.ZipFile(archive := tmp_path / "output.zip", "w") as packed:
        for kind, factor in kinds.items():
            for imt, more in (("PGA", 1), ("SA(1.0)", 3)):
                name, text = f"hazard_curve-{kind}-{imt}_7.csv", openquake(kind, RATES * factor * more, imt)
                packed.writestr(name, saved(tmp_path / name, text).read_text())
    weights = "#,,\"generated_by='OpenQuake engine 3.19.0'\"\nrlz_id,branch_path,weight\n0,A~A,7.5e-01\n1,A~B,2.5e-01\n"
    weighted = {"hazard_weights": saved(tmp_path / "realizations_7.csv", weights)}
    files = [tmp_path / f"hazard_curve-rlz-00{n}-PGA_7.csv" for n in (1, 0)]
    assert loss(hazard_branches=files, **weighted).mean == pytest.approx(0.875 * LOSS, rel=1e-3)
    packed = loss(hazard_branches=[archive], intensity_measure="SA(1.0)", **weighted)
    assert packed.mean == pytest.approx(3 * 0.875 * LOSS, rel=1e-3)
    banded = loss(hazard=archive, hazard_quantiles={"0.15": archive, "0.85": archive}, intensity_measure="PGA")
    assert banded.lower < 0.5 * LOSS < 1.5 * LOSS < banded.upper
    with pytest.raises(InputError, match=r"intensity_measure.*PGA, SA\(1\)"):
        loss(hazard=archive)
    with pytest.raises(InputError, match=r"weights sum to 0\.25"):
        loss(hazard_branches=files[:1], **weighted)
    with pytest.raises(InputError, match=r"says that it is quantile-0\.15"):
        loss(hazard=files[0], hazard_quantiles=dict.fromkeys(("0.05", "0.15"), next(tmp_path.glob("*0.15-PGA*"))))
    with pytest.raises(InputError, match="different sites"):
        loss(
            hazard_branches=[files[0], saved(tmp_path / "b.csv", openquake("rlz-0", RATES, site="135,34"))], **weighted
        )


@pytest.mark.parametrize("log_sd", [0.4, 0.8])
def test_openquakes_mean_of_probabilities_in_fifty_years_gives_the_loss_of_its_realisations(tmp_path, log_sd):
    factors = 4 * stats.lognorm(log_sd).ppf((np.arange(2000) + 0.5) / 2000)
    mean = -np.log(np.exp(-50 * np.outer(factors, RATES)).mean(axis=0)) / 50  # It averages the probabilities.
    stated = {level: RATES * np.quantile(factors, level) for level in (0.15, 0.5, 0.85)}
    assert mean[0] < np.diff([*stated, 1]) @ [each[0] for each in stated.values()]  # No mean of rates is so low.
    files = {
        str(level): saved(tmp_path / f"{level}.csv", openquake(f"quantile-{level}", rates, years=50))
        for level, rates in stated.items()
    }
    keys = {"hazard": saved(tmp_path / "mean.csv", openquake("mean", mean, years=50)), "hazard_quantiles": files}
    run = firmrisk.run(one_plant(seismic=keys, valuation=None))
    assert run.figures["seismic.annual_loss"].mean == pytest.approx(factors.mean() * LOSS, rel=0.01)
    assert {check.name: check.verdict for check in run.checks}["seismic.hazard_quantiles"] == "pass"
    saved(keys["hazard"], openquake("mean", mean / 3, years=50))
    with pytest.raises(InputError, match="so low a mean"):
        firmrisk.check(one_plant(seismic=keys))


def test_a_scenarios_quantiles_replace_those_of_the_base_case():
    base = quantiles(q15=curve(RATES / 2), q85=curve(1.5 * RATES)) | {"valuation": None}
    other = {"hazard": curve(3 * RATES), "hazard_quantiles": {"0.05": curve(2 * RATES), "0.95": curve(4.2 * RATES)}}
    found = firmrisk.run(base | {"scenarios": {"other": {"seismic": other}}}).scenarios["other"].figures
    loss = found["seismic.annual_loss"]
    assert [loss.lower, loss.mean, loss.upper] == pytest.approx([2 * LOSS, 3 * LOSS, 4.2 * LOSS], rel=0.01)


def test_an_export_reads_the_same_once_other_programs_have_reordered_and_renamed_its_columns(tmp_path):
    comment, *rows = openquake("mean", RATES).replace("poe-", "poe_").splitlines()
    text = "\n".join([comment, *(",".join(row.split(",")[::-1]) for row in rows)])
    assert loss(hazard=saved(tmp_path / "joined.csv", text)).mean == pytest.approx(LOSS, rel=1e-3)


def test_older_and_joined_exports_of_openquake_and_its_maps(tmp_path):
    chances = ",".join(f"{p:.6E}" for p in -np.expm1(-5 * RATES))
    bare, by_measure = (",".join(f"{imt}{x}" for imt in imts for x in LEVELS) for imts in ([""], ["PGV-", "PGA-"]))
    texts = (
        f"# mean, investigation_time=5.0\nlon,lat,{bare}\n1,2,{chances}\n",
        f"# mean, investigation_time=5.0\nlon,lat,{by_measure}\n1,2,{'0.5,' * 8}{chances}\n",
        openquake("mean", 2 * RATES, "SA(0.3)") + openquake("mean", RATES),
    )
    for text in texts:
        found = loss(hazard=saved(tmp_path / "h.csv", text), intensity_measure="PGA")
        assert found.mean == pytest.approx(LOSS, rel=1e-3)
    for heads in ("PGA-0.1,PGA-0.02", "0.100000~PGA,0.100000~SA(0.1)"):
        with pytest.raises(InputError, match="hazard map"):
            loss(hazard=saved(tmp_path / "h.csv", f"lon,lat,{heads}\n1,2,0.2,0.4\n"))


def test_a_quantile_curve_given_as_the_hazard_is_named(cases):
    assert "the 0.15 quantile" in warnings(cases / "files/quantile-curve")


def test_a_position_that_is_another_sites_id_is_kept_with_a_warning_whose_advice_works(cases):
    assert "whose id is 1 is another" in warnings(cases / "files/site-id")
    keys = {"hazard": cases / "files/site-id/hazard.csv"}
    position, same, other = (loss(**keys, hazard_site=site).mean for site in (1, "0", "1"))
    assert position == same == pytest.approx(5 * other, rel=0.01)
    assert not warnings(one_plant(seismic=keys | {"hazard_site": "0"}))


def test_a_jshis_answer_reads_as_its_table_does(reference_data, tmp_path):
    table = pd.read_csv(reference_data / "seismic/hazard/jshis_tokyo_pgv_30yr.csv")
    answer = {"status": "Success", "metaData": {"eqcode": "TTL_MTTL", "meshcode": "53394611", "t": "T30"}}
    answer |= {"sim": {"type": "bv", "unit": "cm/s", "value": list(map(str, table["pgv_cm_s"]))}}
    answer |= {"prob": {"value": list(table["poe_30yr"])}}

    def intensity(answer, **keys):
        keys |= {"hazard": saved(tmp_path / "hzcv.json", json.dumps(answer)), "intensity_unit": "cm/s"}
        return figures(study(seismic=keys))["seismic.intensity_475"].mean

    assert [intensity(answer), intensity(answer | {"metaData": {}}, hazard_years=30)] == pytest.approx(
        [65.2] * 2, abs=0.05
    )
    for change, message in (
        ({"metaData": {}}, "how many years"),
        ({"status": "Error", "error": {"code": "NOT_FOUND"}}, "NOT_FOUND"),
        ({"prob": {"value": [0.1]}}, "one probability"),
        ({"sim": None}, r"sim\.value"),
    ):
        with pytest.raises(InputError, match=message):
            intensity(answer | change)


def test_a_curve_that_may_be_in_metres_draws_a_warning_and_a_column_of_measures_is_used():
    assert "beyond any site" in warnings(one_plant(seismic={"hazard": curve(RATES, 9.81 * LEVELS)}))
    with pytest.raises(InputError, match="cannot be converted"):
        loss(hazard=curve(RATES).assign(imt="SA(1.0)"), intensity_measure="PGA")


REFUSED = {
    "hazard_quantiles.*cross.*0.15 quantile": quantiles(q15=curve(RATES * LEVELS**0.3), q85=curve(RATES * 1.1)),
    "hazard_quantiles.*so low a mean": quantiles(q15=curve(2 * RATES), q85=curve(3 * RATES)),
    "hazard_quantiles.*two or more": quantiles(q85=curve(3 * RATES)),
    "'15' is not a quantile": one_plant(seismic={"hazard_quantiles": {"15": curve(RATES), "85": curve(RATES)}}),
    "hazard_branches.*sum to 0.9": tree((curve(RATES), 0.5), (curve(RATES), 0.4)),
    "hazard_branches.*no weight": tree((curve(RATES), 0.5), (curve(RATES), None)),
    r"different measures.*PGA.*SA\(1\)": tree(*((curve(RATES, heading=each), 0.5) for each in ("PGA", "SA(1.0)"))),
    "together with hazard": tree((curve(RATES), 1), hazard=curve(RATES)),
}


@pytest.mark.parametrize("message", REFUSED)
def test_bad_curves_are_refused_by_name(message):
    with pytest.raises(InputError, match=message):
        firmrisk.check(REFUSED[message])
