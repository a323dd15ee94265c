"""From panels to a sketch's tables. Internal."""
