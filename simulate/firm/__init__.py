"""One firm under all its risks: a base model, with the cost of carbon and earthquakes laid on it."""
