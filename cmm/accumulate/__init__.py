"""From panels to sums, and the driver that feeds them. Internal."""
