"""Reading ``[market]`` and ``[carbon]``. Start with `inputs`.

`history` reads the prices, `vetting` and `splits` warn of what looks wrong in them, and `carbon` reads the paths of
prices and emissions. `snapshots` reads a table of many firms.
"""
