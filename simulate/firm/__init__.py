"""One firm under several risks: carbon and earthquakes laid on a base model.

Start with `joint`, which says what every base offers. `ledger`, `assets` and `cash_flow` are the three bases.
`costs` puts carbon and earthquakes in the form that they take, `bills` draws each path's earthquakes, `shapley` shares
the PD among the risks, and `measures` bridges a measure's NPV to the change in value.
"""
