"""Passes over the inputs: the accumulator, the survey and the drivers. Internal."""
