"""The `Sketch` value: query it, search it, store it, and combine it with others."""

from __future__ import annotations

import os
from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import replace
from functools import cached_property
from typing import TYPE_CHECKING, Any, Unpack

import numpy as np

from cmm.api.sized import Sized
from cmm.base.atomic import check_output
from cmm.base.errors import InputError, UsageError, log
from cmm.base.names import Names
from cmm.base.options import Path, Resources, check_names, magnitude, runtime_of, whole
from cmm.engines.sketch.answers import Answers
from cmm.passes.origin import missing_shards
from cmm.planning.lists.answers import ListAnswers
from cmm.select.entries import Entries
from cmm.store import artifact, container
from cmm.store.contents import Contents
from cmm.store.listing import Listing

if TYPE_CHECKING:
    from numpy.typing import ArrayLike

#: The readings gathered at a time.
_READINGS = 2**18
#: The entries that a list computes in one pass over its inputs.
_COMPUTED = 2**22


class Sketch(Sized):
    """A small summary of a large matrix. It never changes.

    Get one from `sketch`, `covariance`, `merge` or `load`. ``s + t`` and ``s - t`` are `merge`.
    Made with ``delta`` alone, it may instead hold a list of the entries above that, and computes
    any other from its inputs.
    """

    def __init__(self, _contents: Contents | Listing, _name: str = "the sketch") -> None:
        self._contents, self._design, self._name = _contents, _contents.design, _name
        #: A list has no table, unless it is of format 1.
        self._tabled = _contents.sketch if isinstance(_contents, Listing) else _contents
        for array in self._tabled.sums.values() if self._tabled else ():
            array.flags.writeable = False

    @property
    def table(self) -> np.ndarray:
        """The read-only float64 table, of shape (depth, buckets). A list's is empty."""
        return self._tabled.sums["table"] if self._tabled else np.broadcast_to(0.0, (0, 0))

    @property
    def row_labels(self) -> tuple[str, ...] | None:
        """The names of the rows, if there are any."""
        return self._contents.labels[0]

    @property
    def col_labels(self) -> tuple[str, ...] | None:
        """The names of the columns, if there are any."""
        return self._contents.labels[1]

    def query(self, rows: ArrayLike, cols: ArrayLike, *, refit: bool = False) -> Any:
        """Estimate the entries at 0-based ``rows`` and ``cols``, which broadcast.

        A string is a name, even ``"7"``; one that is unknown or repeated raises `InputError`.

        Each is the median of its ``depth`` readings, plus the low-rank part. With ``refit`` they
        are the values that `topk` gives, which costs one search at first use. Two scalars give a
        float. `errors` says how far off they may be.
        """
        return self._at(rows, cols, self._answers.values, refit)

    def errors(self, rows: ArrayLike, cols: ArrayLike, *, refit: bool = False) -> Any:
        """The half-width of a 95% interval around each value of `query`."""
        return self._at(rows, cols, self._answers.errors, refit)

    def topk(
        self,
        k: int | None = None,
        delta: float | None = None,
        *,
        verify: bool = False,
        moved: Mapping[Path, Path] | None = None,
        unfiltered: bool = False,
        **resources: Unpack[Resources],
    ) -> Entries:
        """At most ``k`` entries of magnitude above ``delta``, largest first; with neither, ten.

        Only entries that can be told from noise are returned, unless ``unfiltered``. If some that
        were asked for may be missing, ``complete`` is False and a warning is logged. ``verify``
        reads the inputs once more for exact values; ``moved`` maps their old paths to new ones.
        A covariance lists each pair once, and not its diagonal.
        """
        check_names(resources, Resources)
        delta = None if delta is None else magnitude("delta", delta, zero=True)
        k = whole("k", k, 1) if k is not None else 10 if delta is None else None
        if moved and not verify:
            raise UsageError("--moved only says where a verification reads. Add --verify.")
        exact = None
        if verify:
            from cmm.engines.sketch.verify import Verifier

            exact = Verifier(self._name, self._contents, moved or {}, resources)
        found = self._answers.largest(k, delta, unfiltered, exact, runtime_of(resources))
        return replace(
            found, shape=self.shape, row_labels=self.row_labels, col_labels=self.col_labels
        )

    def save(self, path: Path) -> None:
        """Write the sketch under exactly this name. A failure leaves an earlier file whole."""
        from cmm.sources.opening import split_argument

        locations = (each.location for part in self._contents.parts for each in part.operands)
        check_output(path, [split_argument(location)[0] for location in locations if location])
        artifact.save(self._contents, path)

    def __add__(self, other: Sketch) -> Sketch:
        return merge([self, other]) if isinstance(other, Sketch) else NotImplemented

    def __sub__(self, other: Sketch) -> Sketch:
        return merge([self], subtract=[other]) if isinstance(other, Sketch) else NotImplemented

    def __reduce__(self) -> tuple[Any, ...]:
        return Sketch, (self._contents.detached(), self._name)

    @cached_property
    def _answers(self) -> Answers | ListAnswers:
        self._warn_if_partial()
        if isinstance(self._contents, Listing):
            return ListAnswers(self._contents, self._name)
        return Answers(self._contents)

    def _warn_if_partial(self) -> None:
        if missing := missing_shards(self._contents.parts):
            log.warning(
                "%s is partial: it lacks %s. It answers for its own share only; merge the rest in.",
                self._name,
                ", and ".join(missing),
            )

    def _at(self, rows: ArrayLike, cols: ArrayLike, read: Callable[..., Any], refit: bool) -> Any:
        sides = self._indices(rows, 0), self._indices(cols, 1)
        try:
            i, j = np.broadcast_arrays(*sides)
        except ValueError:
            raise UsageError(
                f"rows of shape {sides[0].shape} and cols of shape {sides[1].shape} do not "
                "broadcast. Give one row for each column, or rows[:, None] for a block."
            ) from None
        out = np.empty(i.size)
        step = _READINGS // max(self.depth + self.deflate // 8, 1) + 1
        if isinstance(self._contents, Listing):
            step = _COMPUTED
        for start in range(0, i.size, step):
            piece = slice(start, start + step)
            out[piece] = read(i.flat[piece], j.flat[piece], refit)
        return out.reshape(i.shape) if i.ndim else float(out[0])

    def _indices(self, index: ArrayLike, side: int) -> np.ndarray:
        array, count, noun = np.asarray(index), self.shape[side], ("row", "column")[side]
        if array.dtype.kind in "OSTU" and self._contents.labels[side]:
            # As objects, the integers of a mixed list stay integers.
            items = [self._position(item, side) for item in np.asarray(index, object).flat]
            array = np.reshape(items, array.shape)
        if array.size and array.dtype.kind not in "iu":
            lack = f" The {noun}s of {self._name} have no names." * (array.dtype.kind in "STU")
            raise UsageError(f"{noun} indices must be integers, not {array.dtype}.{lack}")
        for extreme in (array.min(), array.max()) if array.size else ():
            if not 0 <= extreme < count:
                raise InputError(
                    f"{noun} index {extreme} is out of range: {self._name} has {count} {noun}s, "
                    "and in Python they count from 0."
                )
        return array.astype(np.int64, copy=False)

    def _position(self, item: Any, side: int) -> Any:
        if isinstance(item, bytes):
            item = item.decode(errors="replace")
        return self._names[side].position(str(item)) if isinstance(item, str) else item

    @cached_property
    def _names(self) -> tuple[Names, Names]:
        rows, cols = self._contents.labels
        return Names(rows, "row", self._name), Names(cols, "column", self._name)


