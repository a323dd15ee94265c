"""Read one matrix in full, to check it and count what is in it."""

from __future__ import annotations

from typing import Any

from cmm.base.options import Matrix, Resources
from cmm.passes.accumulator import Bundle
from cmm.passes.job import Job


def describe_matrix(matrix: Matrix, resources: Resources) -> dict[str, Any]:
    with Job.product(matrix, matrix, None, False, True, resources) as job:
        _, (totals,) = job.run(Bundle, "checking")
        source = job.sources[0]
        return {
            "shape": source.shape,
            "format": source.format,
            "values": "integer" if source.integer else source.dtype.name,
            "nonzeros": int(totals.entries[0]),
            "row_labels": source.end_labels(0) is not None,
            "col_labels": source.end_labels(1) is not None,
        }
