"""Reading an order study: who is modelled, what is derived, and what is refused."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from support import ledgers
from support.commands import command
from support.ledgers import ledger, names, read, steady_orders
from support.studies import written

from firmrisk.data.errors import InputError
from firmrisk.data.examples import example_files
from firmrisk.data.inputs.orders import ratings
from firmrisk.data.inputs.orders.fixed import write_fixed
from firmrisk.data.inputs.orders.stated import all_parameters
from firmrisk.data.parameters import Drawer
from firmrisk.data.study.study import open_study
from firmrisk.data.vetted.orders.book import CROWD, NEW, REST
from firmrisk.data.vetted.orders.silence import probability_gone
from firmrisk.simulate.orders.build import build
from firmrisk.steps.cases import read_case

ORDERS = steady_orders(4, 36, np.random.default_rng(0))
LINES = ledger(ORDERS)
FIXED = ledgers.truth(ledgers.TABLE_B1[:4])
NO_COSTS = {"variable_cost": None, "fixed_cost": None}
NO_SHEET = {"business_assets": None, "other_assets": None, "liabilities": None}
CAPM = {"risk_free": 0.01, "beta": 1.2, "market_premium": 0.05, "cost_of_debt": 0.02, "debt_share": 0.25}
SHEETS = pd.DataFrame(
    {"date": ["2016-03-31", "2017-03-31"], "business_assets": [50, 60], "other_assets": 5, "liabilities": [30, 40]}
)


def with_lines(*rows):
    return pd.concat([LINES, pd.DataFrame(rows, columns=LINES.columns)], ignore_index=True)


def customers(**columns):
    return pd.DataFrame({"customer": names(len(next(iter(columns.values())))), **columns})


def parameters(**keys):
    return all_parameters(read(LINES, amounts="paper", **keys), {}, Drawer(1, 4000))


def checks(inputs):
    return {check.name: check for check in inputs.findings.checks}


@pytest.mark.parametrize(("sizes", "modelled"), [([100] * 3 + [1] * 12, 9), ([10] * 20, 16), ([5] * 6, 6)])
def test_at_least_nine_customers_and_four_fifths_are_modelled(sizes, modelled):
    book = read(ledger(np.outer(sizes, np.ones(24))), amounts="paper").book
    assert len(book.customers) == modelled
    assert (REST in book.series) == (modelled < len(sizes))
    assert book.totals == pytest.approx(sum(sizes))


def test_identical_lines_are_kept_and_credit_notes_are_netted():
    inputs = read(
        with_lines(
            *[("2015-03-20", "C01", 50.0)] * 2,
            ("2015-04-20", "C01", -10.0),
            ("2015-05-20", "C02", -1e4),
            *[("2015-06-20", "New", amount) for amount in (0.1, 0.2, -0.3)],
        )
    )
    assert inputs.book.orders[0, 2:4] == pytest.approx(ORDERS[0, 2:4] + [100, -10])
    assert inputs.book.orders[1, 4] == 0
    assert "New" not in inputs.book.customers
    assert any(note.startswith("In 2 of 145 customer-months") for note in inputs.findings.notes)


def test_the_real_ledgers_keep_every_pound(reference_data):
    for name, total in (("ledger_clean.csv", 19_907_623.24), ("ledger_raw.csv", 40_506_167.60)):
        inputs = read(str(reference_data / "orders" / name))
        summary = inputs.study.tables["ledger"].summary()
        assert summary["total"] == pytest.approx(total, abs=760.01 if "raw" in name else 0.005)
        assert inputs.book.totals.sum() == pytest.approx(total, rel=0.01 if "raw" in name else 1e-12)


def test_nothing_later_than_as_of_is_seen():
    later = with_lines(("2017-06-15", "Giant", 1e9), ("2017-07-15", "C04", 1e7))
    keys = {"min_customers": 2, "min_share": 0.5, "receivables": 1000, "balance_sheets": SHEETS, **NO_SHEET}
    cut, whole = read(LINES[LINES["date"] < "2017-01"], **keys), read(later, as_of="2016-12", **keys)
    assert whole.book.series == cut.book.series == ("C01", "C02", CROWD, NEW)
    assert np.array_equal(whole.book.orders, cut.book.orders)
    assert whole.accounts == cut.accounts
    assert (whole.accounts.balance_sheet["liabilities"], whole.accounts.age) == (30, 9)


def test_other_tables_stop_at_as_of():
    rng = np.random.default_rng(1)
    counts = ledgers.default_counts({"A": 0.001, "BBB": 0.003}, 30, rng)
    years = pd.DataFrame({"year": range(2011, 2019), "sales": 7000.0, "operating_profit": 700.0})
    keys = {"default_counts": counts, "equity_returns": ledgers.returns([0.7] * 4, 700, rng), "accounts": years}
    inputs = read(LINES, as_of="2016-06", **keys, **NO_COSTS)
    assert inputs.credit.counts["year"].max() == 2015
    assert len(inputs.credit.returns) == len(pd.bdate_range("2015-01-01", "2016-06-30"))
    assert inputs.accounts.periods["costs"].tolist() == [525] * 5


def test_a_lead_time_moves_deliveries_back_by_weekdays():
    days = pd.bdate_range("2015-01-01", "2016-12-31")
    inputs = read(pd.DataFrame({"date": days, "customer": "A", "amount": 1.0}), lead_time_days=5)
    weekdays = days.to_period("M").value_counts().sort_index().to_numpy()
    assert str(inputs.book.months[0]) == "2015-01"
    assert inputs.book.totals.tolist() == [*weekdays[:-1], weekdays[-1] - 5]
    assert "not yet delivered" in checks(inputs)["orders.last_month"].message


def test_products_are_series_that_share_their_customer():
    lines = pd.concat([LINES.assign(product="tools"), LINES.assign(product="machines", amount=LINES["amount"] * 0.9)])
    book = read(lines, by_product=True, amounts="paper", min_customers=2, min_share=0.7).book
    assert book.series[:2] == ("C01 / tools", "C01 / machines")
    assert book.series[-2:] == (f"{REST} / machines", f"{REST} / tools")
    assert book.owner.tolist() == [0, 0, 1, 1, -1, -1]
    assert read(lines).book.orders[:4] == pytest.approx(1.9 * ORDERS)


@pytest.mark.parametrize(
    "last_month",
    [
        lambda lines: lines.head(1),
        lambda lines: lines.assign(amount=lines["amount"] / 4),
        lambda lines: lines.assign(date="2017-12-03"),
    ],
)
def test_an_incomplete_last_month_suggests_as_of(last_month):
    last = LINES["date"] > "2017-12"
    lines = pd.concat([LINES[~last], last_month(LINES[last])])
    assert 'as_of = "2017-11"' in checks(read(lines))["orders.last_month"].message
    assert not checks(read(lines, as_of="2017-11"))
    assert not checks(read(LINES))


def test_doubtful_inputs_draw_warnings():
    assert "below the barrier already" in checks(read(LINES, liabilities=7000))["orders.solvency"].message
    assert "orders.history" in checks(read(LINES, as_of="2016-06"))
    busy = ledger(steady_orders(8, 36, np.random.default_rng(0)))
    assert "2016-05" in checks(read(busy[busy["date"] != "2016-05-15"]))["orders.gaps"].message
    misspelt = pd.DataFrame({"customer": ["C01", "C02x"], "rating": "A"})
    assert "'C02'" in checks(read(LINES, customers=misspelt))["orders.customer_names"].advice
    thousands = ledgers.accounts([7e6, 8e6, 7e6, 7e6], np.random.default_rng(0))
    assert "orders.accounts_match" in checks(read(LINES, accounts=thousands, **NO_COSTS))


def test_a_steady_customer_that_falls_silent_is_lost_and_an_occasional_one_is_not():
    orders = ORDERS.copy()
    orders[1, -4:] = 0
    orders[3] *= np.resize([1, 0, 0, 0, 0, 0], 36)
    inputs = read(ledger(orders), amounts="paper")
    assert inputs.order_scale.tolist() == [1, 0, 1, 1]
    assert "C02 (4 months)" in checks(inputs)["orders.lost_customers"].message
    assert inputs.gone_before[1]
    assert not read(ledger(orders), amounts="paper", accounts_date="2017-06").gone_before.any()
    named = read(ledger(orders), amounts="paper", find_lost_customers=False, lost_customers=["c03"])
    assert named.order_scale.tolist() == [1, 1, 0, 1]


def test_the_probability_of_having_gone_is_bayes_rule():
    stays = [0.995**months * stats.betabinom.pmf(0, months, 1 + 24, 1) for months in range(3)]
    gone = 0.005 * (stays[0] + stays[1])
    assert probability_gone(np.array([True] * 30 + [False] * 2)) == pytest.approx(gone / (gone + stays[2]))


def test_a_rating_alone_gives_its_published_default_rate():
    table = customers(rating=["a", "Ba2", "ＢＢＢ－", ""])
    pds = parameters(customers=table)["orders.customer_pd"]
    a, bb, bbb_minus, unrated = pds.point
    assert [a, unrated, bb] == pytest.approx([6 / 14_857, 23 / 10_258, 71 / 7_226], rel=0.1)
    assert np.log(bbb_minus) == pytest.approx(np.log(unrated) * 2 / 3 + np.log(bb) / 3, abs=0.01)
    assert pds.draws[:, 3].std() == pytest.approx(stats.beta(23.5, 10_235.5).std(), rel=0.05)


def test_the_shipped_table_is_the_published_one(reference_data):
    counts = pd.read_csv(reference_data / "credit" / "sp_defaults_1981_2000.csv")
    for rating, years in counts.groupby("rating"):
        obligors, defaults = years["obligors"].sum(), years["defaults"].sum()
        rate = defaults / obligors
        effect = (years["defaults"] - rate * years["obligors"]).var() * len(years) / (defaults * (1 - rate))
        assert ratings.SHIPPED[rating] == (obligors, defaults, max(round(effect, 1), 1))


def test_a_downgrade_moves_rated_and_stated_pds_down_one_scale():
    rated = parameters(customers=customers(rating=["AAA", "A", "BBB", "CCC"]))["orders.customer_pd"].point
    lower = parameters(customers=customers(rating=["AA", "BBB", "BB", "C"]))["orders.customer_pd"].point
    for table in (customers(rating=["AAA", "A", "BBB", "CCC"]), customers(pd=rated)):
        after = parameters(customers=table, downgrade=3)["orders.customer_pd"].point
        assert after[1:3] == pytest.approx(lower[1:3])
        assert np.all((after > rated) & (after < 1))


def test_wacc_from_capm_and_the_lag_from_receivables():
    wacc = parameters(wacc=None, capm=CAPM)["orders.wacc"]
    assert wacc.point == pytest.approx(0.75 * (0.01 + 1.2 * 0.05) + 0.25 * 0.02 * 0.6)
    unsure = parameters(wacc=None, capm={**CAPM, "beta": {"dist": "normal", "mean": 1.2, "sd": 0.1}})["orders.wacc"]
    assert unsure.draws.std() == pytest.approx(0.75 * 0.05 * 0.1, rel=0.05)
    # The paper's footnote 12: receivables of 10 against monthly orders of 5 are two months.
    assert read(ledger(np.full((1, 24), 5.0)), receivables=10).accounts.sales_lag == 2


def test_a_scenario_may_state_what_the_base_case_derives():
    document = ledgers.study(LINES, wacc=None, capm=CAPM) | {"scenarios": {"dear": {"orders": {"wacc": 0.1}}}}
    case = read_case(open_study(document).scenarios()["dear"]).with_fitted({})
    assert case.parameters["orders.wacc"].point == 0.1


def test_fixed_parameters_model_exactly_the_listed_customers_and_can_be_written_back():
    table = FIXED.iloc[[3, 1]].assign(arrival_intercept=[np.nan, -0.5], arrival_slope=[np.nan, 2.0])
    inputs = read(LINES, parameters=table)
    assert inputs.book.series == ("C04", "C02", REST)
    assert inputs.book.orders[2] == pytest.approx(ORDERS[0] + ORDERS[2])
    assert write_fixed(inputs.fixed.parameters, inputs.chosen).decode().splitlines() == [
        "customer,alpha,beta_mean12,beta_lag12,sigma,rho,arrival_intercept,arrival_slope",
        "C04,0.0362,-6.2232,0.3021,0.1687,0.6411,,",
        "C02,-0.0438,-4.608,0.4752,0.1681,0.9762,-0.5,2.0",
    ]


_RNG = np.random.default_rng(2)
_COUNTS = ledgers.default_counts({"A": 0.001, "BBB": 0.003}, 3, _RNG)
_RETURNS = ledgers.returns([0.7] * 4, 100, _RNG)
_YEARS = ledgers.accounts([7000.0] * 6, _RNG)
_QUARTERS = _YEARS.drop(columns="year").assign(date=pd.date_range("2015-03-31", periods=6, freq="QE"))
REFUSED = {
    "short": ({"ledger": LINES.head(40)}, "column 'date'", "too short: 10 months"),
    "negative": ({"ledger": LINES.assign(amount=-1.0)}, "column 'amount'", "scale = -1"),
    "no column": ({"ledger": LINES.drop(columns="customer")}, "ledger.csv, row 1", "customer"),
    "no date": ({"ledger": with_lines(("soon", "C01", 1.0))}, "row 146", "soon"),
    "no amount": ({"ledger": with_lines(("2016-01-01", "C01", "lots"))}, "row 146", "lots"),
    "no product": ({"by_product": True}, "ledger.csv, row 1", "product"),
    "late as_of": ({"as_of": "2019-01"}, "orders.as_of", "2015-01 to 2017-12"),
    "early as_of": ({"as_of": "2015-06"}, "orders.as_of", "too short"),
    "unknown key": ({"sale_lag": 2}, "orders.sale_lag", "'sales_lag'"),
    "per cent": ({"tax_rate": 40}, "orders.tax_rate", "per cent"),
    "no wacc": ({"wacc": None}, "orders.wacc", "capm"),
    "two waccs": ({"capm": CAPM}, "orders.wacc", "together with capm"),
    "no costs": ({"fixed_cost": None}, "orders.fixed_cost", "accounts"),
    "feature": ({"amount_features": ["lag13"]}, "orders.amount_features", "lag12"),
    "no list": ({"arrival_features": "share_6"}, "orders.arrival_features", '["share_6"]'),
    "late accounts": ({"accounts_date": "2018-03"}, "orders.accounts_date", "2017-12"),
    "receivables": ({"receivables": 1e6}, "orders.receivables", "unit"),
    "rating": ({"customers": customers(rating=["A", "Q"])}, "row 3", "'Q' is not a rating"),
    "defaulted": ({"customers": customers(rating=["D"])}, "row 2", "lost_customers"),
    "pd": ({"customers": customers(pd=[0.01, 1.5])}, "row 3", "pd"),
    "twice": ({"customers": customers(pd=[0.01, 0.02]).assign(customer="C01")}, "row 3", "same customer"),
    "unrated": ({"unrated": "good"}, "orders.unrated", "BBB"),
    "stranger": ({"parameters": FIXED.replace("C04", "C04x")}, "row 5", "Did you mean 'C04'"),
    "rho": ({"parameters": FIXED.assign(rho=1.2)}, "row 2", "rho"),
    "half arrival": ({"parameters": FIXED.assign(arrival_slope=1.0)}, "arrival_intercept", "missing"),
    "stress": ({"given_default": "C1"}, "orders.given_default", "not in the ledger"),
    "in the rest": (
        {"order_scale": {"C04": 2}, "min_customers": 1, "amounts": "paper"},
        "orders.order_scale",
        "min_customers",
    ),
    "the crowd": ({"given_default": CROWD}, "orders.given_default", "never all default"),
    "convention": ({"conventions": ["book_ratios"]}, "orders.conventions", "book_ratio"),
    "counts": ({"default_counts": _COUNTS.assign(defaults=900)}, "row 2", "more defaults than obligors"),
    "few returns": ({"equity_returns": _RETURNS.head(10)}, "equity_returns.csv", "24"),
    "prices": ({"equity_returns": _RETURNS.assign(C01=0.5 + _RETURNS["C01"])}, "C01", "prices"),
    "no index": ({"equity_returns": _RETURNS, "customers": customers(equity=["TOPIX"])}, "row 2", "TOPIX"),
    "few accounts": ({"accounts": _YEARS.tail(3), **NO_COSTS}, "accounts.csv", "too short"),
    "quarters": ({"accounts": _QUARTERS, **NO_COSTS}, "accounts.csv", "`months`"),
    "no sheet": ({"balance_sheets": SHEETS, "as_of": "2016-02", **NO_SHEET}, "sheets.csv", "as early as 2016-02"),
}


@pytest.mark.parametrize(("keys", "place", "words"), REFUSED.values(), ids=REFUSED)
def test_bad_input_gets_one_message_and_nothing_is_written(tmp_path, keys, place, words):
    study = written(ledgers.study(LINES, **keys), tmp_path)
    status, _, errors = command("run", study, "--out", tmp_path / "run")
    message = " ".join(errors.split())
    assert status == 2
    assert place in message
    assert words in message
    assert not (tmp_path / "run").exists()


def test_a_wacc_that_could_be_negative_is_refused():
    with pytest.raises(InputError, match=r"orders\.capm"):
        parameters(wacc=None, capm={**CAPM, "risk_free": -0.1})


def test_the_example_is_seeded_says_that_it_is_synthetic_and_reads_without_a_warning(tmp_path):
    assert example_files("orders") == example_files("orders")
    for name, content in example_files("orders").items():
        (tmp_path / name).write_bytes(content)
    case = read_case(open_study(tmp_path))
    assert "synthetic" in case.study.sections.firm.name
    assert not case.describe().checks
    fitted_costs = case.study.document["orders"] | NO_COSTS
    tables = {key: str(tmp_path / f"{key}.csv") for key in ("customers", "accounts")}
    assert not checks(read(str(tmp_path / fitted_costs.pop("ledger")), **fitted_costs | tables))


def test_lost_and_leaving_customers_reach_the_simulator():
    inputs = read(LINES, parameters=FIXED, lost_customers=["C02"], leaving_rate=0.1)
    model = build(inputs, all_parameters(inputs, {}, Drawer(1, 1)))
    assert model.stress.scale.tolist() == [1, 0, 1, 1]
    assert (1 - model.customers.leaving) ** 12 == pytest.approx(0.9)


def test_a_scenario_may_derive_what_the_base_case_states():
    derived = {"capm": CAPM, "receivables": 1800, "balance_sheets": SHEETS}
    document = ledgers.study(LINES, sales_lag=1) | {"scenarios": {"derived": {"orders": derived}}}
    case = read_case(open_study(document).scenarios()["derived"]).with_fitted({})
    assert case.parameters["orders.wacc"].point == pytest.approx(0.0555)
    assert case.parameters["orders.liabilities"].point == 40
    assert case.inputs["orders"].accounts.sales_lag == round(1800 / ORDERS[:, -12:].sum() * 12)


def test_a_customer_named_as_lost_long_ago_is_not_in_the_anchor():
    orders = ORDERS.copy()
    orders[1, -18:] = 0
    inputs = read(ledger(orders), parameters=FIXED, lost_customers=["C02", "C03"])
    assert inputs.gone_before.tolist() == [False, True, False, False]


def test_a_large_newcomer_is_modelled_or_else_warned_of():
    orders = np.vstack([steady_orders(9, 60, np.random.default_rng(0)), np.repeat([0, 400.0], [50, 10])])
    orders[:9, -12:] /= 3
    orders[:9, :-12] *= 3
    assert read(ledger(orders), amounts="paper").book.series[-1] == "C10"
    stated = read(ledger(orders), parameters=ledgers.truth(ledgers.TABLE_B1))
    assert checks(stated)["orders.rest"].message.startswith("C10 has ")
