"""What the lines of a ledger mean: which of them are sales, and for how much.

Start at `sales.py`, whose steps the table reader calls. `groups.py` and `invoices.py` complete the lines that leave
cells blank, `line_types.py` sorts them with the vocabulary of `line_words.py` and `vendors.py`, `discounts.py` finds
what a discount means, and `control_total.py` reconciles the sum.
"""
