"""From cells to values: dates, numbers, names and their units. Start with `columns`."""
