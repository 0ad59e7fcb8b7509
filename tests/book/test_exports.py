"""Loan tapes as banks export them, from the file to each loan's terms."""

import pytest
from support.studies import written

import firmrisk
from firmrisk.data.inputs.book.files import read_files
from firmrisk.data.inputs.book.loans import BASE, read_loans

EUROS = {"firm": {"money": "EUR"}, "portfolio": {"exchange_rates": {"USD": 0.5}}}


@pytest.fixture
def tape(tmp_path):
    """Gives each row's terms with its firm and fault, and the checks by name."""

    def tape(text, template=None, options=""):
        path = tmp_path / "loans.csv"
        path.write_text(text, encoding="utf-8")
        table = f"{{ file = '{path}', {options} }}" if options else path
        files = read_files(table, template and written(template, tmp_path), tmp_path / "book")
        loans = read_loans(files)
        terms = loans.cases[BASE].loans.join(loans.rows[["firm", "fault"]])
        return terms, {check.name: check for check in files.checks}

    return tape


@pytest.mark.parametrize(
    ("text", "template", "exposures", "money"),
    [
        ("firm,EAD (EUR),Currency,pd\nA,10,EUR,0.01\nB,10,USD,0.01\n", EUROS, [10, 10], "EUR"),
        ("firm,EAD (EUR m),Currency,pd\nA,10,EUR,0.01\nB,10,USD,0.01\n", None, [10, 10], "EUR million"),
        ("firm,EAD,Currency Code,pd\nA,10,EUR,0.01\nB,10,USD,0.01\n", EUROS, [10, 5], "EUR"),
        ("Amounts in thousands\n\nfirm,EAD,ccy,pd\nA,10,EUR,0.01\nB,10,USD,0.01\n", EUROS, [10_000, 5_000], "EUR"),
        ("In EUR million\n\nfirm,EAD,money,pd\nA,10,EUR million,0.01\n", None, [10], "EUR million"),
        ("firm,EAD,pd\nA,€10,0.01\nB,€20,0.01\n", None, [10, 20], "EUR"),
        (
            "firm,pd,money\nA,0.01,JPY thousand\nB,0.01,\n",
            {"firm": {"money": "JPY million", "exposure": "3億円"}},
            [300, 300],
            "JPY million",
        ),
    ],
)
def test_an_exposure_is_converted_once(tape, text, template, exposures, money):
    loans, _ = tape(text, template)
    assert loans["exposure"].tolist() == pytest.approx(exposures)
    assert set(loans["money"]) == {money}


@pytest.mark.parametrize(
    ("text", "template", "cause"),
    [
        ("firm,EAD (EUR million),money,pd\nA,10,EUR million,0.01\n", EUROS, "a unit too"),
        ("firm,EAD (EUR),money,pd\nA,10,USD,0.01\n", EUROS, "a unit too"),
        ("Amounts in thousands\n\nfirm,EAD,money,pd\nA,10,EUR,0.01\n", EUROS, "a unit too"),
        ("Loans (EUR thousand)\n\nfirm,EAD,ccy,pd\nA,10,EUR,0.01\nB,10,USD,0.01\n", EUROS, "in EUR already"),
        (
            "firm,EAD,ccy,pd\nA,10,USD,0.01\nB,10,EUR,0.01\n",
            {"portfolio": {"exchange_rates": {"USD": 150, "EUR": 160}}},
            "USD, whose own rate is not 1",
        ),
    ],
)
def test_money_that_could_mean_two_things_is_refused(tape, text, template, cause):
    with pytest.raises(firmrisk.InputError, match=cause):
        tape(text, template)


def test_the_option_scale_takes_a_columns_own_name(tape):
    loans, _ = tape("firm,EAD,pd\nA,10,0.01\n", options="scale = { EAD = 1000 }")
    assert loans["exposure"].tolist() == [10_000]


def test_totals_with_mean_pds_are_no_firms(tape):
    rows = "firm,EAD,pd,lgd\nA,100,0.01,0.4\nB,300,0.02,0.4\n"
    loans, checks = tape(rows + "Retail Total,400,0.0175,0.4\nC,50,0.02,0.4\nTotal,450,0.0178,0.4\n")
    assert (loans["firm"].tolist(), checks) == (["A", "B", "C"], {})
    for template in (None, EUROS):
        assert "tables.totals" in tape(rows + "Total,700,0.001,0.4\n", template)[1]


@pytest.mark.parametrize("heading", ["Obligor", "Counterparty", "Customer ID"])
def test_the_borrower_and_not_the_loans_number_names_the_firm(tape, heading):
    assert tape(f"ID,{heading},EAD,pd\n1,A,10,0.01\n2,A,10,0.01\n")[0]["firm"].tolist() == ["A", "A"]


def test_a_firm_with_no_model_has_one_spelling_beside_those_with_one(tape):
    loans, _ = tape("firm,equity,pd\nListed,3,\nAcme Ltd,,0.01\nACME LTD,,0.01\n")
    assert loans["firm"].tolist() == ["Listed", "Acme Ltd", "Acme Ltd"]


def test_numbers_beside_a_distribution_keep_their_columns_unit_and_decimal_mark(tape):
    rows = "A;0,5\nB;{ dist = 'beta', mean = '4%', sd = '1%' }\nC;{ dist = 'beta', mean = 0.5, sd = 0.1 }\n"
    loans, _ = tape("firm;PD (%)\n" + rows)
    assert loans["stated_pd"][:2].tolist() == pytest.approx([0.005, 0.04])
    assert ["give each number its own" in fault for fault in loans["fault"]] == [False, False, True]


def test_a_models_columns_keep_their_unit_beside_a_word_and_in_a_scenario(tmp_path):
    text = "firm,equity,drift (%),scenarios.up.market.rate (%)\nA,3,0.5,0.75\nB,3,risk-free,\n"
    (tmp_path / "firms.csv").write_text(text)
    cells = read_files(tmp_path / "firms.csv", None, tmp_path / "book").cells
    assert cells["market.drift"].tolist() == [0.005, "risk-free"]
    assert cells["scenarios.up.market.rate"].iloc[0] == 0.0075


@pytest.mark.parametrize("heading", ["PD (lifetime)", "PD (5y)", "firm.lgdd", "scenarios.down.pd", "master_scale"])
def test_a_column_that_no_loan_uses_is_named(tape, heading):
    loans, checks = tape(f"firm,PD (12m),{heading}\nA,0.01,0.05\n")
    assert loans["stated_pd"].tolist() == [0.01]
    assert checks["portfolio.columns"].message.endswith(f": {heading}.")


@pytest.mark.parametrize(
    ("heading", "cell", "check"),
    [
        ("Maturity", "36", "portfolio.maturity"),
        ("Maturity", "2027-06-30", "portfolio.maturity"),
        ("scenarios.down.firm.stated_pd", "0.4", "tables.unit"),
        ("maturity_years", "36", None),
    ],
)
def test_a_column_that_may_be_in_another_unit_draws_a_warning(tape, heading, cell, check):
    assert list(tape(f"firm,PD (%),{heading}\nA,0.2,{cell}\n")[1]) == ([check] if check else [])
