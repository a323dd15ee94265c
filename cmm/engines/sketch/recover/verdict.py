"""Whether an answer is complete, what it resolves, and what a better sketch would take."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from cmm.base.limits import MAX_BUCKETS
from cmm.engines.sketch.recover import budget
from cmm.engines.sketch.recover.ambiguity import Chances
from cmm.engines.sketch.recover.estimator import entries_of
from cmm.engines.sketch.recover.listing import Listing, Test, all_entries
from cmm.engines.sketch.recover.refit import Fit
from cmm.engines.sketch.recover.request import Request
from cmm.engines.sketch.recover.tails import at_least

#: The expected number of missed entries that a complete answer allows.
_EXPECTED_MISSES = 0.02


class Verdict(NamedTuple):
    """The last fields of `Found`."""

    complete: bool
    resolution: float
    buckets_needed: int | None = None
    obstacle: str = "noise"


def judge(
    test: Test,
    listing: Listing,
    reach: float,
    sizes: np.ndarray,
    request: Request,
    wanted: float,
    doubt: float = 0.0,
) -> Verdict:
    """The verdict if all that tests above ``reach`` was found, but for entries under ``doubt``.

    ``sizes`` has the magnitude of each listed entry that is known to be true, and 0 for others.
    """
    fit = test.fit
    cells = fit.noise.cells
    hidden = max(_cancelled(fit, listing.keys[sizes > 0], sizes[sizes > 0]), doubt)
    if cells.clean and reach <= cells.floor and not hidden:
        return Verdict(request.tolerates(cells.floor, wanted), cells.floor, None, "rounding")

    def resolution_at(chance: float) -> float:
        return max(reach + test.margin(chance).worst, listing.sure_from(chance), hidden)

    # The more entries there are just above the resolution, the surer each must be.
    resolution = resolution_at(budget.MISS_CHANCE)
    close = np.count_nonzero((sizes > resolution) & (sizes < 1.1 * resolution))
    if close * budget.MISS_CHANCE > _EXPECTED_MISSES:
        resolution = resolution_at(_EXPECTED_MISSES / close)
    resolution = max(resolution, _unexplained(fit, listing, sizes, resolution))
    if wanted >= resolution:
        return Verdict(True, resolution)
    if listing.cut_short:
        return Verdict(False, resolution, None, "resources")
    if wanted <= cells.floor:
        rounding = wanted > 0 or resolution <= 4 * cells.floor
        return Verdict(False, resolution, None, "rounding" if rounding else "noise")
    return Verdict(False, resolution, _buckets_for(fit, resolution / wanted))


def _buckets_for(fit: Fit, gain: float) -> int | None:
    """The buckets that resolve entries ``gain`` times smaller, if any do."""
    residual, cells = fit.residual, fit.noise.cells
    if residual.readings == 1:
        return None
    # Noise falls with the root of the buckets, and doubling them suits every layout.
    enough = residual.hashes.buckets * min(1.05 * gain, 2.0**32) ** 2
    enough = budget.with_own_share(residual.readings, enough, residual.hashed)
    doublings = math.ceil(math.log2(enough / residual.hashes.buckets))
    if (empty := 1 - float(cells.share_above(cells.floor))) > 0.05 and not residual.low_rank:
        # The product is sparse, and needs only room for its entries. Equal ones cancel in cells.
        count = len(fit.support.keys) - 2 * math.log(empty) * residual.hashes.buckets
        located = residual.locator is not None
        room = budget.least_buckets(count, residual.readings, residual.entries, located)
        growth = room / residual.hashes.buckets
        if residual.hashes.tiles == 1 or growth > 2:  # or a few full lines may be to blame
            doublings = min(doublings, max(math.ceil(math.log2(growth)), 1))
    buckets = residual.hashes.buckets << doublings
    return buckets if buckets <= MAX_BUCKETS else None


def _cancelled(fit: Fit, keys: np.ndarray, sizes: np.ndarray) -> float:
    """How large entries might be that cancel in all their cells, and so leave no trace."""
    residual = fit.residual
    if Chances.of(residual, keys, sizes).cancellations < budget.MISS_CHANCE:
        return 0.0
    if residual.entries <= residual.table.size:
        cells = residual.locate(*entries_of(all_entries(residual)))[0]
        if np.unique(cells, axis=1).shape[1] == residual.entries:
            return 0.0
    return 2 * float(sizes.max(initial=0))


def _unexplained(fit: Fit, listing: Listing, sizes: np.ndarray, resolution: float) -> float:
    """The largest cell that no entry found accounts for, if large entries may hide each other.

    Margins suppose that an entry meets its noise by chance. But what a refit leaves behind has
    been selected: two entries that cancel in a cell are both still there.
    """
    residual, cells = fit.residual, fit.noise.cells
    if cells.top <= resolution:
        return 0.0
    large = np.count_nonzero(np.abs(fit.support.values) > resolution) + 2
    crowding = min(large * residual.readings / cells.count, 1)
    if listing.locator_depth:
        spoilt = crowding**listing.locator_depth
    else:
        spoilt = at_least((residual.readings + 1) // 2, residual.readings, crowding / 2)
    if large * spoilt < budget.MISS_CHANCE and cells.deviation > cells.floor:
        return 0.0
    unfitted = listing.keys[(sizes > resolution / 2) & (fit.support.find(listing.keys) < 0)]
    rest = np.abs(residual.table).reshape(-1)
    rest[residual.locate(*entries_of(unfitted))[0]] = 0
    top = float(rest.max())
    normal_top = cells.deviation * (math.sqrt(2 * math.log(cells.count)) + 1.5)
    # Above the cell itself, which is about as large as the entry that hides.
    return 1.25 * top if top > normal_top else 0.0
