"""Each model's tables, vetted into arrays."""
