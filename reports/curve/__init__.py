"""The report of a default curve's `fit` and of its later `years`, and the sections on a study's `calibrated` PD."""
