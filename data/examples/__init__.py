"""The synthetic examples that ``firmrisk init`` writes. Each module's ``files`` gives one, from a seeded generator."""
