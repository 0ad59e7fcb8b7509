"""The study file: its keys, beliefs, scenarios and faults."""

import numpy as np
import pandas as pd
import pytest
from support.commands import command
from support.studies import fixed_orders, written

import firmrisk
from firmrisk.data.parameters import Drawer
from firmrisk.data.study.documents import overlay
from firmrisk.data.study.study import frame_bytes, open_study


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"orders": {"wac": 0.05}}, ["key orders.wac", "unknown", "Did you mean 'wacc'"]),
        ({"order": {"wacc": 0.05}}, ["key order", "Did you mean 'orders'"]),
        ({"orders": {"wacc": 5}}, ["key orders.wacc", "per cent", '"5%"']),
        ({"orders": {"wacc": float("nan")}}, ["key orders.wacc", "not a finite number"]),
        ({"orders": {"wacc": True}}, ["key orders.wacc", "not a number"]),
        ({"orders": {"liabilities": None}}, ["key orders.liabilities", "missing"]),
        ({"orders": {"ledger": "ledgr.csv"}}, ["key orders.ledger", "ledgr.csv", "no such file"]),
        ({"orders": {"wacc": {"dist": "normal", "mean": 0.05}}}, ["key orders.wacc", "mean and sd"]),
        ({"orders": {"wacc": {"dist": "normal", "mean": 0.05, "std": 0.1}}}, ["orders.wacc.std", "'sd'"]),
        ({"orders": {"wacc": {"dist": "normal", "mean": 0.05, "sd": 0.05}}}, ["15.9%", "out of range"]),
        ({"orders": {"wacc": {"dist": "weibull", "mean": 0.05, "sd": 0.01}}}, ["key orders.wacc", "lognormal"]),
        ({"orders": {"horizon_months": 10**6}}, ["key orders.horizon_months"]),
        ({"run": {"draws": 10**9}}, ["key run.draws", "less than or equal"]),
        ({"run": {"paths": 10**15}}, ["key run.paths", "less than or equal"]),
        ({"firm": {"money": "lots"}}, ["key firm.money"]),
        ({"format": 2}, ["key format", "Upgrade"]),
        ({"orders": None}, ["no model"]),
        ({"scenarios": {"s": {"orders": {"wac": 0.1}}}}, ["key scenarios.s.orders.wac", "'wacc'"]),
        ({"scenarios": {"s": {"run": {"seed": 2}}}}, ["key scenarios.s.run", "shares"]),
    ],
)
def test_a_bad_key_gets_one_message_and_nothing_is_written(tmp_path, changes, words):
    study = written(fixed_orders(**changes), tmp_path / "study")
    status, output, errors = command("run", study, "--out", tmp_path / "new/run", "--quiet")
    assert (status, output, errors.count("\n")) == (2, "", 1)
    assert [word for word in ["study.toml", *words] if word not in errors] == []
    assert not (tmp_path / "new").exists()


def test_broken_toml_is_placed(tmp_path):
    (tmp_path / "study.toml").write_text("[firm]\nname = Example\n")
    with pytest.raises(firmrisk.InputError, match=r"study.toml: this is not valid TOML.*line 2"):
        firmrisk.check(tmp_path / "study.toml")


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp932"])
def test_the_study_file_reads_as_people_save_it(tmp_path, encoding):
    path = written(fixed_orders(firm={"name": "山田製作所"}), tmp_path)
    path.write_bytes(path.read_text("utf-8").replace("\n", "\r\n").encode(encoding))
    assert firmrisk.check(path)["firm"]["name"] == "山田製作所"


def test_wide_spaces_count_as_spaces_except_in_text(tmp_path):
    path = written(fixed_orders(firm={"name": "山田\u3000製作所"}), tmp_path)
    path.write_text(path.read_text("utf-8").replace(" = ", "\u3000=\u00a0"), "utf-8")
    assert firmrisk.check(path)["firm"]["name"] == "山田\u3000製作所"


def test_numbers_may_be_written_as_text():
    orders = open_study(fixed_orders(orders={"wacc": "6%", "liabilities": "16億円"})).sections.orders
    assert (orders.wacc, orders.liabilities) == pytest.approx((0.06, 1600))


@pytest.mark.parametrize(
    ("belief", "sd"),
    [
        ({"dist": "normal", "mean": 0.3, "sd": 0.02}, 0.02),
        ({"dist": "lognormal", "mean": 0.3, "sd": 0.05}, 0.05),
        ({"dist": "beta", "mean": 0.3, "sd": 0.1}, 0.1),
        ({"dist": "uniform", "lower": 0.1, "upper": 0.5}, 0.4 / 12**0.5),
    ],
)
def test_a_belief_has_its_stated_mean_and_sd(belief, sd):
    value = open_study(fixed_orders(orders={"tax_rate": belief})).sections.orders.tax_rate
    parameter = Drawer(1, 100_000).given("x", value, "block")["x"]
    assert (parameter.point, parameter.source) == (pytest.approx(0.3), "believed")
    assert (parameter.draws.mean(), parameter.draws.std()) == pytest.approx((0.3, sd), rel=0.01)


def test_the_sliver_of_a_belief_that_is_out_of_range_is_cut_and_said():
    belief = {"dist": "normal", "mean": 0.032, "sd": 0.01}
    parameter = Drawer(1, 100_000).given(
        "x", open_study(fixed_orders(orders={"wacc": belief})).sections.orders.wacc, ""
    )
    assert parameter["x"].draws.min() > 0
    assert "6.9e-04 of it that is out of range" in parameter["x"].prior


def test_overrides_replace_values_and_change_named_tables_by_name():
    base = {"a": {"x": {"dist": "uniform", "lower": 0, "upper": 1}, "t": "t.csv", "assets": [{"name": "p", "v": 1}]}}
    belief = {"dist": "normal", "mean": 0, "sd": 1}
    assert overlay(base, {"a": {"x": belief, "t": {"sheet": "s"}, "assets": {"p": {"v": 2}}}}) == {
        "a": {"x": belief, "t": {"file": "t.csv", "sheet": "s"}, "assets": [{"name": "p", "v": 2}]}
    }


def test_dataframes_and_files_are_understood_alike(tmp_path):
    study = fixed_orders()
    dated = study["orders"]["ledger"].assign(date=lambda rows: pd.to_datetime(rows["date"])).set_index("date")
    sources = written(study, tmp_path), study, fixed_orders(orders={"ledger": dated})
    for ledger in (firmrisk.check(source)["tables"]["ledger"] for source in sources):
        assert [ledger[key] for key in ("rows", "customers", "first", "last")] == [108, 3, "2020-01-15", "2022-12-15"]
        assert np.isclose(ledger["total"], study["orders"]["ledger"]["amount"].sum())


def test_check_lists_the_defaults_in_use():
    defaults = firmrisk.check(fixed_orders())["defaults"]
    assert (defaults["run.seed"], defaults["orders.horizon_months"]) == (1, 12)
    assert "run.draws" not in defaults


def test_an_index_may_repeat_a_column_but_not_contradict_it():
    frame = pd.DataFrame({"grade": ["A", "B"], "obligors": [10, 20]})
    assert frame_bytes(frame.set_index("grade", drop=False)) == frame_bytes(frame.set_index("grade"))
    with pytest.raises(firmrisk.InputError, match="two columns have this name"):
        frame_bytes(frame.set_axis(pd.Index(["B", "A"], name="grade")))
