"""From variables to vectors whose dot product is the value. Internal."""
