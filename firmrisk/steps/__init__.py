"""The steps that the commands share. Start with `cases` (read, fit and simulate one case), then `analysis`."""
