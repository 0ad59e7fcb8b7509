"""Studies, tables, units, results and the run folder. Imports no other layer."""
