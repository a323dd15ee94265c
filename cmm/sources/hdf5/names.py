"""Lists of names in HDF5 files: plain, categorical or nullable, alone or in a table."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

from cmm.base.errors import InputError
from cmm.sources.hdf5.access import as_text, is_dataset, is_group, text_attribute
from cmm.sources.hdf5.storage import check_storage, written_share
from cmm.sources.hdf5.strings import attribute, contents


@dataclass(frozen=True)
class NameReader:
    """Reads lists of exactly ``count`` names. A missing name is empty."""

    count: int
    name: str

    def first(self, table: Any, keys: tuple[str, ...]) -> list[str] | None:
        """The first of these columns that the table has, with blanks filled from later ones."""
        columns = table if is_group(table) else table.dtype.names or ()
        found = None
        for key in keys:
            if key in columns and (found is None or not all(found)):
                found = _fill(found, self.column(table, key))
        return found

    def of_table(self, table: Any) -> list[str] | None:
        """The index of an AnnData table."""
        key = text_attribute(table, "_index")
        return self.first(table, (key,) if key else ("index", "_index"))

    def column(self, table: Any, key: str) -> list[str]:
        if is_dataset(table):  # before 0.7, records, with the categories kept apart
            values = self._values(table, key)
            categories = table.parent.get(f"uns/{key}_categories")
        elif is_dataset(node := table[key]):
            values = self._values(node)
            coded = "categories" in node.attrs
            categories = node.file[attribute(node, "categories")] if coded else None
        elif "codes" in node:
            values, categories = self._values(node["codes"]), node["categories"]
        elif "mask" not in node:
            raise InputError(f"{self.name}: {node.name} is not a list of names. Name one in it.")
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
