"""Charts, HTML and workbooks, drawn from a stored run alone."""
