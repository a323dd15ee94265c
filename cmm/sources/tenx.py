"""10x Genomics' folders: a Matrix Market file of features by cells, and the names of both."""

from __future__ import annotations

import os
import re
from contextlib import ExitStack

from cmm.base.errors import InputError, log
from cmm.sources.labels import read_barcodes, read_features
from cmm.sources.layouts.named import Named
from cmm.sources.market.coordinate import CoordinateSource
from cmm.sources.market.file import MarketFile
from cmm.sources.parts import choose_part
from cmm.sources.source import Request, Source
from cmm.sources.streams import open_stream, reading

_ENDINGS = (".gz", "", ".bz2", ".xz")
#: Archives such as GEO put a sample's name before that of each file.
_MATRIX = re.compile(r"(?!\.)(.*)matrix\.mtx(?:\.gz|\.bz2|\.xz)?")


def read(request: Request) -> Source:
    with reading(request.name):
        files = sorted(os.listdir(request.path))
    found = [match for match in map(_MATRIX.fullmatch, files) if match]
    if not found:
        raise InputError(
            f"{request.name} seems to be a 10x folder, but has no matrix.mtx or matrix.mtx.gz. "
            "Put the matrix beside its names."
        )
    samples = {match[1].rstrip("_.-") or "matrix": match for match in found}
    described = {sample: match[0] for sample, match in samples.items()}
    prefix = samples[choose_part(request, "sample", described, list(samples))][1]

    def path_of(*stems: str) -> str | None:
        names = (prefix + stem + ending for stem in stems for ending in _ENDINGS)
        return next((os.path.join(request.path, name) for name in names if name in files), None)

    with ExitStack() as on_failure:
        path = path_of("matrix.mtx") or ""
        stream = open_stream(path, os.path.join(request.name, os.path.basename(path)))
        on_failure.callback(stream.close)
        file = MarketFile(stream, request.options.runtime.threads)
        if not file.header.indices:
            raise InputError(f"{path} is dense, which 10x never writes. Give that file itself.")
        (rows, cols), features = file.header.shape, path_of("features.tsv", "genes.tsv")
        barcodes = path_of("barcodes.tsv")
        for what, names in (("features", features), ("barcodes", barcodes)):
            if not names:
                log.warning(
                    "%s has no %s%s.tsv: those names are left out.", request.name, prefix, what
                )
        source = _Folder(file, request.options.assume_sorted)
        found_names = (
            read_features(features, rows) if features else None,
            read_barcodes(barcodes, cols) if barcodes else None,
        )
        source.name_by(found_names.__getitem__)
        on_failure.pop_all()
    source.format = f"10x folder, {source.format}"
    return source


class _Folder(CoordinateSource, Named):
    """Its location is that of the matrix file, which is all that a later pass needs."""
