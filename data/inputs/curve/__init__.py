"""The inputs of the default curve."""
