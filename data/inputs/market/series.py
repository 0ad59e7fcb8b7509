"""Moved to `firmrisk.data.vetted.market`."""

from firmrisk.data.vetted.market import History, label

__all__ = ["History", "label"]
