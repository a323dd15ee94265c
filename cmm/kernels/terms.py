"""The direct route: add each term of a product to its cell.

The terms of one k are an *outer* column's entries times an *inner* column's; either may be A's. A
*layout* is (tiles, size, xor, outer_step, inner_step): a cell is each side's group times its step,
plus the two offsets combined by XOR or by their sum modulo the size.

For the locator a cell is a run of planes. ``words`` then holds each side's code words, and
``planes`` is (planes in all, outer's first, outer's count, inner's first, inner's count), each a
multiple of eight. For a plain table both are None.
"""

from typing import Any

import numpy as np

from cmm.kernels.jit import borrowing, helper
from cmm.kernels.places import find_places
from cmm.kernels.vectors import add_where

Layout = tuple[int, int, int, int, int]


@borrowing
def _prepare(
    polynomial: np.ndarray,
    layout: Layout,
    step: int,
    indices: np.ndarray,
    values: np.ndarray,
    places: np.ndarray,
    signed: np.ndarray,
) -> None:
    """Leave each entry's share of its cell in ``places[0]``, and its offset in ``places[1]``."""
    find_places(polynomial, layout[0], layout[1], indices, places)
    shares, offsets, minus = places[0], places[1], places[2]
    for e in range(len(indices)):
        shares[e] = shares[e] * step + offsets[e]
        signed[e] = -values[e] if minus[e] else values[e]


@helper
def _cell(xor: int, size: int, offset: int, places: np.ndarray, e: int) -> np.uint64:
    """An inner entry's cell, counted from the start of the outer entry's group."""
    if xor:
        return np.uint64(places[0, e] ^ offset)
    return np.uint64(places[0, e] + offset - (size if places[1, e] + offset >= size else 0))


@helper
def _mark(table: np.ndarray, at: int, count: int, word: int, value: float) -> None:
    done = 0
    while done < count:
        add_where(table, at + done, word >> done, value)
        done += 8


@borrowing
def add_columns(
    table: np.ndarray,
    polynomials: np.ndarray,
    layout: Layout,
    outer: Any,
    inner: Any,
    words: Any,
    planes: Any,
    places: np.ndarray,
    signed: np.ndarray,
) -> None:
    """Both sides are (indptr, indices, values). The scratch arrays hold any column of each.

    ``polynomials`` and the scratch arrays have the outer side first.
    """
    _, size, xor, outer_step, inner_step = layout
    (p, p_indices, p_values), (q, q_indices, q_values) = outer, inner
    ours, theirs, weights, values = places[0], places[1], signed[0], signed[1]
    width, room = len(p) - 1, signed.shape[1]
    for repetition in range(len(table)):
        cells, cubics, first = table[repetition], polynomials[repetition], 0
        while first < width:
            last, p0, q0 = first + 1, p[first], q[first]
            while last < width and max(p[last + 1] - p0, q[last + 1] - q0) <= min(room, 1024):
                last += 1
            p1, q1 = p[last], q[last]
            _prepare(
                cubics[0], layout, outer_step, p_indices[p0:p1], p_values[p0:p1], ours, weights
            )
            _prepare(
                cubics[1], layout, inner_step, q_indices[q0:q1], q_values[q0:q1], theirs, values
            )
            for k in range(np.uint64(first), np.uint64(last)):
                start, stop = np.uint64(q[k] - q0), np.uint64(q[k + np.uint64(1)] - q0)
                for o in range(np.uint64(p[k] - p0), np.uint64(p[k + np.uint64(1)] - p0)):
                    offset, weight = ours[1, o], weights[o]
                    base = np.uint64(ours[0, o] - offset)
                    for e in range(start, stop):
                        cell, term = base + _cell(xor, size, offset, theirs, e), weight * values[e]
                        if words is None:
                            cells[cell] += term
                        else:
                            at = np.int64(cell) * planes[0]
                            _mark(
                                cells, at + planes[1], planes[2], words[0][p0 + np.int64(o)], term
                            )
                            _mark(
                                cells, at + planes[3], planes[4], words[1][q0 + np.int64(e)], term
                            )
            first = last


@borrowing
def add_lines(
    table: np.ndarray,
    polynomials: np.ndarray,
    layout: Layout,
    outer: Any,
    inner: Any,
    words: Any,
    planes: Any,
    places: np.ndarray,
    signed: np.ndarray,
) -> None:
    """As `add_columns`, for a dense inner side, whose rows are then hashed only once.

    That side is (a matrix that has its columns for rows, their indices, as many ones).
    """
    _, size, xor, outer_step, inner_step = layout
    (p, p_indices, p_values), (matrix, q_indices, ones) = outer, inner
    ours, theirs, weights, signs = places[0], places[1], signed[0], signed[1]
    for repetition in range(len(table)):
        cells, cubics = table[repetition], polynomials[repetition]
        _prepare(cubics[0], layout, outer_step, p_indices, p_values, ours, weights)
        _prepare(cubics[1], layout, inner_step, q_indices, ones, theirs, signs)
        for k in range(len(matrix)):
            values = matrix[k]
            for o in range(p[k], p[k + 1]):
                offset, weight = ours[1, o], weights[o]
                base = np.uint64(ours[0, o] - offset)
                for e in range(len(values)):
                    cell = base + _cell(xor, size, offset, theirs, e)
                    term = weight * signs[e] * values[e]
                    if words is None:
                        cells[cell] += term
                    else:
                        at = np.int64(cell) * planes[0]
                        _mark(cells, at + planes[1], planes[2], words[0][o], term)
                        _mark(cells, at + planes[3], planes[4], words[1][e], term)
