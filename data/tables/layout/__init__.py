"""Where a grid has its header and its rows of data. Start at `header.py`, and then `rows.py`."""
