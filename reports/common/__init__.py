"""What the documents of every command share.

Start with `opening`, the first screen, whose paragraphs come from `conclusion`. `scenarios`, `grades` and `overview`
give the results that belong to no one model, and `appendix` gives the diagnostics, priors and provenance.
"""
