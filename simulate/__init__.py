"""The structural equations and their simulators, in one package for each model: arrays in, arrays out.

Start with `figures`, which turns a value for each draw into a figure with its interval and Monte Carlo error.
"""
