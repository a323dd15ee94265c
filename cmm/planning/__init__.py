"""The choice of engine, the sharing out of a search, and stored lists. Internal."""
