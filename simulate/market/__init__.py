"""The PD from the share price, after Merton (1974) and Motoyama (2021).

Start with `position`: today's assets against the debt, and the PD that follows. It rests on `merton`, the equations of
equity as a call. `latent` reads a price history at a constant volatility, and `changing` at one that moves. `carbon`
takes the cost of carbon from a position, and `snapshots` solves many firms at once. `realised` and `exhibits` give
the volatility to come and the tables behind the charts.
"""
