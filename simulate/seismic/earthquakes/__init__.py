"""Which earthquakes come: the `hazard` curve, a source's `renewal`, their `occurrence`, and the `shaking`."""
