"""Which of a loom file's attributes holds the names. The format does not say."""

from __future__ import annotations

import re
from typing import Any

from cmm.base.errors import log
from cmm.base.escape import printable
from cmm.sources.hdf5.access import as_path, is_dataset
from cmm.sources.hdf5.names import NameReader

#: For the rows and for the columns, the usual attributes, to try in turn.
_USUAL = (
    ("Gene", "gene_names", "GeneName", "gene_symbols", "var_names", "Accession"),
    ("CellID", "cell_names", "obs_names", "Cell", "Barcode"),
)
#: AnnData writes an index under the index's own name. These are the likely ones, best first.
_LIKELY = (r"symbol|name|^gene$|^cell$|barcode", r"index|(^|[^a-z])ids?$|(gene|cell)id", r"")


def loom_names(loom: Any, axis: int, reader: NameReader) -> list[str] | None:
    table = loom[("row_attrs", "col_attrs")[axis]]
    found = reader.first(table, _USUAL[axis]) or _unusual(table, axis, reader)
    return found and [_unescape(label) for label in found]


def _unusual(table: Any, axis: int, reader: NameReader) -> list[str] | None:
    """The one list of text whose items mostly differ, as those of a cluster or a batch do not."""
    lists = {}
    for key in table:
        node = table.get(key)
        if is_dataset(node) and node.shape == (reader.count,) and node.dtype.kind in "SO":
            names = reader.column(table, key)
            if 2 * len(set(names)) > reader.count:
                lists[f"{table.name}/{as_path(key)}"] = names
    noun = ("row", "column")[axis]
    for pattern in _LIKELY:
        paths = [path for path in lists if re.search(pattern, path.rpartition("/")[2].lower())]
        if len(paths) == 1:
            log.info("%s: the %s names are those in %s.", reader.name, noun, printable(paths[0]))
            return lists[paths[0]]
        if paths:
            log.warning(
                f"{reader.name}: the {noun} names are left out, since they could be those in "
                f"{printable(' or '.join(paths[:5]))}. Give one as the labels, written FILE:/path."
            )
            break
    return None


def _unescape(label: str) -> str:
    """Loom stores what is not ASCII as XML character references."""
    import html

    return re.sub(r"&#\d{1,7};", lambda match: html.unescape(match[0]), label)
