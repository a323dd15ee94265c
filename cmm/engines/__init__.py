"""The ways of finding entries. Internal."""
