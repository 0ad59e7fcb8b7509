"""The score of accounts: in a table, in the reference curve, and in a study with a ledger."""

from importlib import resources
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from scipy.special import expit, logit
from support.curves import accounts, block_of, stated_curve
from support.studies import fixed_orders, ledger, listed_firm
from support.summaries import summary_text

import firmrisk
from firmrisk.data.results import Meaning
from firmrisk.data.runs.curve import curve_file, read_curve
from firmrisk.data.study.documents import overlay
from firmrisk.data.vetted.curve import RATIOS
from firmrisk.inference.evidence.scores import auc
from firmrisk.models.calibrated.checks import rare_ruin
from firmrisk.models.calibrated.hazards import study_hazards
from firmrisk.reports.summary.translation import LEFT_IN_ENGLISH
from firmrisk.simulate.curve.accounts import from_table
from firmrisk.simulate.curve.calibrated import CurveDraws, batch_pds, over_batches
from firmrisk.simulate.curve.prediction import at_default_rate, cumulative, cycle_hazards, pd_draws
from firmrisk.simulate.figures import Estimate

TABLE = accounts()
REFERENCE = read_curve(resources.files("firmrisk.data").joinpath("reference", "accounts_curve.npz").read_bytes(), "")
SHEET = {"assets": 100, "cash": 10, "current_liabilities": 30, "total_liabilities": 60}
FIRM = {**SHEET, "net_income": 5, "sales": 120, "variable_costs": 90, "sales_volatility": 0.3}


def mean_pds(table, year=1, curve=REFERENCE):
    return np.concatenate([each.mean(axis=1) for each in pd_draws(curve, from_table(table), year)])


def ledger_study(**changes):
    """The paper's model, which needs no fit, with the reference curve."""
    study = fixed_orders(orders={"cash": 200, "liabilities": 1200}, run={"draws": 500, "paths": 64_000})
    return overlay({**study, "default_curve": {}}, changes)


def test_the_ratios_are_means_over_the_coming_year():
    growth = stats.lognorm(0.3, scale=np.exp(-(0.3**2) / 2))
    ratios = {
        "solvency": lambda income: np.tanh(np.log((100 + income) / 60)),
        "liquidity": lambda income: np.tanh(2 * (10 + income - 30) / 100),
        "profit": lambda income: np.tanh(income / 100 / 0.15),
        "cash_holding": lambda income: np.tanh(0.2),
    }
    found = from_table(pd.DataFrame([FIRM]))
    for name, ratio in ratios.items():
        expected = growth.expect(lambda each, ratio=ratio: ratio(5 + 30 * (each - 1)))
        assert found[name][0] == pytest.approx(expected, abs=1e-3)


def test_the_ratios_of_a_ruined_firm_of_one_with_no_debt_and_of_a_blank():
    changes = [
        {"net_income": -500},
        {"assets": 0},
        {"current_liabilities": 0, "total_liabilities": 0},
        {"cash": np.nan},
    ]
    found = pd.DataFrame(from_table(pd.DataFrame([FIRM | each for each in changes])))
    assert found["solvency"][:3].tolist() == pytest.approx([-1, -1, 1])
    assert found.loc[1].tolist() == pytest.approx([-1] * 5)
    assert found.loc[3].isna().all()


def test_accounts_are_looked_for_last_and_their_columns_do_not_disturb_another_score():
    assert list(block_of(TABLE, ()).scales) == list(RATIOS)
    both = TABLE.assign(pd=np.linspace(0.001, 0.1, len(TABLE)))
    assert block_of(both.assign(cash="plenty"), ["sales"]).form.score == "pd"
    assert block_of(both, ["sales"], score="accounts").form.score == "accounts"
    with pytest.raises(firmrisk.InputError, match="as accounts, the table lacks cash"):
        block_of(TABLE.drop(columns="cash"), ())
    with pytest.raises(firmrisk.InputError, match="'profit' cannot be a feature"):
        block_of(TABLE.assign(profit=TABLE["net_income"]), ["profit"])


@pytest.mark.parametrize("factor", [1000, 0.001])
@pytest.mark.parametrize("column", ["assets", "cash", "current_liabilities", "total_liabilities", "net_income"])
def test_a_column_in_another_unit_is_warned_of_or_refused(column, factor):
    def said(table):
        try:
            return " ".join(check.advice for check in firmrisk.build_default_curve(table)._job.findings.checks)
        except firmrisk.InputError as error:
            return str(error)

    assert "one unit of money" in said(TABLE.assign(**{column: factor * TABLE[column]}))
    assert "one unit of money" not in said(TABLE)


def test_the_volatility_of_sales_comes_from_the_firm_s_earlier_rows_alone():
    job = firmrisk.build_default_curve(TABLE[::-1].reset_index(drop=True))._job
    usual, found = job.block.form.usual_volatility, job.table.frame["sales_volatility"].to_numpy()[::-1]
    assert usual == pytest.approx(0.15 * np.sqrt(2), rel=0.1)
    changes = np.diff(np.log(TABLE.loc[TABLE["firm"] == 0, "sales"]))
    own = [np.sqrt(np.mean(np.square([*changes[:year][-4:], usual, usual]))) for year in range(6)]
    assert found[TABLE["firm"] == 0] == pytest.approx(own)
    later = TABLE.assign(sales=TABLE["sales"].where(TABLE["period"] < 2019, 1))
    assert block_of(later, ()).form.usual_volatility == pytest.approx(usual)


