"""Earthquakes, damage, downtime and the value of the firm: arrays in, arrays out."""
