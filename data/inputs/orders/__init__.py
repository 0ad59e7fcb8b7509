"""The order model's inputs: its study keys, its tables, and the laws that its parameters define."""
