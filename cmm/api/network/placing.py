"""Places for the nodes of a graph, each a box around a name. Lengths are in points.

Each connected part is laid out by stress majorization, which makes distances on the page follow
those along the edges. Boxes are then pushed off each other and off the edges of others, and the
parts are set in rows, the largest first.
"""

from __future__ import annotations

import numpy as np
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components, shortest_path

#: The free length of an edge, which has room for its value, and the gaps between boxes and parts.
_EDGE, _BOX_GAP, _PART_GAP = 42.0, 7.0, 20.0
_ROUNDS = 200
#: The width over the height that the whole aims for.
_ASPECT = 1.35


def place(sizes: np.ndarray, edges: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The centres of boxes of these widths and heights, from the top left; and the whole's size."""
    count = len(sizes)
    links = coo_array(
        (np.ones(len(edges)), tuple(edges.T.astype(np.int32))), (count, count)
    ).tocsr()
    groups, hops = connected_components(links, False)[1], shortest_path(links, directed=False)
    parts = sorted(
        (np.flatnonzero(groups == group) for group in np.unique(groups)), key=len, reverse=True
    )
    centres, extents = np.zeros((count, 2)), []
    for nodes in parts:
        own = _part(hops[np.ix_(nodes, nodes)], sizes[nodes])
        centres[nodes] = own - (own - sizes[nodes] / 2).min(axis=0)
        extents.append((centres[nodes] + sizes[nodes] / 2).max(axis=0) + _PART_GAP)
    corners = _pack(np.array(extents))
    for nodes, corner in zip(parts, corners, strict=True):
        centres[nodes] += corner
    return centres, (centres + sizes / 2).max(axis=0)


def _part(hops: np.ndarray, sizes: np.ndarray) -> np.ndarray:
    if len(hops) == 2:
        return np.array([[0, 0], [_EDGE + sizes[:, 0].mean(), 0]])
    # An edge at a node of many must be longer, for all the neighbours to fit around it.
    degrees = (hops == 1).sum(axis=1)
    crowding = np.sqrt(np.maximum(np.maximum.outer(degrees, degrees) / 4, 1))
    wanted = shortest_path(np.where(hops == 1, crowding, 0), directed=False)
    unit = _least_stress(wanted)
    # Names are wide and low, so the page's distances are stretched across.
    centres = unit * (sizes.mean(axis=0) * 0.8 + _EDGE)
    return _untangled(centres, sizes, np.argwhere(np.triu(hops == 1)))


def _least_stress(wanted: np.ndarray) -> np.ndarray:
    """Points whose distances are near those wanted, with their long axis across."""
    count = len(wanted)
    centring = np.eye(count) - 1 / count
    scales, axes = np.linalg.eigh(-centring @ wanted**2 @ centring / 2)
    points = axes[:, :-3:-1] * np.sqrt(np.maximum(scales[:-3:-1], 0))
    points += np.random.default_rng(0).normal(0, 0.05, points.shape)  # parts those that coincide
    weights = np.divide(1, wanted**2, out=np.zeros_like(wanted), where=wanted > 0)
    solve = np.linalg.pinv(np.diag(weights.sum(axis=1)) - weights, hermitian=True)
    for _ in range(_ROUNDS):
        apart = np.linalg.norm(points[:, None] - points, axis=2)
        pulls = weights * wanted / np.maximum(apart, 1e-9)
        points = solve @ (np.diag(pulls.sum(axis=1)) - pulls) @ points
    return points @ np.linalg.svd(points, full_matrices=False)[2].T


def _untangled(centres: np.ndarray, sizes: np.ndarray, edges: np.ndarray) -> np.ndarray:
    """Boxes always end apart. In a dense part, some may stay on the edges of others."""
    for _ in range(_ROUNDS):
        centres = centres + _off_edges(centres, sizes, edges) + _off_boxes(centres, sizes)
    while (push := _off_boxes(centres, sizes)).any():
        centres = centres * 1.01 + push
    return centres


def _off_boxes(centres: np.ndarray, sizes: np.ndarray) -> np.ndarray:
    """A step for each box away from those that it overlaps, the shorter way."""
    offsets = centres[:, None] - centres
    overlaps = (sizes[:, None] + sizes) / 2 + _BOX_GAP - np.abs(offsets)
    depths = np.maximum(overlaps.min(axis=2, keepdims=True), 0)
    return (np.sign(offsets) * (overlaps == depths) * (depths / 2 + 0.5 * (depths > 0))).sum(axis=1)


def _off_edges(centres: np.ndarray, sizes: np.ndarray, edges: np.ndarray) -> np.ndarray:
    """A step for each box away from edges that pass behind it, which would seem to be its own."""
    starts, spans = centres[edges[:, 0]], centres[edges[:, 1]] - centres[edges[:, 0]]
    lengths = np.maximum(np.linalg.norm(spans, axis=1), 1e-9)
    normals = spans[:, ::-1] * (1, -1) / lengths[:, None]
    offsets = centres[:, None] - starts
    along, beside = (offsets * spans).sum(axis=2) / lengths**2, (offsets * normals).sum(axis=2)
    reach = sizes / 2 @ np.abs(normals).T + _BOX_GAP / 2
    depths = np.maximum(reach - np.abs(beside), 0) * (np.abs(along - 0.5) < 0.45)
    return 0.2 * (depths * np.sign(beside)) @ normals


def _pack(extents: np.ndarray) -> np.ndarray:
    """A corner for each part, at whichever of a few widths needs the smallest page."""
    ideal = np.sqrt(_ASPECT * extents.prod(axis=1).sum())
    widths = np.unique(np.maximum(ideal * np.linspace(0.9, 1.4, 6), extents[:, 0].max()))
    tries = (_pack_within(extents, width) for width in widths)
    return min(tries, key=lambda corners: ((corners + extents) * (1, _ASPECT)).max())


def _pack_within(extents: np.ndarray, width: float) -> np.ndarray:
    """Each part in turn takes the highest free place, and then the leftmost."""
    corners = np.zeros_like(extents)
    for at, extent in enumerate(extents):
        starts, stops = corners[:at], corners[:at] + extents[:at]
        across, down = (np.unique(np.append(0, edges)) for edges in stops.T)
        spots = np.stack(np.meshgrid(across[across + extent[0] <= width], down), 2).reshape(
            -1, 1, 2
        )
        taken = ((spots < stops) & (spots + extent > starts)).all(axis=2).any(axis=1)
        corners[at] = spots[taken.argmin(), 0]
    return corners
