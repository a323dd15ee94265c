"""From the user's options, and a look at the data, to the design of a sketch. Internal."""
