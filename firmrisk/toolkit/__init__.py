"""The objects that a Python user holds: a study's model, and a run."""
