"""Importance sampling of the order simulator's rare defaults.

Start with `tilts`, which plans each draw's sampling density in NumPy. `shifts` and `surges` are the parts of the kernel
that draw orders from it and give the likelihood ratio. Customers' defaults are tilted in `paths.events`.
"""
