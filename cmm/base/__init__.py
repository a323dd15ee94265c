"""Values and rules that every layer shares. Internal; needs NumPy only."""
