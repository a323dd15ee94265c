"""Compiled loops over plain arrays. Internal; importing any module here imports numba."""
