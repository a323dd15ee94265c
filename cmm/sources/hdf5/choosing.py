"""Finding the matrix in an HDF5 file: the one named, or the obvious one, or a list to pick from."""

from __future__ import annotations

import math
import posixpath
from collections.abc import Iterator
from typing import Any, NamedTuple

from cmm.base.errors import InputError
from cmm.base.escape import printable
from cmm.sources.hdf5.access import as_key, as_path, as_text, is_dataset, is_group, text_attribute
from cmm.sources.hdf5.dense import content_fault, shown_shape
from cmm.sources.hdf5.frame import titles_of
from cmm.sources.hdf5.origin import is_anndata, is_frame, is_loom, is_mudata, is_tenx
from cmm.sources.hdf5.sparse import is_sparse, read_layout
from cmm.sources.layouts.values import COMPLEX

_MOST_LISTED = 20
_DEEPEST = 64
#: Where MATLAB keeps the insides of cells and objects.
_PRIVATE = ("#refs#", "#subsystem#")


class _Item(NamedTuple):
    path: str
    node: Any
    description: str
    #: 3 for a matrix or a link that may lead to one, 2 for a vector, 1 for 1 × 1, else 0.
    rank: int
    #: How many numbers it stands for, real or complex.
    size: int = 0


def find(file: Any, path: str, name: str) -> Any:
    """The object at an absolute path."""
    node = file
    for part in filter(None, path.split("/")):
        key = as_key(part)
        if not is_group(node) or not node.id.links.exists(key):
            raise InputError(f"{name}: the file has no {path}.{_listing(_survey(file, '/'))}")
        node = member(node, key, name)
    return node


def member(group: Any, key: str | bytes, name: str) -> Any:
    """A member that the group lists, which may be a link to nowhere."""
    try:
        return group[key]
    except (KeyError, RuntimeError):
        if target := _link_target(group, key):
            raise InputError(
                f"{name}: {as_text(key)} is a link to {target}, which cannot be opened. "
                "Put what it points to in place."
            ) from None
        raise


def choose(node: Any, path: str, name: str) -> tuple[str, Any]:
    """The path and object of the matrix that is this object, or the obvious one within it."""
    if is_dataset(node) or is_frame(node, path) or (is_group(node) and is_sparse(node)):
        return path, node
    if not is_group(node):
        raise InputError(f"{name} is a named data type, not a matrix.")
    for key, applies in (("X", is_anndata), ("matrix", is_loom), ("matrix", _holds_tenx)):
        if applies(node) and key in list(node):
            main = member(node, key, name)
            if text_attribute(main, "encoding-type") != "null":  # as AnnData may write for None
                return choose(main, posixpath.join(path, key), name)
    items = _survey(node, path)
    if is_mudata(node):
        mains = [item for item in items if item.path.split("/")[-3::2] == ["mod", "X"]]
        if len(mains) == 1 and mains[0].node is not None:
            return mains[0].path, mains[0].node
        raise InputError(
            f"{name} is MuData, with {len(mains)} modalities.{_listing(mains or items)}"
        )
    best = max((item.rank for item in items), default=0)
    candidates = [item for item in items if item.rank == best]
    # Without X, an AnnData file's only matrix is as likely an embedding as the data.
    if best and is_anndata(node):
        fault = "is AnnData without a main matrix X"
    elif (
        best and len(candidates) == 1 and 0 < candidates[0].size < max(item.size for item in items)
    ):
        largest = max(items, key=lambda item: item.size)
        fault = f"holds mainly {printable(largest.path)} ({largest.description}), not a real matrix"
    elif len(candidates) == 1:  # if it is no matrix, opening it says why
        if candidates[0].node is not None:
            return candidates[0].path, candidates[0].node
        fault = "holds only a broken link"
    elif best:
        fault = f"holds {'two' if len(candidates) == 2 else len(candidates)} matrices"
    else:
        fault = "holds no matrix of real numbers"
    raise InputError(f"{name} {fault}.{_listing(items)}")


def _holds_tenx(group: Any) -> bool:
    return is_group(matrix := group.get("matrix")) and is_sparse(matrix) and is_tenx(matrix)


def _listing(items: list[_Item]) -> str:
    if not items:
        return ""
    best = max(item.rank for item in items)
    shown = [item for item in items if item.rank == best]
    lines = [f"\n  {printable(item.path)}  ({item.description})" for item in shown[:_MOST_LISTED]]
    if len(shown) > _MOST_LISTED:
        lines.append(f"\n  and {len(shown) - _MOST_LISTED} more")
    return (" Name one, as FILE:/path, from:" if best else " It holds:") + "".join(lines)


def _survey(group: Any, path: str) -> list[_Item]:
    return list(_walk(group, path, {group.id}, 0))


def _walk(group: Any, path: str, seen: set[Any], depth: int) -> Iterator[_Item]:
    """Everything under a group, once each however many links lead to it."""
    for key in group:
        if key in _PRIVATE:
            continue
        where = posixpath.join(path, as_path(key))
        try:
            node = group[key]
        except (KeyError, RuntimeError):
            if not (target := _link_target(group, key)):
                raise
            yield _Item(where, None, f"a link to {target}, which cannot be opened", 3)
            continue
        if node.id in seen:
            continue
        seen.add(node.id)
        if is_dataset(node):
            yield _dataset_item(where, node)
        elif is_frame(node, where):
            yield _Item(where, node, f"a DataFrame of {len(titles_of(node))} columns", 3)
        elif is_group(node) and is_sparse(node):
            try:
                description = "{} × {}, sparse".format(*read_layout(node, where).shape)
            except InputError:
                description = "sparse"
            yield _Item(where, node, description, 3)
        elif is_group(node) and depth < _DEEPEST:
            yield from _walk(node, where, seen, depth + 1)


def _dataset_item(path: str, dataset: Any) -> _Item:
    if fault := content_fault(dataset):
        return _Item(path, dataset, fault, 0, dataset.size if fault == COMPLEX else 0)
    shape = shown_shape(dataset)
    rank = 1 if shape == (1, 1) else {2: 3, 1: 2}.get(len(shape), 0)
    description = " × ".join(map(str, shape)) or "a single value"
    return _Item(path, dataset, description, rank, math.prod(shape))


def _link_target(group: Any, key: str | bytes) -> str | None:
    """Where a soft or external link points; None for an ordinary member."""
    import h5py

    link = group.get(key, getlink=True)
    if isinstance(link, h5py.ExternalLink):
        return printable(f"{link.filename}:{as_text(link.path)}")
    return printable(as_text(link.path)) if isinstance(link, h5py.SoftLink) else None
