"""Whether a dataset's bytes can really be had: its filters, and the other files that it needs.

HDF5 reads raw storage that is cut short as zeros without a word, so that is checked first.
"""

from __future__ import annotations

import math
import os
from contextlib import suppress
from pathlib import Path
from typing import Any

from cmm.base.errors import InputError, ResourceError
from cmm.base.limits import require_memory
from cmm.sources.hdf5.access import as_text, is_dataset
from cmm.sources.hdf5.virtual import sources

#: By the identifiers that The HDF Group has registered; files need not record the name.
_FILTERS = {
    4: "szip",
    305: "LZO",
    307: "bzip2",
    32001: "Blosc",
    32004: "LZ4",
    32008: "bitshuffle",
    32013: "ZFP",
    32015: "Zstandard",
    32017: "SZ",
    32024: "SZ3",
    32026: "Blosc2",
}
#: Virtual datasets that lead back to themselves overflow the library's stack.
_DEEPEST = 8
_BIG_CHUNK = 2**23


def check_storage(dataset: Any, name: str, depth: int = 0) -> tuple[int, ...] | None:
    """Refuse a dataset that would be misread. Returns the chunk that is read whole, if any."""
    if dataset.is_virtual:
        return _check_virtual(dataset, name, depth)
    _check_external(dataset, name)
    if dataset.chunks is None:
        return None
    settings = dataset.id.get_create_plist()
    filters = [settings.get_filter(number) for number in range(settings.get_nfilters())]
    size = math.prod(dataset.chunks) * dataset.id.get_type().get_size()
    if not filters:  # any part of a plain chunk can be read alone
        return dataset.chunks if size <= _BIG_CHUNK else None
    require_memory(size, f"One compressed chunk of {name}", "Make smaller ones with h5repack.")
    for code, _, _, title in filters:
        _check_filter(dataset, code, _FILTERS.get(code) or repr(as_text(title)[:60]), name)
    return dataset.chunks


def written_share(dataset: Any) -> float:
    """How much of a dataset has storage in its file. One that is kept elsewhere counts as whole."""
    if not dataset.size or dataset.is_virtual or dataset.external:
        return 1
    if dataset.chunks is None:
        return float(dataset.id.get_storage_size() > 0)
    counts = (-(-size // step) for size, step in zip(dataset.shape, dataset.chunks, strict=True))
    return dataset.id.get_num_chunks() / math.prod(counts)


def _check_filter(dataset: Any, code: int, title: str, name: str) -> None:
    import h5py

    if h5py.h5z.filter_avail(code):
        return
    with suppress(ImportError):
        import hdf5plugin  # noqa: F401 (importing it registers its filters)
    if not h5py.h5z.filter_avail(code):
        raise ResourceError(
            f"{name}: {dataset.name} needs the HDF5 filter plugin {title} (filter {code}), which "
            "is not installed. `pip install hdf5plugin` provides the common ones; for others, "
            "set HDF5_PLUGIN_PATH."
        )


def anchored(node: Any, name: str) -> Any:
    """The object, made to take its raw files from beside its HDF5 file if they are there.

    The library looks in the working folder, which differs from one run to the next.
    """
    import h5py

    if not (is_dataset(node) and node.external) or os.environ.get("HDF5_EXTFILE_PREFIX"):
        return node
    file, path = node.file, h5py.h5i.get_name(node.id)
    folder = Path(file.filename).parent
    raw_files = [Path(file_name) for file_name, _, _ in node.external]
    if not all((folder / raw).is_file() for raw in raw_files):
        return node
    for raw in raw_files:
        if raw.exists() and not raw.samefile(folder / raw):
            raise InputError(
                f"{name} keeps its values in {str(raw)!r}, and there is one both beside it and in "
                "the working folder. Set HDF5_EXTFILE_PREFIX to the folder that you mean."
            )
    node.id.close()  # the prefix of an open dataset cannot change
    access = h5py.h5p.create(h5py.h5p.DATASET_ACCESS)
    access.set_efile_prefix(os.fsencode(folder))
    return h5py.Dataset(h5py.h5d.open(file.id, path, access))


def _check_external(dataset: Any, name: str) -> None:
    if not dataset.external:
        return
    prefix = os.fsdecode(dataset.id.get_access_plist().get_efile_prefix())
    needed = dataset.size * dataset.id.get_type().get_size()
    for file_name, offset, size in dataset.external:
        path, used = Path(prefix, file_name), min(size, needed)
        if used and not (path.is_file() and path.stat().st_size >= offset + used):
            raise InputError(
                f"{name} keeps its values in the file {str(path)!r}, which is missing or cut "
                "short. Put it beside the HDF5 file, or set HDF5_EXTFILE_PREFIX."
            )
        needed -= used


def _check_virtual(dataset: Any, name: str, depth: int) -> tuple[int, ...] | None:
    if depth == _DEEPEST:
        raise InputError(f"{name} is a virtual dataset that refers to itself. Write it again.")
    chunks = [check_storage(source, name, depth + 1) for source in sources(dataset, name)]
    largest = max(filter(None, chunks), key=math.prod, default=None)
    return largest and ((1,) * dataset.ndim + largest)[-dataset.ndim :]
