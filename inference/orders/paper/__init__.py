"""The PyMC blocks of Yamanaka and Kinoshita (2018): `arrivals` (1), `amounts` (2) and the summed `rest`.

`classical` is the paper's own estimator, and `selection` chooses its features. `replicas` simulates ledgers for the
predictive checks, and `stability` checks that the forecasts do not explode.
"""
