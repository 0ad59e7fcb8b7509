"""The report of a loan book."""
