"""The public functions and values. Internal."""
