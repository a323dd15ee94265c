"""Whether a dataset's bytes can really be had: its filters, and the other files that it needs.

HDF5 reads a virtual dataset whose source is missing, or raw storage that is cut short, as fill
values without a word. So these are checked first.
"""

from __future__ import annotations

import math
import os
from contextlib import suppress
from pathlib import Path
from typing import Any

from cmm.base.errors import InputError, ResourceError
from cmm.base.limits import require_memory
from cmm.sources.hdf5.access import as_text, is_dataset, open_file
from cmm.sources.hdf5.packing import Packing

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
                "short. HDF5 looks for it in the working folder, or under HDF5_EXTFILE_PREFIX."
            )
        needed -= used


def _check_virtual(dataset: Any, name: str, depth: int) -> tuple[int, ...] | None:
    if depth == _DEEPEST:
        raise InputError(f"{name} is a virtual dataset that refers to itself. Write it again.")
    settings = dataset.id.get_create_plist()
    sources: dict[tuple[str, str], list[int]] = {}
    for number in range(settings.get_virtual_count()):
        names = settings.get_virtual_filename(number), settings.get_virtual_dsetname(number)
        sources.setdefault(names, []).append(number)
    chunks = []
    for (file_name, path), numbers in sources.items():
        place = f"{name} is a virtual dataset, and its source {file_name + ':' + path!r}"
        if "%b" in (file_name + path).replace("%%", ""):
            raise InputError(
                f"{place} is a pattern of names, so a missing one cannot be noticed. "
                "Copy it into an ordinary dataset."
            )
        file = dataset.file if file_name == "." else _open_source(dataset, file_name, place)
        try:
            source = file.get(path.replace("%%", "%"))
            if not is_dataset(source) or not _covers(source, settings, numbers):
                raise InputError(f"{place} is missing or too small. Put it in place.")
            if Packing(source, name).scales and not Packing(dataset, name).scales:
                raise InputError(f"{place} is packed. Give the virtual one its attributes too.")
            chunks.append(check_storage(source, name, depth + 1))
        finally:
            if file_name != ".":
                file.close()
    largest = max(filter(None, chunks), key=math.prod, default=None)
    return largest and ((1,) * dataset.ndim + largest)[-dataset.ndim :]


def _covers(source: Any, settings: Any, numbers: list[int]) -> bool:
    """Whether the source is as large as these mappings expect."""
    import h5py

    for number in numbers:
        selection = settings.get_virtual_srcspace(number)
        # An unlimited selection has no bounds: it takes whatever is there.
        with suppress(RuntimeError, ValueError):
            if selection.get_select_type() == h5py.h5s.SEL_ALL:
                if settings.get_virtual_vspace(number).get_select_npoints() != source.size:
                    return False
            elif bounds := selection.get_select_bounds():
                ends = zip(bounds[1], source.shape, strict=False)
                if any(size <= last < 2**62 for last, size in ends):
                    return False
    return True


def _open_source(dataset: Any, file_name: str, place: str) -> Any:
    """Open a virtual dataset's source file, looking where the library looks, in its order."""
    path, home = Path(file_name.replace("%%", "%")), Path(dataset.file.filename)
    prefixes = os.environ.get("HDF5_VDS_PREFIX", "").split(os.pathsep)
    prefixes.append(os.fsdecode(dataset.id.get_access_plist().get_virtual_prefix()))
    folders = [*map(Path, filter(None, prefixes)), home.parent, Path(), home.resolve().parent]
    tries = [folder / (path.name if path.is_absolute() else path) for folder in folders]
    for candidate in [path, *tries] if path.is_absolute() else tries:
        if candidate.is_file():
            return open_file(candidate, place)
    raise InputError(f"{place} is missing. Put that file in place, or set HDF5_VDS_PREFIX.")
