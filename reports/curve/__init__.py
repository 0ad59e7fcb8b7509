"""The report of a default curve's `fit`, and the sections on a study's `calibrated` PD."""
