"""The compiled loops of the earthquake simulator, and the `arrays` that they take."""
