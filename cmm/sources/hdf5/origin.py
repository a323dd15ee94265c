"""Where a matrix lies in its file: the software that wrote it, and its row and column names."""

from __future__ import annotations

import posixpath
from dataclasses import dataclass, field
from typing import Any

from cmm.base.errors import InputError, log
from cmm.sources.anndata import ANNOTATIONS, name_tables
from cmm.sources.hdf5.access import as_key, is_group, reading, text_attribute
from cmm.sources.hdf5.loom import loom_names
from cmm.sources.hdf5.names import NameReader

#: For the rows and for the columns, the datasets to try in turn.
_TENX_NAMES = (("features/name", "gene_names", "features/id", "genes"), ("barcodes",))


def is_anndata(group: Any) -> bool:
    """Whether the group is an AnnData object, or its ``raw`` part."""
    marked = text_attribute(group, "encoding-type") in ("anndata", "raw")
    return marked or ("obs" in group and "var" in group) or ("var" in group and "varm" in group)


def is_mudata(group: Any) -> bool:
    """Whether the group holds several AnnData objects over the same cells: its *modalities*."""
    marked = text_attribute(group, "encoding-type") == "MuData"
    return (marked or (is_anndata(group) and "X" not in group)) and is_group(group.get("mod"))


def is_frame(node: Any, path: str) -> bool:
    """Whether it is a DataFrame that may be a matrix, as in ``obsm``."""
    marked = is_group(node) and text_attribute(node, "encoding-type") == "dataframe"
    return marked and posixpath.basename(path) not in ANNOTATIONS


def is_loom(group: Any) -> bool:
    return "row_attrs" in group and "col_attrs" in group


def is_tenx(group: Any) -> bool:
    return any(key in group for key in ("barcodes", "features", "genes", "gene_names"))


@dataclass(frozen=True)
class Origin:
    """An open file, a path in it and its object. An ``owned`` file closes with the matrix."""

    file: Any
    path: str
    node: Any
    name: str
    owned: bool
    _known: dict[int, list[str] | None] = field(default_factory=dict)

    def close(self) -> None:
        if self.owned:
            self.file.close()

    def software(self) -> str:
        """A word for the kind of file."""
        node = self.node
        if "MATLAB_class" in node.attrs:
            return "MATLAB v7.3"
        if is_group(node) and is_tenx(node):
            return "10x v3" if "features" in node else "10x v2"
        if self._tables():
            return "AnnData"
        return "loom" if self._loom() is not None else "HDF5"

    def labels(self, axis: int, count: int) -> list[str] | None:
        """The names along an axis. Broken ones are passed over, since the values are still good."""
        if axis not in self._known:
            self._known[axis] = None
            try:
                with reading(self.name):
                    self._known[axis] = self._labels(axis, count) if self.path else None
            except InputError as error:
                log.warning("the %s names are left out: %s", ("row", "column")[axis], error)
        return self._known[axis]

    def _at(self, path: str) -> Any:
        return self.file[as_key(path)]

    def _labels(self, axis: int, count: int) -> list[str] | None:
        names = NameReader(count, self.name)
        node = self.node
        if is_group(node) and is_tenx(node):
            return names.first(node, _TENX_NAMES[axis])
        if tables := self._tables():
            table = tables[axis]
            return names.of_table(self._at(table)) if table and table in self.file else None
        if (loom := self._loom()) is not None:
            return loom_names(loom, axis, names)
        return None

    def _tables(self) -> tuple[str | None, ...] | None:
        """If the matrix is AnnData's, the paths of the tables for its rows and columns."""
        found = name_tables(self.path)
        return found[1] if found and is_anndata(self._at(found[0])) else None

    def _loom(self) -> Any:
        """If the matrix is a loom's or one of its layers, the loom's group."""
        root, key = posixpath.split(self.path)
        if posixpath.basename(root) == "layers":
            root = posixpath.dirname(root)
        elif key != "matrix":
            return None
        return self._at(root) if is_loom(self._at(root)) else None
