"""What comes in and what is kept. It holds no model's mathematics, and imports no other layer.

`tables` reads files, `study` the study's keys, and `inputs` vets both into what a model needs, in the plain classes of
`vetted`. `runs` stores the outcome. Start with `parameters` and `results`, whose types every layer shares.
"""
