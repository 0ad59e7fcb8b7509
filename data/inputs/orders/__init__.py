"""The order model's inputs, from a study's keys and tables.

Start with `inputs`, which reads them all. `lines` says which lines are sales, `ledger` nets them by month, and
`cohorts` picks the key accounts. `calibration` fits a stored posterior to today's customers,
`customers` and `ratings` give their credit, and `accounts` the costs and the balance sheet. `standing` judges whether
the firm still trades, and `stated` turns what the study states into parameters.
"""