def test_worse_accounts_never_lower_the_reference_pd_at_any_draw_or_year():
    table = TABLE[:200].assign(sales_volatility=0.2)
    steps = {"cash": -1, "net_income": -1, "current_liabilities": 1, "total_liabilities": 1}
    for year in (1, 5):
        base = next(pd_draws(REFERENCE, from_table(table), year))
        for column, sign in steps.items():
            worse = table.assign(**{column: table[column] + sign * 0.05 * table["assets"]})
            found = next(pd_draws(REFERENCE, from_table(worse), year))
            assert (found >= base * (1 - 1e-5)).all(), column
            assert found.mean() > base.mean()


def test_the_reference_curve_fits_the_firms_that_it_credits(reference_data):
    table = pd.read_parquet(reference_data / "defaults" / "us_accounts.parquet")
    assert (REFERENCE.origin.rows, REFERENCE.origin.defaults) == (len(table), table["defaulted"].sum())
    found = mean_pds(table)
    assert found.mean() == pytest.approx(table["defaulted"].mean(), rel=0.1)
    assert auc(found, table["defaulted"])[0] > 0.84


def test_a_default_rate_shifts_the_log_odds_by_its_gap():
    variables = from_table(pd.DataFrame([FIRM]))
    before, after = (next(pd_draws(each, variables)) for each in (REFERENCE, at_default_rate(REFERENCE, 0.03)))
    assert logit(after) - logit(before) == pytest.approx(logit(0.03) - logit(330 / 33307), abs=1e-4)


def test_averaging_over_the_cycle_keeps_the_mean_and_narrows_the_draws():
    variables = from_table(pd.DataFrame([FIRM, FIRM | {"net_income": -40}]))
    hazards = next(cycle_hazards(REFERENCE, variables))
    for year in (1, 5):
        averaged, whole = cumulative(hazards)[..., year - 1], next(pd_draws(REFERENCE, variables, year))
        assert averaged.mean(axis=1) == pytest.approx(whole.mean(axis=1), rel=0.02)
        assert (averaged.std(axis=1) < 0.8 * whole.std(axis=1)).all()


def test_noise_in_the_ratios_neither_biases_the_pd_nor_passes_for_uncertainty():
    count, exact = 20_000, from_table(pd.DataFrame([FIRM]))
    coefficients = np.broadcast_to(REFERENCE.coefficients.mean(axis=0)[:1], (count, 1, 25))
    draws = CurveDraws(REFERENCE.scales, coefficients, np.zeros((count, 1)), np.zeros(count), {})
    noise = np.random.default_rng(0).normal(0, 0.15, (count, 8))
    means = {name: each + noise for name, each in exact.items()}
    truth, plain = (draws.pds([(1.0, each)]).mean() for each in (exact, over_batches(means)))
    estimate = Estimate(None, batch_pds(draws, means)[..., 0])
    assert plain > 1.05 * truth
    assert estimate.by_draw.mean() == pytest.approx(truth, rel=0.01)
    assert estimate.noise.mean() == pytest.approx(estimate.by_draw.var(), rel=0.2)


@pytest.fixture(scope="module")
def stressed(tmp_path_factory):
    scenarios = {
        "costs": {"orders": {"variable_cost": 0.8}},
        "cash": {"orders": {"cash": 50}},
        "debt": {"orders": {"total_liabilities": 2000}},
        "customer": {"orders": {"lost_customers": ["Alpha"]}},
        "carbon": {"carbon": {"emissions": 20_000, "price": 10_000}},
        "level": {"default_curve": {"default_rate": 0.03}},
    }
    return firmrisk.run(ledger_study(scenarios=scenarios), tmp_path_factory.mktemp("run") / "run")


