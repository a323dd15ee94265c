"""The scores that a new pair must reach, kept in a heap of the best so far for each row."""

import numpy as np

from cmm.kernels.jit import helper, kernel


@helper
def push(heap: np.ndarray, score: float) -> None:
    """Put a score in the place of the least one, which is ``heap[0]``, if it is larger."""
    if not score > heap[0]:
        return
    at, size = 0, len(heap)
    while 2 * at + 1 < size:
        child = 2 * at + 1
        if child + 1 < size and heap[child + 1] < heap[child]:
            child += 1
        if heap[child] >= score:
            break
        heap[at] = heap[child]
        at = child
    heap[at] = score


@kernel
def raise_floors(
    owners: np.ndarray, scores: np.ndarray, heaps: np.ndarray, floors: np.ndarray
) -> None:
    """Tell the heap of each owner that one more of its pairs scores at least that much."""
    for e in range(len(owners)):
        owner = owners[e]
        if scores[e] > floors[owner]:
            push(heaps[owner], scores[e])
            floors[owner] = max(floors[owner], heaps[owner, 0])
