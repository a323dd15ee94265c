"""From a pilot of the data to a sketch's sizes. Internal."""
