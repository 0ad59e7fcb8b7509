"""firmrisk."""
