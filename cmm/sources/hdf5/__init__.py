"""Matrices in HDF5 files: plain datasets, AnnData, 10x, loom, netCDF-4 and MATLAB v7.3."""

from __future__ import annotations

import os
import posixpath
from pathlib import Path
from typing import Any

from cmm.base.errors import InputError, log
from cmm.base.escape import printable
from cmm.base.reading import ReadOptions
from cmm.sources.hdf5.access import as_key, as_path, is_dataset, open_file, reading
from cmm.sources.hdf5.choosing import choose, find
from cmm.sources.hdf5.dense import open_dense
from cmm.sources.hdf5.frame import Frame
from cmm.sources.hdf5.names import NameReader
from cmm.sources.hdf5.origin import Origin, is_frame
from cmm.sources.hdf5.sparse import SparseGroup
from cmm.sources.hdf5.storage import anchored
from cmm.sources.hdf5.strings import is_settled
from cmm.sources.source import Request, Source


def read(request: Request) -> Source:
    return open_hdf5(request.path, request.part, request.name, request.options)


def open_hdf5(
    path: str | Path, inside: str | None, name: str, options: ReadOptions | None = None
) -> Source:
    """Open the matrix at ``inside``, or the obvious one in that group or in the whole file."""
    path = Path(path).absolute()
    file = open_file(path, name)
    try:
        with reading(name):
            asked = "/" + "/".join(part for part in (inside or "").split("/") if part)
            chosen, node = choose(find(file, asked, name), asked, name)
            origin = Origin(file, chosen, anchored(node, name), name, owned=True)
            source = _open(origin, asked, options)
    except BaseException:
        file.close()
        raise
    source.location = f"{path}:{chosen}"
    return source


def open_h5py(node: Any, name: str, options: ReadOptions | None = None) -> Source:
    """Open the caller's own dataset, group or file, which is left open afterwards."""
    if not node:
        raise InputError(f"{name} is an HDF5 object whose file is closed. Keep the file open.")
    with reading(name):
        file, asked = node.file, as_path(node.name or "")
        origin = Origin(file, *choose(node, asked, name), name, owned=False)
        source = _open(origin, asked, options)
        if asked and (path := _path_of(file)) and file.get(as_key(origin.path)) == origin.node:
            source.location = f"{path}:{origin.path}"
    return source


def read_names(path: str, inside: str, count: int) -> list[str]:
    """The ``count`` names in a list, or in a column of an AnnData table."""
    with open_file(path, path) as file, reading(path):
        table, key = posixpath.split("/" + inside.strip("/"))
        group = find(file, table, path)
        if not is_dataset(group):  # an old AnnData table is a dataset of records
            find(file, posixpath.join(table, key), path)
        return NameReader(count, path).column(group, key)


def _path_of(file: Any) -> Path | None:
    """Where another process finds the same bytes."""
    if not is_settled(file):
        return None
    path = Path(file.filename).absolute()
    same = path.exists() and os.path.samestat(path.stat(), os.fstat(file.id.get_vfd_handle()))
    return path if same else None


def _open(origin: Origin, asked: str, options: ReadOptions | None) -> Source:
    node, name = origin.node, origin.name
    source: Source
    if is_frame(node, origin.path):
        source = Frame(node, origin, options or ReadOptions())
    else:
        source = open_dense(node, origin) if is_dataset(node) else SparseGroup(node, origin)
    if origin.path != asked:
        where = printable(origin.path)
        log.info("%s: reading %s (%s, %d × %d).", name, where, source.format, *source.shape)
    return source
