"""The order model's PyMC blocks, and the checks on their fit. Start with `blocks`, which says what a study fits.

`real_ledger` is the default model of orders, and `paper` is that of Yamanaka and Kinoshita (2018). `costs`,
`loadings` and `default_rates` serve both, where a study gives their tables. `checks` tests the fit of either.
"""
