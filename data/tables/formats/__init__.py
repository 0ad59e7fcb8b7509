"""From a file's bytes to a `grid` of cells as text: CSV, aligned text, xlsx and Parquet."""
