"""The run folder. Start with `run`, which stores and loads one; `folders` writes it whole or not at all.

`calibration`, `curve`, `rates` and `draws` are the files within it, and `migrations` reads those of earlier releases.
"""
