"""What the order model's readers and simulators both need.

Start with `book`, the ledger by series and month. `setup` is what a simulation takes from the study, `parameters` has
the parameters' names, and `silence` weighs the months in which nothing was sold.
"""
