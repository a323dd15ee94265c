"""Entries as binary files, written a batch at a time."""

from __future__ import annotations

from collections.abc import Callable, Iterable
from typing import TYPE_CHECKING, Any, BinaryIO

from cmm.base.errors import missing_extra
from cmm.cli.entries import Batch, Columns

if TYPE_CHECKING:
    from cmm import Entries

Batches = Callable[[], Iterable[Batch]]


def write_npz(file: BinaryIO, columns: Columns, matrix: Entries, batches: Batches) -> None:
    """A COO array for `scipy.sparse.load_npz`, whose own writer needs all of it in memory."""
    import zipfile

    import numpy as np
    from numpy.lib import format as npy

    count = sum(len(batch.rows) for batch in batches())
    facts = {"format": b"coo", "shape": matrix.shape, "_is_array": True}
    with zipfile.ZipFile(file, "w") as archive:
        for name, value in facts.items():
            with archive.open(zipfile.ZipInfo(f"{name}.npy"), "w") as member:
                npy.write_array(member, np.array(value))
        for place, (name, kind) in enumerate({"row": "<i4", "col": "<i4", "data": "<f8"}.items()):
            with archive.open(zipfile.ZipInfo(f"{name}.npy"), "w", force_zip64=True) as member:
                header = {"descr": kind, "fortran_order": False, "shape": (count,)}
                npy.write_array_header_1_0(member, header)
                for batch in batches():
                    member.write(np.asarray(batch[place], kind).tobytes())


def require_parquet() -> None:
    try:
        import pyarrow.parquet  # noqa: F401
    except ImportError:
        raise missing_extra("tables", "writing Parquet") from None


def write_parquet(file: BinaryIO, columns: Columns, matrix: Entries, batches: Batches) -> None:
    """The columns of a CSV, with their own types."""
    import pyarrow as pa
    from pyarrow.parquet import ParquetWriter

    types = {
        "row": pa.int64(),
        "col": pa.int64(),
        "row_label": pa.string(),
        "col_label": pa.string(),
    }
    schema = pa.schema([(name, types.get(name, pa.float64())) for name in columns.names])
    labels: list[Any] = [
        names and pa.array([name.encode(errors="backslashreplace") for name in names], pa.string())
        for names in ((matrix.row_labels, matrix.col_labels) if columns.labels else ())
    ]
    with ParquetWriter(file, schema) as writer:
        for batch in batches():
            sides = batch.rows, batch.cols
            arrays: list[Any] = [*(at + columns.base for at in sides), batch.values]
            arrays += [batch.errors] * columns.errors
            for at, names in zip(sides, labels, strict=False):
                arrays.append(names.take(at) if names else pa.array(at + columns.base).cast("str"))
            arrays += [batch.pvalues] * columns.pvalues
            writer.write_table(pa.table(arrays, schema=schema))
