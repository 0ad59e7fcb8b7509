"""The model of Yamanaka and Kinoshita (2018) in NumPy.

Start with `laws`, which turns its parameters into each series' law. `features` has what they multiply, and
`format_1` the level model that calibrations of release 0.1 may hold.
"""
