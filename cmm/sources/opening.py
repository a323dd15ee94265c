"""From a matrix argument to a Source. Files are told apart by content, never by name."""

from __future__ import annotations

import os
from collections.abc import Hashable, Mapping
from contextlib import ExitStack
from typing import Any

from cmm.base.errors import InputError
from cmm.base.limits import usable_cores
from cmm.sources import kinds
from cmm.sources.scratch import Scratch
from cmm.sources.source import Source
from cmm.sources.streams import Stream, display_name, open_stream


def split_argument(text: str) -> tuple[str, str | None]:
    """The file, and the path inside it, of ``FILE:/inside``. An existing file's name is whole."""
    if os.path.lexists(text):
        return text, None
    colons = [at for at, character in enumerate(text) if character == ":" and at]
    for at in reversed(colons):
        if text[:at] == "-" or (os.path.exists(text[:at]) and not os.path.isdir(text[:at])):
            return text[:at], "/" + text[at + 1 :].lstrip("/")
    path, colon, inside = text.partition(":/")
    return (path, "/" + inside) if colon and not inside.startswith("/") else (text, None)


def open_source(matrix: Any, name: str, assume_sorted: bool = False) -> Source:
    """Open a path, ``-``, ``FILE:/inside`` or an object. Messages call an object ``name``."""
    return open_sources({name: matrix}, assume_sorted)[name]


def open_sources(
    matrices: Mapping[str, Any], assume_sorted: bool = False, threads: int | None = None
) -> dict[str, Source]:
    """Open several matrices. A file, pipe or object that is given twice has one Source.

    Text is parsed on up to ``threads`` threads: by default, one for each core.
    """
    threads = threads or usable_cores()
    arguments = {
        name: os.fsdecode(matrix)
        for name, matrix in matrices.items()
        if isinstance(matrix, str | os.PathLike)
    }
    places = {name: split_argument(text) for name, text in arguments.items()}
    files = {name: _identity(path) for name, (path, _) in places.items()}
    streams: dict[Hashable, Stream] = {}
    opened: dict[Hashable, Source] = {}
    sources = {}
    with ExitStack() as on_failure:
        # Every pipe is connected before any is read: one program may be writing to them all.
        for name, (path, _) in places.items():
            if files[name] in streams:
                streams[files[name]].keep()
                continue
            kinds.check_path(path)
            streams[files[name]] = open_stream(path, display_name(path), spool=not assume_sorted)
            on_failure.callback(streams[files[name]].close)
        for name, matrix in matrices.items():
            key = (files[name], places[name][1]) if name in files else id(matrix)
            if key not in opened:
                if name in files:
                    stream, inside = streams[files[name]], places[name][1]
                    opened[key] = _open_file(
                        stream, inside, display_name(arguments[name]), assume_sorted, threads
                    )
                else:
                    from cmm.sources.arrays import open_object

                    opened[key] = open_object(matrix, name)
                on_failure.callback(opened[key].close)
            sources[name] = opened[key]
        on_failure.pop_all()
    return sources


def reopen(location: str, name: str, threads: int) -> Source:
    """Open a `Source.location` in another process, under the name that the user knows it by."""
    path, inside = split_argument(location)
    return _open_file(open_stream(path, name), inside, name, False, threads)


def _identity(path: str) -> Hashable:
    """The same for all names of one file or pipe."""
    try:
        status = os.fstat(0) if path == "-" else os.stat(path)
    except (OSError, ValueError):
        return path
    return status.st_dev, status.st_ino


def _open_file(
    stream: Stream, inside: str | None, name: str, assume_sorted: bool, threads: int
) -> Source:
    reader, compressions = stream.open()
    kind = kinds.identify(reader.read(kinds.HEAD_BYTES), stream.name)
    if inside is not None and kind != "HDF5":
        raise InputError(
            f"{name}: only an HDF5 file has matrices inside it, and {stream.name} is not one. "
            f"Leave out ':{inside}'."
        )
    if kind == "text":
        from cmm.sources.market import open_market

        return open_market(stream, assume_sorted, threads)
    if stream.path and not compressions:
        return _open_binary(kind, stream.path, inside, name)
    # These formats are read out of order, so they need a plain file.
    stream.begin_pass()
    with Scratch(f"a copy of {stream.name}") as copy:
        reader = stream.open()[0]
        while data := reader.read(2**20):
            copy.append(data)
        with copy.named() as path:
            source = _open_binary(kind, path, inside, name)
    source.location = stream.path and stream.path + (f":{inside}" if inside else "")
    source.format = ", ".join([source.format, *compressions])
    return source


def _open_binary(kind: str, path: str, inside: str | None, name: str) -> Source:
    if kind == "HDF5":
        from cmm.sources.hdf5 import open_hdf5

        return open_hdf5(path, inside, name)
    from cmm.sources.npy import open_npy, open_npz

    return open_npy(path, name) if kind == "npy" else open_npz(path, name)
