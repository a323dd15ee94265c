"""Matrices in HDF5 files: plain datasets, AnnData, 10x, loom, netCDF-4 and MATLAB v7.3."""

from __future__ import annotations

import os
from pathlib import Path
from typing import Any

from cmm.base.errors import InputError, log
from cmm.sources.hdf5.access import is_dataset, open_file, reading
from cmm.sources.hdf5.choosing import choose, find
from cmm.sources.hdf5.dense import open_dense
from cmm.sources.hdf5.origin import Origin
from cmm.sources.hdf5.sparse import SparseGroup
from cmm.sources.source import Source


def open_hdf5(path: str | Path, inside: str | None, name: str) -> Source:
    """Open the matrix at ``inside``, or the obvious one in that group or in the whole file."""
    file = open_file(path, name)
    try:
        with reading(name):
            where = "/" + "/".join(part for part in (inside or "").split("/") if part)
            source, chosen = _open_node(file, find(file, where, name), where, name, owned=True)
    except BaseException:
        file.close()
        raise
    source.location = f"{os.path.abspath(path)}:{chosen}"
    return source


def open_h5py(node: Any, name: str) -> Source:
    """Open the caller's own dataset, group or file, which is left open afterwards."""
    if not node:
        raise InputError(f"{name} is an HDF5 object whose file is closed. Keep the file open.")
    with reading(name):
        return _open_node(node.file, node, node.name or "", name, owned=False)[0]


def _open_node(file: Any, node: Any, path: str, name: str, owned: bool) -> tuple[Source, str]:
    chosen, node = choose(node, path, name)
    origin = Origin(file, chosen, name, owned)
    source = open_dense(node, origin) if is_dataset(node) else SparseGroup(node, origin)
    if chosen != path:
        log.info("%s: reading %s (%s, %d × %d).", name, chosen, source.format, *source.shape)
    return source, chosen
