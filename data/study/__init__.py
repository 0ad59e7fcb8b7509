"""The study file. Start with `study`, which opens one, and `sections`, which lists its parts.

Each section's keys have a module of its name, built from the pieces in `schema`. `beliefs` are the distributions.
"""
