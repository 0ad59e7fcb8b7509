"""Which blocks an order study fits."""

from __future__ import annotations

from firmrisk.data.inputs.orders.inputs import OrdersInputs
from firmrisk.inference.block import Block
from firmrisk.inference.orders.costs import cost_block
from firmrisk.inference.orders.default_rates import default_rate_block
from firmrisk.inference.orders.loadings import loading_block
from firmrisk.inference.orders.paper import selection
from firmrisk.inference.orders.paper.amounts import paper_amounts
from firmrisk.inference.orders.paper.arrivals import paper_arrivals
from firmrisk.inference.orders.paper.rest import paper_rest
from firmrisk.inference.orders.real_ledger.amounts import RealLedgerAmounts
from firmrisk.inference.orders.real_ledger.arrivals import RealLedgerArrivals
from firmrisk.inference.orders.real_ledger.years import years_of


def blocks_of(inputs: OrdersInputs) -> list[Block]:
    """A block for every parameter that the study leaves to the data."""
    book, credit, section = inputs.book, inputs.credit, inputs.section
    blocks: list[Block] = []
    if inputs.sales is not None:
        years = years_of(inputs.cohorts)
        blocks += [RealLedgerArrivals(years), RealLedgerAmounts(years)]
    elif inputs.fixed is None:
        blocks.append(paper_arrivals(book, selection.arrival_features(inputs), inputs.silent))
        blocks += [paper_amounts(book, selection.amount_features(inputs)), *paper_rest(book)]
    if credit.counts is not None:
        blocks.append(default_rate_block(credit.counts, credit.scale))
    if credit.returns is not None:
        blocks.append(loading_block(credit.returns))
    if inputs.accounts.periods is not None and None in (section.variable_cost, section.fixed_cost):
        blocks.append(cost_block(inputs.accounts.periods))
    return blocks
