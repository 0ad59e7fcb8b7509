"""What each command adds to the documents of its models. `parts` lists these modules."""
