"""Matrices that the caller holds as Python objects. They are read in place and never changed."""

from __future__ import annotations

import numbers
import sys
from collections.abc import Callable, Iterator
from decimal import Decimal
from typing import Any

import numpy as np

from cmm.base.errors import InputError
from cmm.base.reading import ReadOptions
from cmm.sources.layouts.named import Named
from cmm.sources.layouts.values import Floats, matrix_shape, place_of
from cmm.sources.layouts.vectors import Vector
from cmm.sources.source import Source, Strip


def open_object(matrix: Any, name: str, options: ReadOptions | None = None) -> Source:
    """Open an array, a SciPy sparse matrix, a pandas, AnnData or h5py object, or anything that
    NumPy can convert.
    """
    if isinstance(matrix, Source):
        return matrix
    # An object of a library's type can exist only once the library is imported.
    if (h5py := sys.modules.get("h5py")) and isinstance(matrix, h5py.HLObject):
        from cmm.sources.hdf5 import open_h5py

        return open_h5py(matrix, name, options)
    if (pandas := sys.modules.get("pandas")) and isinstance(
        matrix, pandas.DataFrame | pandas.Series
    ):
        return _open_frame(pandas.DataFrame(matrix), name, options or ReadOptions())
    if (anndata := sys.modules.get("anndata")) and isinstance(
        matrix, anndata.AnnData | anndata.Raw
    ):
        return _open_anndata(matrix, name)
    if anndata and isinstance(getattr(matrix, "group", None), sys.modules["h5py"].Group):
        return open_object(matrix.group, name)  # a sparse matrix that AnnData left on disk
    if (sparse := sys.modules.get("scipy.sparse")) and sparse.issparse(matrix):
        return _open_scipy(matrix, name)
    array = _as_array(matrix, name)
    # Lists of big integers, and tables whose columns differ in type, come out as objects.
    return ArraySource(
        array, name, _type_of_objects(array, name) if array.dtype == object else None
    )


def _open_frame(frame: Any, name: str, options: ReadOptions) -> Source:
    from cmm.sources.frames import unpack

    parts = unpack(frame, name, options)
    source = open_object(parts.values, name)
    assert isinstance(source, Named)
    source.name_by(parts.labels)
    parts.roles.tell(source)
    source.format, source.integer, source.numbered = "DataFrame", parts.integer, (True, True)
    return source


def _open_anndata(data: Any, name: str) -> Source:
    from cmm.sources.frames import labels_of

    if (values := data.X) is None:
        layers = ", ".join(map(repr, getattr(data, "layers", ()))) or "none"
        raise InputError(
            f"{name} is AnnData without a main matrix X. Give a layer, as {name}.to_df(layer); it "
            f"has {layers}."
        )
    source, names = open_object(values, name), (data.obs_names, data.var_names)
    if isinstance(source, Named):
        source.name_by(lambda axis: labels_of(names[axis]))
    if not source.location:
        source.format = f"AnnData, {source.format}"
    return source


class ArraySource(Named):
    """A NumPy array. Native floats go out as views; anything else is converted strip by strip."""

    format = "array in memory"
    dense = True

    def __init__(self, array: np.ndarray, name: str, stored: np.dtype | None = None) -> None:
        """``stored`` is the type that an array of Python numbers counts as."""
        self.name = name
        self._floats = Floats(array.dtype if stored is None else stored, name)
        self.dtype, self.integer = self._floats.dtype, self._floats.integer
        self.shape = matrix_shape(array.shape, name)
        self.entries = array.size
        self._array = array.view().reshape(self.shape)
        self._array.flags.writeable = False  # of this view alone

    def strips(self, axis: int, span: range, memory: int, strip_bytes: int) -> Iterator[Strip]:
        array = self._array if axis else self._array.T
        width = max(strip_bytes // max(len(array) * self.dtype.itemsize, 1), 1)
        for start in range(span.start, span.stop, width):
            stop = min(start + width, span.stop)
            block = self._floats(array[:, start:stop])
            if min(block.strides) != block.itemsize:
                block = block.copy("K")
            yield Strip(np.arange(start, stop), block)

    def array(self, axis: int) -> np.ndarray | None:
        usable = self._array.dtype == self.dtype and self._array.flags.aligned
        return (self._array.T if axis else self._array) if usable else None

    def seeker(self, axis: int) -> Callable[[int, int], np.ndarray] | None:
        array = self._array.T if axis else self._array
        return lambda start, stop: self._floats(array[start:stop])


def _as_array(matrix: Any, name: str) -> np.ndarray:
    kind = type(matrix).__name__
    masked = sys.modules.get("numpy.ma")
    try:
        if masked and isinstance(matrix, list | tuple) and any(map(masked.isMA, matrix)):
            matrix = masked.array(matrix)
        array = np.asanyarray(matrix)
    except (ValueError, TypeError, RuntimeError) as error:
        raise InputError(f"{name} (a {kind}) cannot be made a NumPy array: {error}") from None
    if array.dtype == object and not array.ndim:
        raise InputError(
            f"{name} is a {kind}, not a matrix. Give an array, a SciPy sparse matrix, a DataFrame, "
            "an AnnData object, an h5py dataset or a path."
        )
    matrix_shape(array.shape, name)
    if masked and not array.dtype.names and masked.is_masked(array):
        place = place_of(masked.getmaskarray(array))
        raise InputError(
            f"{name} has a masked value at {place}. Fill it in with .filled(), "
            "or for `cmm pairs` give --missing pairwise."
        )
    return np.asarray(array)


def _type_of_objects(array: np.ndarray, name: str) -> np.dtype:
    kinds = set(map(type, array.flat))
    if wrong := {kind for kind in kinds if not issubclass(kind, numbers.Real | Decimal | np.bool_)}:
        faulty = np.reshape([type(item) in wrong for item in array.flat], array.shape)
        raise InputError(
            f"{name} holds {array[faulty][0]!r:.60} at {place_of(faulty)}, which is not a real "
            "number. Fill in or drop missing values and text first."
        )
    whole = all(issubclass(kind, numbers.Integral | np.bool_) for kind in kinds)
    return np.dtype(np.int64 if whole else np.float64)


def _open_scipy(matrix: Any, name: str) -> Source:
    from cmm.sources.layouts.scipy_formats import open_parts

    matrix_shape(matrix.shape, name)
    if matrix.format in ("lil", "dok"):  # Python lists and dictionaries, not arrays
        matrix = matrix.tocoo()
    source = open_parts(_Attributes(matrix), matrix.format, matrix.shape, name)
    source.format = "sparse matrix in memory"
    return source


class _Attributes:
    """The `Parts` of a SciPy matrix in memory. Its flags on order and repeats are not trusted."""

    def __init__(self, matrix: Any) -> None:
        self._matrix = matrix

    def vector(self, key: str) -> Vector:
        return Vector.of(key, getattr(self._matrix, key))

    def shape(self, key: str) -> tuple[int, ...]:
        return getattr(self._matrix, key).shape

    def coordinates(self) -> list[Vector]:
        return list(map(Vector.of, ("row", "col"), self._matrix.coords))

    def close(self) -> None:
        pass
