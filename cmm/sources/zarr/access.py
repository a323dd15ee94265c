"""Opening a store, looking at its nodes, and turning the library's failures into ours."""

from __future__ import annotations

import os
import posixpath
from contextlib import AbstractContextManager
from pathlib import Path
from typing import Any

from cmm.base.errors import missing_extra
from cmm.sources.damage import reading_as

_METADATA = ("zarr.json", ".zgroup", ".zarray")


def reading(name: str) -> AbstractContextManager[None]:
    return reading_as(name, "a Zarr store", "is damaged or needs a codec that is not installed")


def open_store(path: str, name: str) -> Any:
    """The top array or group."""
    try:
        import zarr
        from zarr.storage import LocalStore, ZipStore  # which zarr 2 lacks
    except ImportError:
        raise missing_extra("zarr", f"reading {name}") from None

    store: Any = LocalStore(Path(path), read_only=True)
    top = ""
    if not os.path.isdir(path):
        import zipfile

        with zipfile.ZipFile(path) as archive:  # it may hold the folder, or what was in it
            marks = [key for key in archive.namelist() if posixpath.basename(key) in _METADATA]
        store, top = ZipStore(path, mode="r"), posixpath.dirname(min(marks, key=len))
    # A consolidated copy of the metadata may be older than the arrays.
    root = zarr.open(store, mode="r", path=top)
    return (
        root
        if is_array(root)
        else zarr.open_group(store, mode="r", path=top, use_consolidated=False)
    )


def is_array(node: Any) -> bool:
    return hasattr(node, "dtype")


def encoding(node: Any) -> str:
    """What AnnData says that a node is."""
    return str(node.attrs.get("encoding-type", ""))


def member(root: Any, path: str) -> Any:
    """The node at a path, or None."""
    node = root
    for key in filter(None, path.split("/")):
        if node is None or is_array(node) or key in (".", ".."):
            return None
        node = node.get(key)
    return node
