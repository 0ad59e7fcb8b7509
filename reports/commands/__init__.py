"""The sections that a command adds to the report of its models."""
