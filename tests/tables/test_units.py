import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from firmrisk.data.units import MoneyUnit, parse_money, parse_money_unit, parse_number, parse_tonnes

MILLIONS = MoneyUnit("JPY", 1e6)


@pytest.mark.parametrize(
    ("text", "currency", "scale", "shown"),
    [
        ("JPY million", "JPY", 1e6, "JPY million"),
        ("usd", "USD", 1, "USD"),
        ("GBP thousands", "GBP", 1e3, "GBP thousand"),
        ("JPY 1e8", "JPY", 1e8, "JPY 100000000"),
        ("KES 1,000,000", "KES", 1e6, "KES million"),
        ("KES billion", "KES", 1e9, "KES billion"),
        ("百万円", "JPY", 1e6, "JPY million"),
        ("千円", "JPY", 1e3, "JPY thousand"),
        ("億円", "JPY", 1e8, "JPY 100000000"),
        ("millions of yen", "JPY", 1e6, "JPY million"),
    ],
)
def test_money_units(text, currency, scale, shown):
    unit = parse_money_unit(text)
    assert (unit, str(unit)) == (MoneyUnit(currency, scale), shown)
    assert parse_money_unit(shown) == unit


@pytest.mark.parametrize("text", ["", "million", "JPY milion", "JPY 0", "JPY -1", "JPY 1e999", "JPY USD", "%"])
def test_what_is_no_money_unit(text):
    with pytest.raises(ValueError, match="JPY million"):
        parse_money_unit(text)


@pytest.mark.parametrize(
    ("text", "value"),
    {
        "1,200": 1200, "1 200.5": 1200.5, "1'200": 1200, "12,34,567": 1234567, "１，２００": 1200, ".5": 0.5,
        "(1,200)": -1200, "1200-": -1200, "△1,200": -1200, "▲ 1,200": -1200, "−3": -3, "+3": 3, "1e-3": 0.001,
        "30%": 0.3, "0.7％": 0.007, "-1.7 %": -0.017, "25bp": 0.0025, "1.5万": 15000, "3万5千": 35000,
    }.items(),
)  # fmt: skip
def test_numbers(text, value):
    assert parse_number(text) == value


@pytest.mark.parametrize(
    "text",
    ["", "nan", "inf", "1e999", "1,5", "0,125", "1,2345", "1.2.3", "--5", "(5", "-(5)", "5-3", "1 2", "12²", "①",
     "120.-", "about 5", "5 apples", "%5", "0x10", "1_000", "1万2億", "¥5", "2014-12"],
)  # fmt: skip
def test_what_is_no_number(text):
    with pytest.raises(ValueError, match="number"):
        parse_number(text)


@pytest.mark.parametrize(
    ("text", "value"),
    {
        "150億円": 15000, "1,200": 1200, "1億2,000万円": 120, "1兆2千億円": 1.2e6, "▲300千円": -0.3, "5百万円": 5,
        "JPY 2 billion": 2000, "¥3,000,000": 3, "2.5bn": 2500,
    }.items(),
)  # fmt: skip
def test_money_comes_in_the_unit_of_the_study(text, value):
    assert parse_money(text, MILLIONS) == value


@pytest.mark.parametrize(("text", "cause"), [("$5m", "not in JPY"), ("5%", "not an amount"), ("5t", "not an amount")])
def test_money_of_another_kind_is_refused(text, cause):
    with pytest.raises(ValueError, match=cause):
        parse_money(text, MILLIONS)


@pytest.mark.parametrize("text", ["200万トン", "2,000,000", "2 MtCO2e", "2000 kt", "200万t-CO2", "2 million tonnes"])
def test_tonnes(text):
    assert parse_tonnes(text) == 2e6
    assert parse_tonnes("△" + text) == -2e6


@settings(derandomize=True, deadline=None, database=None)
@given(st.text("0123456789.,-+()e%△万億円¥ ９²k", max_size=12))
def test_any_text_is_a_finite_amount_or_a_clear_refusal(text):
    try:
        outcome = abs(parse_money(text, MILLIONS)) < float("inf")
    except ValueError as error:
        outcome = repr(text) in str(error)
    assert outcome
