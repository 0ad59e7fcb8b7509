"""The joint model's inputs and example."""
