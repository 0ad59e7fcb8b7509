"""The documents of a loan book. `portfolio` orders them; `loss` and `firms` write their sections, `words` the prose."""
