"""What the documents of every command share.

Start with `opening`, the first screen, whose paragraphs come from `conclusion`. `scenarios` and `grades` give the
results that belong to no one model, and `appendix` gives the diagnostics, uncertainty, priors and provenance.
"""
