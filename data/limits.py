"""The largest inputs that firmrisk accepts.

Each limit is far above real use. It turns a slip (a wrong file, a few zeros too many) into a
quick refusal in place of an hour's wait or a machine out of memory.
"""

MAX_FILE_BYTES = 1_000_000_000
"""One file as stored, and a Parquet file once unpacked."""

MAX_WORKBOOK_BYTES = 500_000_000
"""The parts of an xlsx workbook once unpacked."""

MAX_WORKBOOK_RATIO = 100
"""Unpacked size over stored size, for a workbook that unpacks to more than 10 MB."""

MAX_XML_BYTES = 50_000_000
"""An NRML file, which is parsed whole."""

MAX_ROWS = 20_000_000
MAX_COLUMNS = 20_000
MAX_CELLS = 200_000_000
"""Rows times columns of one table."""

MAX_WORKBOOK_CELLS = 20_000_000
"""Rows times columns of one sheet."""

MAX_CUSTOMERS = 2_000
"""Those that a study asks to have modelled one by one. Only the rows limit how many a ledger holds."""

MAX_LOANS = 1_000_000
MAX_SECTORS = 1_000
"""Of one book."""

MAX_HORIZON_MONTHS = 600
MAX_HORIZON_YEARS = 100
MAX_YEARS_AHEAD = 30
"""Of a default curve."""

MAX_CHAINS = 64
MAX_DRAWS = 100_000
"""Draws in each chain."""

MAX_PATHS = 1_000_000_000
"""Simulated paths in total, over all draws."""
