"""Where AnnData keeps things, which is the same in an HDF5 file and in a Zarr store."""

from __future__ import annotations

import posixpath

#: The tables that name the rows and columns of a matrix, by the group that holds it.
_AXES = {
    "layers": ("obs", "var"),
    "obsm": ("obs", None),
    "varm": ("var", None),
    "obsp": ("obs", "obs"),
    "varp": ("var", "var"),
}
#: The tables that describe cells and genes. Any other DataFrame may be a matrix.
ANNOTATIONS = ("obs", "var")


def name_tables(path: str) -> tuple[str, tuple[str | None, ...]] | None:
    """For a matrix at an absolute path: the group that would be its AnnData object, and the paths
    of the tables whose indices would name its rows and its columns.
    """
    root, key = posixpath.split(path)
    tables: tuple[str | None, ...] | None
    if key == "raw.X":
        tables = "obs", "raw.var"
    elif key == "X" and posixpath.basename(root) == "raw":
        root, tables = posixpath.dirname(root), ("obs", "raw/var")
    elif key == "X" and posixpath.basename(root) not in _AXES:
        tables = "obs", "var"
    else:
        root, holder = posixpath.split(root)
        tables = _AXES.get(holder)
    if not tables:
        return None
    return root, tuple(table and posixpath.join(root, table) for table in tables)
