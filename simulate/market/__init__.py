"""From draws of the market parameters to default probabilities, with and without a carbon price."""
