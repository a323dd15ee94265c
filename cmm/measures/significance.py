"""How likely a correlation is by chance."""

import numpy as np


def p_values(correlations: np.ndarray, samples: np.ndarray) -> np.ndarray:
    """Of the two-sided t-test, with two degrees of freedom fewer than each pair's samples."""
    from scipy.special import betainc

    sizes = np.abs(correlations)
    # Two points always lie on a line, which says nothing.
    tail = betainc(np.maximum(samples - 2, 1) / 2, 0.5, (1 - sizes) * (1 + sizes))
    return np.where(samples > 2, tail, 1.0)
