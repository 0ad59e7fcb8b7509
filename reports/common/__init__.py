"""The results that belong to no one model or command: the tables of `scenarios`, and the `grades` of PDs."""
