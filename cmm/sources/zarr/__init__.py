"""Zarr stores of format 2 or 3, as a folder or zipped: plain arrays, AnnData and MuData."""

from __future__ import annotations

import posixpath
import warnings
from collections.abc import Iterator
from functools import partial
from typing import Any

from cmm.base.errors import InputError, log
from cmm.base.escape import printable
from cmm.sources.anndata import ANNOTATIONS, name_tables
from cmm.sources.missing import with_missing
from cmm.sources.parts import choose_part, location_of
from cmm.sources.source import Request, Source
from cmm.sources.zarr.access import encoding, is_array, member, open_store, reading
from cmm.sources.zarr.matrices import SPARSE_AXES, missing_codes, open_matrix
from cmm.sources.zarr.names import index_of, length_of

#: Links between folders may go round for ever.
_DEEPEST = 16


def read(request: Request) -> Source:
    # The library warns of files that are none of its own, and of what later formats may change.
    with reading(request.name), warnings.catch_warnings(action="ignore"):
        root = open_store(request.path, request.name)
        path = _choose(root, request)
        node = member(root, path)
        source = open_matrix(node, request)
        names = name_tables(f"/{path}")
        if names and _is_anndata(member(root, names[0])):
            source.format = f"AnnData in {source.format}"
            source.name_by(partial(_labels, root, names[1], source.shape, request.name))
        codes = missing_codes(node)
    if path != (request.part or "").strip("/"):
        where = printable(path)
        log.info(
            "%s: reading /%s (%s, %d × %d).", request.name, where, source.format, *source.shape
        )
    source.location = location_of(request, path) if path else request.path
    return with_missing(source, codes)


def _labels(
    root: Any, tables: tuple[str | None, ...], shape: tuple[int, int], name: str, axis: int
) -> list[str] | None:
    """Broken names are passed over, since the values are still good."""
    try:
        with reading(name):
            table = member(root, path) if (path := tables[axis]) else None
            return None if table is None else index_of(table, shape[axis], name)
    except InputError as error:
        log.warning("the %s names are left out: %s", ("row", "column")[axis], error)
        return None


def _is_anndata(node: Any) -> bool:
    if node is None or is_array(node):
        return False
    return encoding(node) in ("anndata", "raw") or ("obs" in node and "var" in node)


def _is_matrix(node: Any) -> bool:
    frame = encoding(node) == "dataframe" and node.basename not in ANNOTATIONS
    return is_array(node) or frame or encoding(node) in SPARSE_AXES


def _choose(root: Any, request: Request) -> str:
    """The path of the matrix that was named, or of the obvious one in that group."""
    path = (request.part or "").strip("/")
    node = member(root, path)
    if node is not None and _is_matrix(node):
        return path
    if _is_anndata(node) and "X" in node and encoding(node["X"]) != "null":
        return posixpath.join(path, "X")
    found = dict(_walk(root if node is None else node, "" if node is None else path, 0))
    likely = [key for key, shape in found.items() if len(shape) >= 2] or list(found)
    if node is not None and encoding(node) == "MuData":
        likely = [key for key in likely if key.split("/")[-3::2] == ["mod", "X"]] or likely
    elif _is_anndata(node) and len(likely) == 1:  # as likely an embedding as the data
        raise InputError(
            f"{request.name} is AnnData without a main matrix X. If you mean "
            f"{printable(likely[0])}, name it, as FILE:name."
        )
    described = {key: " × ".join(map(str, shape)) for key, shape in found.items()}
    asked = Request(request.name, request.path, path if node is None else None, request.options)
    return choose_part(asked, "matrix", described, likely)


def _walk(node: Any, path: str, depth: int) -> Iterator[tuple[str, tuple[Any, ...]]]:
    """The path and the shape of each matrix of numbers."""
    if is_array(node):
        if node.dtype.kind in "biufc":
            yield path, node.shape
    elif encoding(node) in SPARSE_AXES:
        yield path, tuple(node.attrs["shape"])
    elif _is_matrix(node):
        yield path, (length_of(node), len(node.attrs["column-order"]))
    elif depth < _DEEPEST and encoding(node) != "dataframe":
        for key, child in sorted(node.members(), key=lambda item: item[0]):
            yield from _walk(child, posixpath.join(path, key), depth + 1)
