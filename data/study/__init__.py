"""The study file: the schema of each section, units and beliefs."""
