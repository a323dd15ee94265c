"""From a matrix argument to a Source. Files are told apart by content, never by name."""

from __future__ import annotations

import os
from collections.abc import Hashable, Mapping
from contextlib import ExitStack
from dataclasses import replace
from typing import Any

from cmm.base.errors import InputError
from cmm.base.reading import ReadOptions
from cmm.base.wording import verbatim_path
from cmm.sources import kinds
from cmm.sources.missing import with_missing
from cmm.sources.registry import Format, format_of_file, format_of_folder
from cmm.sources.scratch import Scratch
from cmm.sources.source import Request, Source
from cmm.sources.streams import Stream, display_name, open_stream


def split_argument(text: str) -> tuple[str, str | None]:
    """The file, and the path inside it, of ``FILE:/inside``. An existing file's name is whole."""
    verbatim_path(text)
    if os.path.lexists(text):
        return text, None
    colons = [at for at, character in enumerate(text) if character == ":" and at]
    for at in reversed(colons):
        path = text[:at]
        if path == "-" or (format_of_folder(path) if os.path.isdir(path) else os.path.exists(path)):
            return path, "/" + text[at + 1 :].lstrip("/")
    path, colon, inside = text.partition(":/")
    return (path, "/" + inside) if colon and not inside.startswith("/") else (text, None)


def open_source(matrix: Any, name: str, options: ReadOptions | None = None) -> Source:
    """Open a path, ``-``, ``FILE:/inside`` or an object. Messages call an object ``name``."""
    return open_sources({name: matrix}, options)[name]


def open_sources(
    matrices: Mapping[str, Any], options: ReadOptions | None = None
) -> dict[str, Source]:
    """Open several matrices. A file, pipe or object that is given twice has one Source."""
    options = options or ReadOptions()
    arguments = {
        name: os.fsdecode(matrix)
        for name, matrix in matrices.items()
        if isinstance(matrix, str | os.PathLike)
    }
    places = {name: split_argument(text) for name, text in arguments.items()}
    files = {name: _identity(path) for name, (path, _) in places.items()}
    keys = {
        name: (files[name], places[name][1]) if name in files else id(matrix)
        for name, matrix in matrices.items()
    }
    options = replace(options, several=len(set(keys.values())) > 1)
    streams: dict[Hashable, Stream | None] = {}
    opened: dict[Hashable, Source] = {}
    sources = {}
    with ExitStack() as on_failure:
        # Every pipe is connected before any is read: one program may be writing to them all.
        for name, (path, _) in places.items():
            if stream := streams.get(files[name]):
                stream.keep()
                continue
            stream = streams[files[name]] = _connect(path, display_name(path), options)
            if stream:
                on_failure.callback(stream.close)
        for name, matrix in matrices.items():
            if (key := keys[name]) not in opened:
                if name in files:
                    shown = display_name(arguments[name])
                    source = _open_path(*places[name], streams[files[name]], shown, options)
                else:
                    from cmm.sources.arrays import open_object

                    source = open_object(matrix, name, options)
                on_failure.callback(source.close)
                opened[key] = with_missing(source, options.missing_numbers)
            sources[name] = opened[key]
        if options.skip_columns and not any(source.left_out for source in opened.values()):
            names = " or ".join(source.name for source in opened.values())
            raise InputError(
                f"{names} is no table with a column that --skip-columns names. Check the names, "
                "or leave out that option."
            )
        on_failure.pop_all()
    return sources


def reopen(location: str, name: str, options: ReadOptions) -> Source:
    """Open a `Source.location` in another process, under the name that the user knows it by."""
    path, inside = split_argument(location)
    source = _open_path(path, inside, _connect(path, name, options), name, options)
    return with_missing(source, options.missing_numbers)


def _identity(path: str) -> Hashable:
    """The same for all names of one file or pipe."""
    try:
        status = os.fstat(0) if path == "-" else os.stat(path)
    except (OSError, ValueError):
        return path
    return status.st_dev, status.st_ino


def _connect(path: str, name: str, options: ReadOptions) -> Stream | None:
    """The bytes of a file or a pipe. A folder has none."""
    kinds.check_path(path)
    if path != "-" and os.path.isdir(path):
        return None
    return open_stream(path, name, spool=not options.assume_sorted)


def _open_path(
    path: str, inside: str | None, stream: Stream | None, name: str, options: ReadOptions
) -> Source:
    kind = _format_of(path, stream)
    part = inside and inside[1:]
    if part is not None and not kind.has_parts:
        raise InputError(
            f"{name}: only an HDF5 file has matrices inside it that can be named, as do Excel, "
            f"Parquet, Zarr and safetensors files. Give {display_name(path)} alone, or save that "
            "part as a file of its own."
        )
    if stream is None:
        return kind.open(Request(name, os.path.realpath(path), part, options))
    if kind.streams:
        return kind.open(Request(name, stream.path or "", part, options, stream))
    reader, compressions = stream.open()
    if stream.path and not compressions:
        return kind.open(Request(name, stream.path, part, options))
    stream.begin_pass()
    with Scratch(f"a copy of {stream.name}") as copy:
        while data := reader.read(2**20):
            copy.append(data)
        with copy.named() as plain:
            source = kind.open(Request(name, plain, part, options))
    source.location = stream.path and stream.path + (f":{inside}" if inside else "")
    source.format = ", ".join([source.format, *compressions])
    return source


def _format_of(path: str, stream: Stream | None) -> Format:
    if stream:
        return format_of_file(stream.open()[0].read(kinds.HEAD_BYTES), stream.name)
    if kind := format_of_folder(path):
        return kind
    raise kinds.folder_refusal(path)
