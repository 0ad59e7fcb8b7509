"""Which model of orders gave the figures, and under which conventions."""

from __future__ import annotations

from firmrisk.data.runs.run import Run
from firmrisk.reports.numbers import rough

_GET_THE_PAPERS = 'For the paper\'s model, set orders.amounts = "paper".'
_THE_PAPER = "The paper is Yamanaka and Kinoshita (2018), Bank of Japan Working Paper 18-J-2."
_NO_DEBT = ("The firm is taken to have no long-term liabilities.", "No interest is charged.")
"""How the notes begin on defaults that flatter a borrower."""
_HEADLINES = {
    "real ledger": "The figures from orders rest on the real-ledger model, in which customers leave and are won.",
    "paper": "The figures from orders rest on the paper's model, with a closed list of customers.",
    "stated": "The figures from orders rest on the paper's model, at the parameters that the study states.",
    "level": "The figures from orders rest on the level model of release 0.1.",
    "mixed": "The figures from orders rest on a mixture of the paper's model and the level model of release 0.1.",
}
_PERPETUITY = (
    "The paper's conventions value the firm as a perpetuity on one month's profit. Where sales and costs have "
    "unequal lags, or orders a season, that profit swings far more than a year's, and can raise the PD a hundredfold. "
    "The default takes the mean of 12 months, and validate shows the effect of each convention alone."
)
_REAL_LEDGER = (
    "Key accounts are modelled one by one, and each may leave for good. The other customers are one crowd that "
    "fades, and new customers arrive at a fitted rate. All share a season and the firm's own level. The model is "
    "fitted by following the customers of each earlier year through the 12 months after it. The firm itself may "
    "stop selling. The priors come from small Chinese firms' invoices and from English councils' payments to "
    "suppliers, and a short ledger leans on them."
)
_PAPER = "the paper's model, in which each change in a customer's log amount depends on earlier changes ({features})"
_LEVEL = (
    "the level model, in which a customer's log amounts revert to a level that drifts with its recent orders, with "
    "a season and, where the ledger shows them, rare large orders"
)


def model_of(run: Run) -> str:
    """A key of `_HEADLINES`. A run of format 1 holds only the weight of the paper's model."""
    row = run.exhibits["orders.amount_model"].iloc[0]
    if 0 < row["paper_weight"] < 1:
        return "mixed"
    return str(row.get("model", "paper" if row["paper_weight"] == 1 else "level"))


def conclusions(run: Run) -> list[str]:
    """For the first screen."""
    if "orders.amount_model" not in run.exhibits:
        return []
    sentences = [_HEADLINES[model_of(run)]]
    if "paper" in sentences[0] or run.results["command"] == "validate":  # A validation compares with the paper.
        sentences.append(_THE_PAPER)
    sentences += [note for note in run.results["notes"] if note.startswith(_NO_DEBT)]
    if "calibrated.pd" in run.figures and "orders.opening" in run.exhibits:
        opening = run.exhibits["orders.opening"].iloc[0]
        assets, liabilities = (rough(opening[key], "money") for key in ("asset_value", "liabilities"))
        sentences.append(
            f"The barrier is crossed if the asset value, now {assets}, falls below the current liabilities, "
            f"{liabilities}, at a month end. The chance of that is an early warning, whose rise matters more than its "
            "level, and is no default rate."
        )
    if "one_month_perpetuity" in str(run.exhibits["orders.amount_model"].iloc[0].get("conventions")):
        sentences.append(_PERPETUITY)
    if can_close(run) and run.exhibits["orders.opening"].eval("present_value < closing_proceeds").iloc[0]:
        sentences.append(
            "Profits are worth less than closing, so the enterprise value rests on the closure value and other "
            "assets. It is no value from orders."
        )
    return sentences


def correlation(run: Run) -> list[str]:
    """How the early warning of a monitored firm moved with its orders."""
    if (moves := run.exhibits.get("orders.pd_and_orders")) is None:
        return []
    first = moves.iloc[0]
    return [
        f"With {first['calibration']} parameters, the chance of crossing the barrier has a correlation of "
        f"{first['correlation']:.2f} with the last 12 months' orders, over {first['months']} months. "
        f"The paper found -0.79 and -0.63. {_THE_PAPER}"
    ]


def can_close(run: Run) -> bool:
    """Whether the business has a closure value."""
    return "closing_proceeds" in run.exhibits.get("orders.opening", ())


def limits(run: Run) -> list[str]:
    """What the model takes for granted."""
    found = ["The PD from orders has not been shown to recognise firms that default."]
    if "calibrated.pd" in run.figures:
        found = ["No PD from a ledger has been tested against dated defaults."]
    else:
        found.append("The firm defaults when its assets fall below its liabilities. A lack of cash is not modelled.")
    if can_close(run):
        found.append(
            "The costs and the balance sheet are taken as stated, and fixed costs do not adapt to lost orders."
        )
        opening = run.exhibits["orders.opening"].iloc[0]
        share = opening["closing_proceeds"] / opening["business_assets"]
        found.append(
            "The chance of crossing the barrier, and the least enterprise value, rest on an assumed closure value: "
            f"{share:.0%} of the business's book value at the median."
        )
    else:
        found.append(
            "Fixed costs never adapt to lost orders, and the coming year's orders are taken to go on for ever."
        )
    if "orders.amount_model" in run.exhibits and model_of(run) == "real ledger":
        found.append("A short ledger leans on priors that come from small Chinese firms and English suppliers.")
    return found


def account(run: Run) -> list[str]:
    """The model in a paragraph or two."""
    row, model = run.exhibits["orders.amount_model"].iloc[0], model_of(run)
    if model == "real ledger":
        return [f"{_REAL_LEDGER} {_GET_THE_PAPERS}"]
    weight, paper = row["paper_weight"], _PAPER.format(features=row["features"] or "none")
    if model == "level":
        return [f"Amounts come from {_LEVEL}. {_GET_THE_PAPERS}"]
    if model == "mixed":
        return [
            f"Amounts come from {paper} in {weight:.0%} of the draws, and in the others from {_LEVEL}. The charts "
            f"and tests below are of the {'paper' if weight > 0.5 else 'level'} model."
        ]
    return [
        f"Amounts come from {paper}.",
        "The paper's model suits steady, seasonal orders. On uneven ledgers it forecasts badly, worse than "
        "repeating last year and with means that can be many times too high, even where it follows the past "
        "orders closely. Read the checks on this ledger before relying on it.",
    ]
