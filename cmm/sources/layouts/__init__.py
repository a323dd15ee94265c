"""The ways that arrays lay out a matrix, dense or sparse, whichever container holds them."""
