"""A low-rank approximation of a matrix M, from its products with test matrices alone."""

from __future__ import annotations

import numpy as np

Factors = tuple[np.ndarray, np.ndarray]


def probe_widths(rank: int, symmetric: bool) -> dict[str, int]:
    """The columns of each test matrix. The generalized form needs twice as many on one side."""
    width = rank + max(rank // 2, min(rank, 16)) + 8
    if not rank:
        return {}
    return {"range": width} if symmetric else {"range": width, "corange": 2 * width + 1}


def nystrom(product: np.ndarray, core: np.ndarray, rank: int, tolerance: float) -> Factors:
    """For a positive semidefinite M, from M Ω and Ωᵀ M Ω. Both factors are one array."""
    root = nystrom_root(product, core, tolerance)
    factor = root @ strongest(root, rank)
    return factor, factor


def nystrom_root(product: np.ndarray, core: np.ndarray, tolerance: float) -> np.ndarray:
    """The factor of `nystrom`, before it is cut down to a rank."""
    values, vectors = np.linalg.eigh((core + core.T) / 2)
    kept = values > tolerance * values.max(initial=0)
    return product @ (vectors[:, kept] / np.sqrt(values[kept]))


def strongest(rows: np.ndarray, rank: int) -> np.ndarray:
    """The directions that hold the most of those rows, as columns."""
    return np.linalg.eigh(rows.T @ rows)[1][:, ::-1][:, :rank]


def generalized(
    product: np.ndarray, coproduct: np.ndarray, core: np.ndarray, rank: int, tolerance: float
) -> Factors:
    """For any M, from M Ω, Mᵀ Ψ and Ψᵀ M Ω."""
    u, values, vt = np.linalg.svd(core, full_matrices=False)
    kept = values > tolerance * values.max(initial=0)
    basis, triangle = np.linalg.qr(product @ (vt[kept].T / values[kept]))
    right = coproduct @ (u[:, kept] @ triangle.T)
    unit = right / (np.abs(right).max(initial=0) or 1)
    top = strongest(unit, rank)
    return basis @ top, right @ top


def indefinite(product: np.ndarray, core: np.ndarray, rank: int, tolerance: float) -> Factors:
    """For any symmetric M, such as a difference of covariances, from M Ω and Ωᵀ M Ω.

    Half the columns serve as Ω and all as Ψ in the generalized form, whose symmetric part is kept.
    """
    half = product.shape[1] // 2
    left, right = generalized(product[:, :half], product, core[:, :half], half, tolerance)
    basis = np.linalg.qr(np.hstack([left, right]))[0]
    small = (basis.T @ left) @ (right.T @ basis)
    values, vectors = np.linalg.eigh((small + small.T) / 2)
    top = np.argsort(-np.abs(values), kind="stable")[:rank]
    factor = basis @ (vectors[:, top] * np.sqrt(np.abs(values[top])))
    return factor, factor * np.sign(values[top])


def weight(table: np.ndarray, part: np.ndarray) -> float:
    """The multiple of ``part`` that is nearest to ``table``, kept between 0 and 2."""
    size = max(part.max(), -part.min())
    if not size:
        return 0.0
    unit = part / size
    return float(np.clip(np.vdot(table, unit) / np.vdot(part, unit), 0, 2))
