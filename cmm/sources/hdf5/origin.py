"""Where a matrix lies in its file: the software that wrote it, and its row and column names."""

from __future__ import annotations

import posixpath
import re
from dataclasses import dataclass
from typing import Any

from cmm.base.errors import InputError, log
from cmm.sources.hdf5.access import as_key, as_text, is_dataset, is_group, reading, text_attribute
from cmm.sources.hdf5.storage import check_storage, written_share
from cmm.sources.hdf5.strings import attribute, contents

#: AnnData: the tables that name the rows and columns of a matrix, by the group that holds it.
_ANNDATA_AXES = {
    "layers": ("obs", "var"),
    "obsm": ("obs", None),
    "varm": ("var", None),
    "obsp": ("obs", "obs"),
    "varp": ("var", "var"),
}
#: For the rows and for the columns, the datasets to try in turn.
_TENX_NAMES = (("features/name", "gene_names", "features/id", "genes"), ("barcodes",))
_LOOM_NAMES = (
    ("Gene", "gene_names", "GeneName", "gene_symbols", "var_names", "Accession"),
    ("CellID", "cell_names", "obs_names", "Cell", "Barcode"),
)


def is_anndata(group: Any) -> bool:
    """Whether the group is an AnnData object, or its ``raw`` part."""
    marked = text_attribute(group, "encoding-type") in ("anndata", "raw")
    return marked or ("obs" in group and "var" in group) or ("var" in group and "varm" in group)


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
        try:
            with reading(self.name):
                return self._labels(axis, count) if self.path else None
        except InputError as error:
            log.warning("the %s names are left out: %s", ("row", "column")[axis], error)
            return None

    def _at(self, path: str) -> Any:
        return self.file[as_key(path)]

    def _labels(self, axis: int, count: int) -> list[str] | None:
        names = _Names(count, self.name)
        node = self.node
        if is_group(node) and is_tenx(node):
            return names.first(node, _TENX_NAMES[axis])
        if tables := self._tables():
            table = tables[axis]
            return names.of_table(self._at(table)) if table and table in self.file else None
        if (loom := self._loom()) is not None:
            found = names.first(loom[("row_attrs", "col_attrs")[axis]], _LOOM_NAMES[axis])
            return found and [_unescape(label) for label in found]
        return None

    def _tables(self) -> tuple[str | None, ...] | None:
        """If the matrix is AnnData's, the paths of the tables for its rows and columns."""
        root, key = posixpath.split(self.path)
        tables: tuple[str | None, ...] | None
        if key == "raw.X":
            tables = "obs", "raw.var"
        elif key == "X" and posixpath.basename(root) == "raw":
            root, tables = posixpath.dirname(root), ("obs", "raw/var")
        elif key == "X" and posixpath.basename(root) not in _ANNDATA_AXES:
            tables = "obs", "var"
        else:
            root, holder = posixpath.split(root)
            tables = _ANNDATA_AXES.get(holder)
        if not tables or not is_anndata(self._at(root)):
            return None
        return tuple(table and posixpath.join(root, table) for table in tables)

    def _loom(self) -> Any:
        """If the matrix is a loom's or one of its layers, the loom's group."""
        root, key = posixpath.split(self.path)
        if posixpath.basename(root) == "layers":
            root = posixpath.dirname(root)
        elif key != "matrix":
            return None
        return self._at(root) if is_loom(self._at(root)) else None


@dataclass(frozen=True)
class _Names:
    """Reads lists of exactly ``count`` names. A missing name is empty."""

    count: int
    name: str

    def first(self, table: Any, keys: tuple[str, ...]) -> list[str] | None:
        """The first of these columns that the table has, with blanks filled from later ones."""
        columns = table if is_group(table) else table.dtype.names or ()
        found = None
        for key in keys:
            if key in columns and (found is None or not all(found)):
                found = _fill(found, self._column(table, key))
        return found

    def of_table(self, table: Any) -> list[str] | None:
        """The index of an AnnData table."""
        key = text_attribute(table, "_index")
        return self.first(table, (key,) if key else ("index", "_index"))

    def _column(self, table: Any, key: str) -> list[str]:
        if is_dataset(table):  # before 0.7, records, with the categories kept apart
            values = self._values(table, key)
            categories = table.parent.get(f"uns/{key}_categories")
        elif is_dataset(node := table[key]):
            values = self._values(node)
            coded = "categories" in node.attrs
            categories = node.file[attribute(node, "categories")] if coded else None
        elif "codes" in node:
            values, categories = self._values(node["codes"]), node["categories"]
        else:
            pairs = zip(self._values(node["values"]), self._values(node["mask"]), strict=True)
            return ["" if absent else as_text(value) for value, absent in pairs]
        if categories is None:
            return [as_text(value) for value in values]
        if is_group(categories):
            categories = categories["values"]
        check_storage(categories, self.name)
        known = [as_text(value) for value in contents(categories, count=max(values, default=0) + 1)]
        return [known[code] if code >= 0 else "" for code in values]

    def _values(self, dataset: Any, field: str | None = None) -> list[Any]:
        if not is_dataset(dataset) or dataset.shape != (self.count,):
            raise InputError(f"{self.name}: {dataset.name} is not a list of {self.count} names.")
        if written_share(dataset) < 1:
            raise InputError(f"{self.name}: {dataset.name} was never written in full.")
        check_storage(dataset, self.name)
        return contents(dataset, field)


def _fill(names: list[str] | None, others: list[str]) -> list[str]:
    return [name or other for name, other in zip(names, others, strict=True)] if names else others


def _unescape(label: str) -> str:
    """Loom stores what is not ASCII as XML character references."""
    import html

    return re.sub(r"&#\d{1,7};", lambda match: html.unescape(match[0]), label)
