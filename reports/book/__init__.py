"""The documents of a loan book. Start with `portfolio`, which takes its sections from `loss` and `firms`."""
