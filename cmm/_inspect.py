"""Read one matrix in full, to check it and count what is in it."""

from __future__ import annotations

from contextlib import closing
from typing import Any

from cmm._options import Matrix, runtime_of
from cmm.accumulate.accumulator import Bundle
from cmm.accumulate.driver import run
from cmm.sources.opening import open_source
from cmm.sources.pairing import Pair


def describe_matrix(
    matrix: Matrix, threads: int | None, memory: int | str | None
) -> dict[str, Any]:
    runtime = runtime_of({"threads": threads, "memory": memory})
    with closing(open_source(matrix, "the matrix", threads=runtime.threads)) as source:
        _, (totals,) = run([Pair(source, source, transpose_b=True)], Bundle, runtime, "checking")
        return {
            "shape": source.shape,
            "format": source.format,
            "values": "integer" if source.integer else source.dtype.name,
            "nonzeros": int(totals.entries[0]),
            "row_labels": source.labels(0) is not None,
            "col_labels": source.labels(1) is not None,
        }
