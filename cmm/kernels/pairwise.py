"""Covariances and correlations over the samples that two variables share. NaN marks a gap."""

import math

import numpy as np

from cmm.kernels.jit import kernel, reduction
from cmm.kernels.rows import SCALE


@reduction
def shared_sums(
    a: np.ndarray,
    b: np.ndarray,
    rows: np.ndarray,
    cols: np.ndarray,
    a_moments: np.ndarray,
    b_moments: np.ndarray,
    out: np.ndarray,
) -> None:
    """For each pair: the count, and the centred sums of xy, xx and yy, of the scaled values.

    Values are first shifted by a shared one, so that a variable that is constant there gives 0.
    """
    for e in range(len(rows)):
        x, y = a[rows[e]], b[cols[e]]
        x_scale, y_scale = a_moments[e, SCALE], b_moments[e, SCALE]
        x_mean = y_mean = 0.0
        for k in range(len(x)):
            if x[k] == x[k] and y[k] == y[k]:
                x_mean, y_mean = x[k] * x_scale, y[k] * y_scale
                break
        count = x_sum = y_sum = xy = xx = yy = 0.0
        for _ in range(2):  # the first round finds the means
            count = x_sum = y_sum = xy = xx = yy = 0.0
            for k in range(len(x)):
                both = (x[k] == x[k]) & (y[k] == y[k])
                u = np.float64(x[k]) * x_scale - x_mean if both else 0.0
                v = np.float64(y[k]) * y_scale - y_mean if both else 0.0
                count += 1.0 if both else 0.0
                x_sum += u
                y_sum += v
                xy += u * v
                xx += u * u
                yy += v * v
            x_mean += x_sum / max(count, 1.0)
            y_mean += y_sum / max(count, 1.0)
        out[0, e] = count
        out[1, e] = xy - x_sum * y_sum / max(count, 1.0)
        out[2, e] = xx - x_sum * x_sum / max(count, 1.0)
        out[3, e] = yy - y_sum * y_sum / max(count, 1.0)


@kernel
def estimate(
    sums: np.ndarray,
    slack: float,
    least: int,
    normalised: bool,
    values: np.ndarray,
    errors: np.ndarray,
) -> None:
    """A tile's values, and bounds on their errors, from rounded sums over unit vectors.

    ``sums`` holds the count, then the sums of xy, x, y, xx and yy. No centred sum that comes of
    them is off by more than ``slack``. A pair with under ``least`` samples gets the error -1.
    """
    for i in range(values.shape[0]):
        for j in range(values.shape[1]):
            count = np.float64(sums[0, i, j])
            x, y = np.float64(sums[2, i, j]), np.float64(sums[3, i, j])
            xy = sums[1, i, j] - x * y / count
            xx, yy = sums[4, i, j] - x * x / count, sums[5, i, j] - y * y / count
            if count < least:
                value, error = 0.0, -1.0
            elif not normalised:
                value, error = xy / (count - 1), slack / (count - 1)
            elif min(xx, yy) <= 2 * slack:
                value, error = 0.0, 1.0
            else:
                value = xy / math.sqrt(xx * yy)
                error = (abs(xy) + slack) / math.sqrt((xx - slack) * (yy - slack)) - abs(value)
            values[i, j], errors[i, j] = value, error
