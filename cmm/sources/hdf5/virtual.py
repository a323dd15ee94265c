"""The sources of a virtual dataset.

HDF5 reads one that it cannot open, for whatever reason, as fill values without a word. So each is
first opened here, from the same place and in the same way.
"""

from __future__ import annotations

import os
from collections.abc import Iterator
from contextlib import ExitStack, suppress
from pathlib import Path
from typing import Any

import numpy as np

from cmm.base.errors import InputError, log
from cmm.sources.hdf5.access import is_dataset
from cmm.sources.hdf5.packing import Packing, stored_type
from cmm.sources.layouts.values import one_line


def sources(dataset: Any, name: str) -> Iterator[Any]:
    """Each source dataset in turn, once it is known to be there in full.

    After the caller has seen one, the library is made to open it too. It then holds it open, so
    a file that is moved later does no harm, and running out of descriptors shows in the next.
    """
    settings = dataset.id.get_create_plist()
    mappings: dict[tuple[str, str], list[int]] = {}
    for number in range(settings.get_virtual_count()):
        names = settings.get_virtual_filename(number), settings.get_virtual_dsetname(number)
        mappings.setdefault(names, []).append(number)
    for (file_name, path), numbers in mappings.items():
        place = f"{name} is a virtual dataset, and its source {file_name + ':' + path!r}"
        if "%b" in (file_name + path).replace("%%", ""):
            raise InputError(
                f"{place} is a pattern of names, so a missing one cannot be noticed. "
                "Copy it into an ordinary dataset."
            )
        with ExitStack() as stack:
            file = dataset.file
            if file_name != ".":
                file = _open_source(dataset, file_name.replace("%%", "%"), place)
                stack.callback(file.close)
            source = file.get(path.replace("%%", "%"))
            if not is_dataset(source) or not _covers(source, settings, numbers):
                raise InputError(f"{place} is missing or too small. Put it in place.")
            if not Packing(dataset, name).includes(Packing(source, name)):
                raise InputError(
                    f"{place} is packed or marks missing values. Give the virtual one the same "
                    "attributes and fill value."
                )
            yield source
        _touch(dataset, settings.get_virtual_vspace(numbers[0]))
    with suppress(RuntimeError, ValueError):  # an unlimited selection cannot be counted
        spaces = map(settings.get_virtual_vspace, range(settings.get_virtual_count()))
        if sum(space.get_select_npoints() for space in spaces) < dataset.size:
            log.info("%s: part has no source, and reads as the fill value.", name)


def _touch(dataset: Any, selection: Any) -> None:
    import h5py

    try:
        bounds = selection.get_select_bounds()
    except (RuntimeError, ValueError):  # unlimited: opened already, to learn the shape
        return
    if bounds and all(at < size for at, size in zip(bounds[0], dataset.shape, strict=True)):
        space = dataset.id.get_space()
        space.select_hyperslab(bounds[0], (1,) * dataset.ndim)
        dataset.id.read(h5py.h5s.create_simple((1,)), space, np.zeros(1, stored_type(dataset)))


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
    import h5py

    path, home = Path(file_name), Path(dataset.file.filename)
    prefixes = os.environ.get("HDF5_VDS_PREFIX", "").split(os.pathsep)
    prefixes.append(os.fsdecode(dataset.id.get_access_plist().get_virtual_prefix()))
    folders = [*map(Path, filter(None, prefixes)), home.parent, Path(), home.resolve().parent]
    tries = [folder / (path.name if path.is_absolute() else path) for folder in folders]
    for candidate in filter(Path.is_file, [path, *tries] if path.is_absolute() else tries):
        parent = dataset.file.id
        try:
            way = parent.get_intent(), parent.get_access_plist()
            return h5py.File(h5py.h5f.open(os.fsencode(candidate), *way))
        except OSError as error:
            raise InputError(
                f"{place} cannot be opened: {one_line(error)}. It must be sound, not open for "
                "writing elsewhere, and within the limit on open files (ulimit -n)."
            ) from None
    raise InputError(f"{place} is missing. Put that file in place, or set HDF5_VDS_PREFIX.")
