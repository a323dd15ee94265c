"""What cmm is compared with."""

import numpy as np
import scipy.fft
import scipy.sparse

from benchmarks.harness import Run, measure
from cmm.base.hashing import COLS, ROWS, Hashes


def fft_sketch(
    a: np.ndarray, b: np.ndarray, hashes: Hashes, batch: int = 64, workers: int = 2
) -> np.ndarray:
    """The table of dense ``a @ b`` by Figure 1 of Pagh's paper, as one would write it in SciPy.

    ``batch`` inner indices are hashed by one sparse product and transformed by one call, and the
    sum is inverted once. ``hashes`` must be untiled, with the FFT layout.
    """
    buckets = hashes.buckets
    spreads = []
    for side, count in ((ROWS, a.shape[0]), (COLS, b.shape[1])):
        index = np.arange(count)
        _, offsets, signs = hashes.places(side, index)
        spreads.append(
            [
                scipy.sparse.csr_array((sign.astype(float), (offset, index)), (buckets, count))
                for offset, sign in zip(offsets, signs, strict=True)
            ]
        )
    spectra = np.zeros((hashes.depth, buckets // 2 + 1), complex)
    for start in range(0, a.shape[1], batch):
        columns = np.ascontiguousarray(a[:, start : start + batch])
        rows = np.ascontiguousarray(b[start : start + batch].T)
        for spectrum, for_a, for_b in zip(spectra, *spreads, strict=True):
            left = scipy.fft.rfft(for_a @ columns, axis=0, workers=workers)
            right = scipy.fft.rfft(for_b @ rows, axis=0, workers=workers)
            spectrum += np.einsum("fk,fk->f", left, right)
    return scipy.fft.irfft(spectra, buckets, workers=workers)


def blas(a: np.ndarray, b: np.ndarray, most: int = 2**37) -> tuple[Run, float]:
    """The time of ``a @ b`` on rows that take ``most`` multiplications, and the scale to all."""
    rows = min(max(most // b.size, 2048), len(a))
    return measure(lambda: (a[:rows] @ b).shape), len(a) / rows
