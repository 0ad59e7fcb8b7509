import pandas as pd
import pytest
from support.commands import command
from support.studies import fixed_orders, ledger, listed_firm, prices, written

import firmrisk
from firmrisk.data.study.documents import overlay
from firmrisk.reports.commands.monitor import conclusions
from firmrisk.simulate.changes import flag_moves
from firmrisk.workflows import monitor as workflow

pytestmark = pytest.mark.xdist_group("market")


def months_of(run, figure, calibration="refitted"):
    table = run.exhibits["monitor"]
    return table[(table["figure"] == figure) & (table["calibration"] == calibration)].set_index("month")


def test_later_prices_change_no_earlier_month():
    longer = prices(585)
    longer.loc[520:, "equity"] *= 0.7
    short, long = (firmrisk.monitor(listed_firm(market={"prices": rows}), "2022-10") for rows in (prices(), longer))
    early = long.exhibits["monitor"].query("month <= '2022-12'")
    pd.testing.assert_frame_equal(short.exhibits["monitor"], early, check_exact=True)
    fixed = months_of(long, "market.asset_volatility", "fixed")["mean"]
    assert fixed.nunique() == 1
    assert months_of(long, "market.asset_volatility")["mean"].nunique() == len(fixed) == 6
    assert months_of(long, "market.pd", "fixed")["flagged"]["2023-01"]


def test_falling_orders_raise_the_pd(tmp_path):
    rows = ledger()
    rows.loc[rows["date"] > "2022-11", "amount"] *= 0.8
    study = written(fixed_orders(orders={"ledger": rows}), tmp_path)
    assert command("monitor", study, "--from", "2022-09", "--out", tmp_path / "run").status == 0
    table = pd.read_csv(tmp_path / "run/monitor.csv")
    assert list(table)[:6] == ["month", "figure", "calibration", "mean", "lower", "upper"]
    pds = table.query("figure == 'orders.pd' and calibration == 'fixed'").set_index("month")
    assert pds["mean"]["2022-12"] > 3 * pds["mean"]["2022-10"]
    assert pds["flagged"]["2022-11"]


def test_an_interrupted_monitor_resumes(tmp_path, monkeypatch):
    scored, score = [], workflow._History.score

    def interrupted_once(history, month):
        scored.append(month)
        if len(scored) == 3:
            raise KeyboardInterrupt
        return score(history, month)

    whole = firmrisk.monitor(listed_firm(), "2022-09")
    monkeypatch.setattr(workflow._History, "score", interrupted_once)
    with pytest.raises(KeyboardInterrupt):
        firmrisk.monitor(listed_firm(), "2022-09", tmp_path / "run")
    assert not (tmp_path / "run").exists()
    resumed = firmrisk.monitor(listed_firm(), "2022-09", tmp_path / "run")
    assert scored == ["2022-09", "2022-10", "2022-11", "2022-11", "2022-12"]
    assert resumed.files["monitor.csv"] == whole.files["monitor.csv"]
    assert [path.name for path in tmp_path.iterdir()] == ["run"]


@pytest.mark.parametrize(
    ("month", "message"), [("2030-01", "2020-01 to 2022-12"), ("soon", "--from"), ("2020-01", "as of")]
)
def test_a_bad_month_is_refused(tmp_path, month, message):
    finished = command("monitor", written(fixed_orders(), tmp_path), "--from", month, "--out", tmp_path / "run")
    assert (finished.status, message in finished.errors) == (2, True), finished.errors


@pytest.mark.slow
def test_lehmans_pd_pulls_away_from_jpmorgans_well_before_its_failure(reference_data):
    def follow(ticker):
        files = {
            key: reference_data / f"credit/{ticker}_{name}.csv"
            for key, name in (("prices", "market"), ("debt", "debt"))
        }
        study = listed_firm(firm={"money": "USD million"}, market={**files, "rate": None, "horizon_years": 1})
        return months_of(firmrisk.monitor(study, "2007-01"), "market.pd")

    lehman, jpmorgan = follow("leh"), follow("jpm")
    assert lehman["mean"]["2007-01"] < 0.001
    assert (lehman["lower"]["2008-03":] > 3 * jpmorgan["upper"]["2008-03":]).all()
    assert lehman["mean"]["2008-03"] > 0.05


def test_with_a_calibration_the_refitted_series_is_called_so(tmp_path):
    calibration = firmrisk.run(listed_firm(), tmp_path / "run").folder / "posterior.nc"
    run = firmrisk.monitor(listed_firm(run={"calibration": str(calibration)}), "2022-11")
    assert "refitted each month" in conclusions(run)[0]


def test_a_calibrated_pd_that_doubles_is_flagged_within_its_wide_interval():
    pds = pd.Series([0.003, 0.004, 0.009])
    months = pd.DataFrame({"mean": pds, "median": pds, "lower": pds / 5, "upper": 3 * pds, "mcse": pds / 50})
    assert flag_moves(months.assign(figure="calibrated.pd", calibration="fixed")).tolist() == [False, False, True]


def test_the_months_in_which_a_firm_had_stopped_are_marked_and_its_calibration_is_replaced():
    rows = ledger()
    study = fixed_orders(orders={"ledger": rows[rows["date"] < "2022-07"], "as_of": "2022-12"}, run={"paths": 2000})
    run = firmrisk.monitor(study, "2022-06")
    stopped = months_of(run, "orders.pd")["stopped"]
    assert (stopped["2022-06"], stopped["2022-12"]) == (False, True)
    assert "went from" not in conclusions(run)[0]
    old = firmrisk.run(overlay(study, {"orders": {"as_of": "2022-06"}}))
    assert firmrisk.recalibrate(old, study).results["recommendation"] == "replace"
