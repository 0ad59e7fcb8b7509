"""One module for each command. Start with `run`. The steps that they share are in `firmrisk.steps`."""
