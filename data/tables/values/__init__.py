"""From cells of text to dates, numbers, names and their units. Start at `columns.py`."""
