"""What a command adds to the documents of its models: one module for each, with `stated` as a part of `validate`."""
