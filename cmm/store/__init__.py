"""The sketch file. Internal."""
