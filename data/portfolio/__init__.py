"""A loan book: its firms as studies or as one table, and its folder."""
