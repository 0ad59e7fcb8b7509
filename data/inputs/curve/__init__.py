"""The inputs of the default curve.

`table` reads a history of defaults or firms to predict; it calls on `accounts` for that kind of score, and on `panel`
for the periods and the years ahead. `study` reads a study's ``[default_curve]``.
"""