@pytest.mark.slow
@pytest.mark.xdist_group("curve")
class TestInAStudy:
    def test_it_is_the_curve_s_pd_for_the_year_s_accounts_in_another_market(self, stressed):
        orders = stressed.figures["orders.total_orders"]
        year = {"net_income": 0.7 * (0.3 * orders.mean - 600), "sales": 0.7 * 0.3 * orders.mean, "variable_costs": 0}
        sheet = {"assets": 2500, "cash": 200, "current_liabilities": 1200, "total_liabilities": 1200}
        row = pd.DataFrame([{**sheet, **year, "sales_volatility": orders.sd / orders.mean}])
        own = next(pd_draws(REFERENCE, from_table(row)))[0]
        other = expit(logit(own)[:, None] + 0.7 * stats.norm.ppf((np.arange(400) + 0.5) / 400))
        figure = stressed.figures["calibrated.pd"]
        assert figure.mean == pytest.approx(other.mean(), rel=0.02)
        assert [figure.lower, figure.upper] == pytest.approx(np.quantile(other, [0.05, 0.95]), rel=0.06)
        stated = mean_pds(row, curve=at_default_rate(REFERENCE, 0.03))[0]
        assert stressed.scenarios["level"].figures["calibrated.pd"].mean == pytest.approx(stated, rel=0.02)

    def test_worse_news_raises_it_in_every_year(self, stressed):
        for name in ("costs", "cash", "debt", "customer", "carbon"):
            changes = stressed.scenarios[name].differences
            assert min(changes[each].lower for each in ("calibrated.pd", "calibrated.pd_year_5")) > 0, name

    def test_the_documents_say_whose_defaults_the_curve_has_seen(self, stressed):
        assert "330 bankruptcies of listed US firms" in summary_text(stressed)
        assert b"330 bankruptcies of listed US firms" in stressed.files["report.html"]
        assert LEFT_IN_ENGLISH not in summary_text(stressed, "ja")

    def test_a_book_gets_the_same_mean_without_the_cycle(self, stressed):
        for case in (None, "carbon", "level"):
            figures = stressed.scenarios[case].figures if case else stressed.figures
            found = cumulative(study_hazards(firmrisk.load(stressed.folder), case))
            assert found[:, 0].mean() == pytest.approx(figures["calibrated.pd"].mean, rel=0.02)
            assert found[:, 4].mean() == pytest.approx(figures["calibrated.pd_year_5"].mean, rel=0.02)
            assert found[:, 0].std() < figures["calibrated.pd"].sd

    def test_it_is_monitored_and_recalibrated(self, tmp_path):
        rows = ledger(38)
        fallen = rows.assign(amount=rows["amount"].where(rows["date"] < "2023", rows["amount"] / 2))
        quick = {"run": {"draws": 100, "paths": 6400}}
        study = overlay(ledger_study(orders={"ledger": fallen}), quick)
        table = pd.read_csv(firmrisk.monitor(study, "2022-12", tmp_path / "monitor").folder / "monitor.csv")
        months = table.query("figure == 'calibrated.pd' and calibration == 'fixed'")["mean"]
        assert months.iloc[-1] > 1.05 * months.iloc[0]
        old = firmrisk.run(overlay(ledger_study(), quick), tmp_path / "old")
        change = firmrisk.recalibrate(old.folder, study).results["changes"]["calibrated.pd"]
        assert change["state"] == pytest.approx(change["new"] - change["old"], rel=0.05)
        assert change["state"] > 0

    def test_the_folder_repeats_the_run_with_its_own_copy_of_the_reference_curve(self, tmp_path):
        first = firmrisk.run(ledger_study(), tmp_path / "run")
        higher = curve_file(at_default_rate(REFERENCE, 2 * REFERENCE.origin.default_rate))
        (first.folder / "inputs" / "reference_curve.npz").write_bytes(higher)
        again = firmrisk.run(first.folder / "study.toml")
        assert again.figures["calibrated.pd"].mean == pytest.approx(2 * first.figures["calibrated.pd"].mean, rel=0.03)


def test_earthquakes_that_the_means_hide_are_warned_of():
    def warned(ruin):
        year = Meaning("PD, 1 year", "probability", measure="real-world")
        joint = {"firm.pd": Estimate(year, np.array([ruin])), "firm.pd_share.seismic": Estimate(year, np.array([0.5]))}
        return bool(rare_ruin(Estimate(year, np.array([0.004])), joint).checks)

    assert [warned(0.006), warned(0.01)] == [False, True]


def test_which_studies_get_which_curve(tmp_path):
    def notes(study):
        return " ".join(firmrisk.check(study)["notes"])

    real = fixed_orders(orders={"parameters": None, "ledger": ledger()})
    own = stated_curve(tmp_path / "curve.npz", TABLE, ())
    assert "reference curve" in notes(real)
    assert "default curve" not in notes(fixed_orders())
    assert "1,200 rows" in notes(fixed_orders(default_curve={"run": own}))
    with pytest.raises(firmrisk.InputError, match=r"has no \[orders\]"):
        firmrisk.check(listed_firm(default_curve={"run": own}))
    with pytest.raises(firmrisk.InputError, match=r"default_curve\.run.*this key is missing"):
        firmrisk.check(listed_firm(default_curve={"default_rate": 0.01}))
    with pytest.raises(firmrisk.InputError, match="default_rate"):
        firmrisk.check(overlay(real, {"default_curve": {"default_rate": 1.5}}))


def test_a_curve_of_release_0_2_s_pds_draws_a_warning_beside_a_real_ledger():
    def warned(study):
        return "calibrated.old_pds" in {check["name"] for check in firmrisk.check(study)["checks"]}

    curve = {"run": Path(__file__).parents[1] / "promises" / "curves" / "pds_0.2.npz"}
    assert warned(fixed_orders(orders={"parameters": None}, default_curve=curve))
    assert not warned(fixed_orders(default_curve=curve))
