"""Inputs of the earthquake and valuation models: hazard, surveys, event dates and cash flows."""