def load(path: Path) -> Sketch:
    """Open a stored sketch. A truncated, altered, foreign or newer file raises `InputError`."""
    with container.read(path, "sketch") as stored:
        return Sketch(artifact.decode(stored), os.fspath(path))


def merge(
    sketches: Iterable[Sketch | Path],
    *,
    subtract: Iterable[Sketch | Path] | Sketch | Path = (),
    threads: int | None = None,
    memory: int | str | None = None,
) -> Sketch:
    """The sum of some sketches or sketch files, less the sum of those in ``subtract``.

    Sketches of products add. Sketches of covariances pool into the covariance of all their
    samples. All must have the same shape, sizes and seed. Files are loaded one at a time.
    """
    from cmm.planning.lists.merging import combine

    added, subtracted = _listed(sketches), _listed(subtract)
    if not added:
        raise UsageError("there is nothing to merge. Give at least one sketch.")
    runtime = runtime_of({"threads": threads, "memory": memory})
    contents = combine(_named(added, 1), _named(subtracted, len(added) + 1), runtime)
    Sketch(contents, "the merged sketch")._warn_if_partial()
    return Sketch(contents)


def _listed(sketches: Any) -> list[Sketch | Path]:
    return [sketches] if isinstance(sketches, Sketch | str | os.PathLike) else list(sketches)


def _named(sketches: list[Sketch | Path], first: int) -> Iterator[tuple[str, Contents | Listing]]:
    for number, each in enumerate(sketches, first):
        sketch = each if isinstance(each, Sketch) else load(each)
        unnamed = sketch._name == "the sketch"
        yield f"sketch {number}" if unnamed else sketch._name, sketch._contents
