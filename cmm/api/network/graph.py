"""Which of an answer's pairs a picture has room for."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from cmm.api.answer import Answer

#: With more, the names are too small to read on a page, or the lines cannot be followed.
MOST_NODES, MOST_EDGES = 70, 120


class Graph(NamedTuple):
    #: Each node's name, and which input it is a variable of.
    names: list[str]
    sides: list[int]
    #: The two nodes of each pair that is drawn, and its value. The strongest come first.
    edges: np.ndarray
    values: np.ndarray
    #: How many entries the whole answer has, and the least magnitude among them.
    listed: int
    weakest: float
    #: Whether every pair of the answer is drawn.
    whole: bool


def graph_of(answer: Answer, one_set: bool, base: int) -> Graph:
    """The strongest pairs, up to the first that does not fit."""
    rows, cols, values = np.empty(0, np.int64), np.empty(0, np.int64), np.empty(0)
    listed, weakest = 0, np.inf
    for batch in answer.batches():  # with lists for each row, the strongest may come at any time
        listed, weakest = listed + len(batch.rows), np.abs(batch.values).min(initial=weakest)
        rows, cols = np.append(rows, batch.rows), np.append(cols, batch.cols)
        values = np.append(values, batch.values)
        # Those lists may hold a pair twice.
        best = np.argsort(-np.abs(values), kind="stable")[: 2 * MOST_EDGES + 1]
        rows, cols, values = rows[best], cols[best], values[best]
    nodes: dict[tuple[int, int], int] = {}
    edges: dict[tuple[int, ...], float] = {}
    whole = True
    for row, col, value in zip(rows.tolist(), cols.tolist(), values.tolist(), strict=True):
        ends = sorted([(0, row), (int(not one_set), col)])
        new = [end for end in ends if end not in nodes]
        if not new and tuple(nodes[end] for end in ends) in edges:
            continue
        if len(nodes) + len(new) > MOST_NODES or len(edges) == MOST_EDGES:
            whole = False
            break
        edges[tuple(nodes.setdefault(end, len(nodes)) for end in ends)] = value
    labels = answer.blank.row_labels, answer.blank.col_labels
    names = [((known := labels[side]) and known[at]) or str(at + base) for side, at in nodes]
    pairs, drawn = np.array(list(edges), int).reshape(-1, 2), np.array(list(edges.values()))
    return Graph(names, [side for side, _ in nodes], pairs, drawn, listed, float(weakest), whole)
