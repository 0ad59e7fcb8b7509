"""The PyMC models `fragility`, `recurrence` and `cash_flow`, with the checks on their fit, to which `evidence` leads.

Start with `fragility.FragilityBlock.pymc`; its priors are in `curve_priors`, and `probit` is the same model in NumPy.
For a large survey, or one with areas or events, the sampler takes a faster form: `condense` gives it fewer rows, and
`effects` other coordinates.
"""
