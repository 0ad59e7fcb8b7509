"""From the bytes of a text file, a workbook or Parquet to a `Grid` of text. Start at `grid.py`."""
