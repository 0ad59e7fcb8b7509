"""The synthetic examples that `firmrisk init` writes."""
