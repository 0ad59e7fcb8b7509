"""Importance sampling of rare defaults. `tilts` plans each draw's exponential tilts; the others apply them."""
