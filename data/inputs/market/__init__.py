"""The share-price model: its study keys, its inputs, and the mathematics that fitting and simulating share."""
