"""Where a table's data lie in its grid: the `header`, the `rows` of data, totals, and dates laid across."""
