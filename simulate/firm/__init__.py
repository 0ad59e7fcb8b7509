"""One firm under several risks: carbon and earthquakes laid on a base model.

Start with `joint`, which says what every base offers, and shares the PD among the risks. The three bases are
`ledger`, `assets` and `cash_flow`. `costs` gives them the costs of both risks, and `bills` each path's earthquakes.
"""
