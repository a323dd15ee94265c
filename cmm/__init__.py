"""Find the large entries of a matrix product too big to compute or store."""

__version__ = "0.1.0"
