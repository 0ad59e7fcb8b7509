"""The order model's inputs, from a study's keys and tables.

Start with `inputs`, which reads them all. `ledger` nets the sales by month, `cohorts` picks the key accounts,
`customers` and `ratings` give their credit, and `accounts` the costs and the balance sheet. `standing` judges whether
the firm still trades, and `stated` turns what the study states into parameters.
"""
