"""Checks on a fit of orders, with their tables.

Start with `assessment`, which every run calls. `forecasts` is the slow evidence of ``validate``, and `new_rows` is
the test of ``recalibrate``.
"""
