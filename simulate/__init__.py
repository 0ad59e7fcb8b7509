"""Structural simulators: arrays in, arrays out."""
