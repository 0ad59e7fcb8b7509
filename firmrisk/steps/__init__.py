"""The steps that the commands share.

Start with `cases` (read, fit and simulate one case), then `analysis` (a whole study, with `uncertainty`). `validate`
adds `replications`, `comparison` and `stated`, and `recalibrate` adds `incumbent`.
"""
