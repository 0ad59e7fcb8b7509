"""Fitting the default curve to observed defaults."""
