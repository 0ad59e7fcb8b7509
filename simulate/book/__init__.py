"""The loss of a loan book. Start at `model`, which states the model and its closed forms.

`sampling` simulates the loss, `tail` turns the sample into VaR, expected shortfall and contributions, and
`attribution` splits the VaR's uncertainty and its change. `draws` and `totals` join the firms' PDs into the book's.
"""
