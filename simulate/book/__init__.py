"""A loan book's figures from its firms' figures."""
