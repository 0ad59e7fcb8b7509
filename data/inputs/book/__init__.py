"""A loan book's table of firms."""
