"""Answers from a stored list. What it lacks comes from its recorded inputs, while those last."""

from __future__ import annotations

from contextlib import suppress
from typing import TYPE_CHECKING, Any

import numpy as np

from cmm.base.errors import InputError, log
from cmm.base.runtime import Runtime
from cmm.select.entries import Entries
from cmm.store.listing import Listing

if TYPE_CHECKING:
    from cmm.measures.comparison import Comparison

#: A query off the list takes a pass over the inputs. After so many, a copy of them serves instead.
_PASSES_BEFORE_COPYING = 2


class ListAnswers:
    """It has the methods of a sketch's `Answers`. Indices are in range, flat and int64."""

    def __init__(self, listing: Listing, name: str) -> None:
        self.listing, self.name = listing, name
        self._gone, self._passes = False, 0
        self._snapshot: Comparison | None = None
        #: The last entries that were looked up, since their errors are usually asked for next.
        self._last: tuple[np.ndarray, ...] = ()

    def values(self, rows: np.ndarray, cols: np.ndarray, refit: bool = False) -> np.ndarray:
        return self._entries(rows, cols)[0]

    def errors(self, rows: np.ndarray, cols: np.ndarray, refit: bool = False) -> np.ndarray:
        return self._entries(rows, cols)[1]

    def largest(
        self, k: int | None, delta: float | None, unfiltered: bool, exact: Any, runtime: Runtime
    ) -> Entries:
        """``exact`` is a `Verifier` or None."""
        listing, delta = self.listing, delta or 0.0
        found = _best(listing, k, delta, unfiltered, exact)
        if not found.complete:
            with suppress(InputError):
                if (deeper := self._deeper(k, delta, exact, runtime)) is not listing:
                    found = _best(deeper, k, delta, unfiltered, None)
        if not found.complete:
            log.warning(
                "%s lists the entries above %.3g, so some %s may be missing. %s",
                self.name,
                found.resolution,
                f"of the {k} largest" if k else f"between {delta:.3g} and that",
                "Make its parts with a lower --delta, or with --engine sketch."
                if len(listing.parts) > 1
                else "Ask the inputs themselves, with `cmm pairs` or `cmm topk A B`.",
            )
        return found

    def _entries(self, rows: np.ndarray, cols: np.ndarray) -> tuple[np.ndarray, ...]:
        if self._last and all(map(np.array_equal, self._last, (rows, cols))):
            return self._last[2:]
        values, errors, unlisted = self.listing.look_up(rows, cols)
        if unlisted.any() and not self._gone:
            try:
                values[unlisted], errors[unlisted] = self._computed(rows[unlisted], cols[unlisted])
            except InputError:
                self._gone = True
                log.warning(
                    "%s lists only the entries above %.3g, and its inputs were a pipe, or are gone "
                    "or have changed. So any other entry is given as 0, with that as its error.",
                    self.name,
                    self.listing.floor,
                )
        self._last = rows, cols, values, errors
        return values, errors

    def _computed(self, rows: np.ndarray, cols: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        from cmm.planning.lists.recorded import Recorded

        self._passes += 1
        if self._snapshot is None:
            recorded = Recorded.of(self.name, self.listing)
            if self._passes <= _PASSES_BEFORE_COPYING or len(self.listing.parts) > 1:
                return recorded.verifier(rows, cols)
            self._snapshot = recorded.snapshot()
        return self._snapshot.values_by_index(rows, cols)

    def _deeper(self, k: int | None, delta: float, exact: Any, runtime: Runtime) -> Listing:
        from cmm.planning.lists.making import LEAST_CAPACITY
        from cmm.planning.lists.recorded import Recorded

        listing = self.listing
        if len(listing.values) >= LEAST_CAPACITY * len(listing.parts):
            return listing
        recorded = Recorded(listing, exact) if exact else Recorded.of(self.name, listing, runtime)
        log.info("%s does not reach so low, so its inputs are searched again.", self.name)
        return min(listing, recorded.deeper(k, delta), key=lambda each: each.floor)


def _best(listing: Listing, k: int | None, delta: float, unfiltered: bool, exact: Any) -> Entries:
    from cmm.select.order import ranking

    rows, cols, values, errors = listing.rows, listing.cols, listing.values, listing.errors
    # Only a merge of lists whose inputs were gone has errors that matter.
    doubt = float(errors.max(initial=0)) * (len(listing.parts) > 1)
    if exact:
        count = len(values) if doubt else min(np.count_nonzero(np.abs(values) > delta), k or np.inf)
        rows, cols = rows[: int(count)], cols[: int(count)]
        (values, errors), doubt = exact(rows, cols), 0.0
    real = unfiltered or len(listing.parts) == 1 or np.abs(values) > errors
    kept = np.flatnonzero((np.abs(values) > delta) & real)
    kept = kept[ranking(rows[kept], cols[kept], values[kept])][:k]
    resolution = listing.floor + doubt * (doubt > 2.0**-30 * listing.floor)
    filled = len(kept) == k and abs(values[kept[-1]]) >= resolution * (1 - 2.0**-30)
    # Format 1 listed all but the rounding errors where it could.
    everything = listing.sketch is not None and listing.floor <= listing.sketch.rounding
    complete = bool(filled or resolution <= delta or everything)
    arrays = (array[kept] for array in (rows, cols, values, errors))
    return Entries(*arrays, complete, resolution, engine=listing.engine)  # type: ignore[call-arg, misc]
