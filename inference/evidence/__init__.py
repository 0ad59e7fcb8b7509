"""The evidence that `firmrisk validate` gathers on any fitted block."""
