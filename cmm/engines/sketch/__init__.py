"""Pagh's sketch: the pairs, hashed into cells. Internal."""
