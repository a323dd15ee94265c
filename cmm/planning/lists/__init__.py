"""Stored lists of entries, which stand in for a sketch where another engine is faster. Internal."""
