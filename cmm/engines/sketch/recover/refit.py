"""Fit the entries that stand out to the table, so that they no longer disturb the others.

Each round lists candidates in what is left of the table, admits the sure ones, fits all values
anew and drops those that vanish. Nothing here depends on what a search was asked for.
"""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import product
from typing import NamedTuple

import numpy as np

from cmm.base.progress import report
from cmm.engines.sketch.recover import budget
from cmm.engines.sketch.recover.admission import log_odds, unrivalled
from cmm.engines.sketch.recover.ambiguity import (
    NEGLIGIBLE,
    ambiguous,
    crowded,
    in_full_band,
    twin_chances,
)
from cmm.engines.sketch.recover.estimator import (
    Estimator,
    batches,
    distinct,
    keys_of,
    median,
    strength,
)
from cmm.engines.sketch.recover.locate import locate
from cmm.engines.sketch.recover.noise import Noise
from cmm.engines.sketch.recover.scan import Scanner, Sieve
from cmm.engines.sketch.recover.support import Support, least_squares
from cmm.engines.sketch.recover.tails import Cells, at_least, normal_quantile

_MOST_ROUNDS, _LAST_ROUNDS = 60, 4
#: With more entries than this for each cell of a band, least squares no longer finds their values.
_MOST_SOLVED = 0.7
#: The false candidates that a quick scan may list, and a thorough one, however few are true.
#: Judging the first takes about as long as the rest of a round on a small table.
_FEW_GHOSTS, _MANY_GHOSTS = 3e3, 3e5


@dataclass(frozen=True, eq=False)
class Fit:
    """The matrix as its low-rank part, plus a support, plus what ``residual`` sketches."""

    residual: Estimator
    support: Support

    @classmethod
    def empty(cls, estimator: Estimator) -> Fit:
        return cls(estimator, Support.of(estimator, distinct()))

    @cached_property
    def noise(self) -> Noise:
        return Noise(self.residual, len(self.support.keys))

    @property
    def false_chance(self) -> float:
        """The chance that may be given to each entry, and each sign, of passing for a true one."""
        return budget.FALSE_CHANCE / 2 / max(self.residual.entries, 1)

    @cached_property
    def mean(self) -> bool:
        """Whether readings are combined by their mean, rather than their median."""
        return self.noise.favours_mean(self.false_chance)

    def assess(
        self, rows: np.ndarray, cols: np.ndarray, mean: bool
    ) -> tuple[np.ndarray, np.ndarray]:
        """Values, and the magnitudes that are tested: the mean's, or that of a majority."""
        residual = self.residual
        if residual.symmetric:
            rows, cols = np.minimum(rows, cols), np.maximum(rows, cols)
        values, sizes = residual.low_rank_at(rows, cols), np.empty(len(rows))
        at = self.support.find(keys_of(rows, cols))
        values[at >= 0] += self.support.values[at[at >= 0]]
        for part in batches(len(rows), residual.readings):
            readings = residual.read(rows[part], cols[part]) + values[part]
            # Summed in order, since NumPy's order depends on how many entries there are.
            values[part] = sum(readings / len(readings)) if mean else median(readings)
            sizes[part] = np.abs(values[part]) if mean else strength(readings)
        live = residual.is_live(rows, cols)
        return values * live + 0.0, sizes * live

    def estimate(self, rows: np.ndarray, cols: np.ndarray) -> np.ndarray:
        """The values that a search gives."""
        return self.assess(rows, cols, self.mean)[0]

    def errors(self, rows: np.ndarray, cols: np.ndarray) -> np.ndarray:
        """The half-width of a 95% interval around each `estimate`."""
        if self.mean:
            return self.noise.mean_bar.at(rows, cols)
        residual, cells, errors = self.residual, self.noise.cells, self.noise.errors(rows, cols)
        left = float(cells.share_above(cells.floor)) * cells.count / residual.readings
        if self.noise.sparse and left * sum(twin_chances(residual)) > NEGLIGIBLE:
            # What the fit has left in the table may belong to another position.
            rest = np.abs(replace(residual, low_rank=None).estimate(rows, cols))
            errors = np.maximum(errors, rest)
        return errors


def refit(estimator: Estimator, *, threads: int, memory: int) -> Fit:
    """Take out of the table every entry that can be found and told from ghosts."""
    return improved(Fit.empty(estimator), threads, memory)


def improved(fit: Fit, threads: int, memory: int) -> Fit:
    """`refit`, from an empty fit whose noise may be known already."""
    estimator = fit.residual
    if estimator.hashes.is_one_to_one(estimator.shape) or not estimator.entries:
        return fit
    rounds = _Rounds(estimator, threads, memory)
    slow = estimator.table.size > 2**22
    for number in range(_MOST_ROUNDS):
        if slow and number:
            report("refitting", 1 - 0.7**number)
        if not (better := rounds.next(fit)):
            break
        fit = better
    if slow and number:
        report("refitting", 1)
    return _without_doubtful(rounds.trusted(rounds.finished(fit)))


def _without_doubtful(fit: Fit) -> Fit:
    """Give back what does not stand out from the residual, which it may have made look too calm."""
    support = fit.support
    if not len(support.keys) or fit.noise.cells.clean:
        return fit
    level = fit.noise.pooled(fit.mean, fit.residual.readings // 2 + 1, fit.false_chance)
    return _given_back(fit, np.abs(support.values) <= level)


def _given_back(fit: Fit, doubtful: np.ndarray) -> Fit:
    """Without those entries of the support. It changes the residual in place."""
    support, table = fit.support, fit.residual.table
    if not doubtful.any():
        return fit
    given_back = support.take(np.flatnonzero(doubtful))
    given_back.subtract(table, -given_back.values)
    return Fit(fit.residual, support.take(np.flatnonzero(~doubtful)))


class _Option(NamedTuple):
    #: None for the locator.
    sieve: Sieve | None
    seconds: float
    #: The true entries that it should list.
    caught: float


class _Rounds:
    """What one round hands to the next. It owns the residual table, and changes it in place."""

    def __init__(self, estimator: Estimator, threads: int, memory: int) -> None:
        self.estimator, self.threads, self.memory = estimator, threads, memory
        #: The most candidates of a round. It is free of ``memory``, so that all callers agree.
        self.most = max(estimator.table.size // 2, 2**21) // estimator.readings
        self.seconds_left = budget.patience(estimator.table.size)
        self.stalled = 0

    def next(self, fit: Fit) -> Fit | None:
        """A better fit, if there is one to be had."""
        cells, readings = fit.noise.cells, self.estimator.readings
        # Under this, no entry could be told from noise even if all that stands out were fitted.
        least = normal_quantile(fit.false_chance) * cells.deviation / math.sqrt(readings)
        now = fit.noise.pooled(fit.mean, readings // 2 + 1, fit.false_chance)
        if cells.clean or self.stalled > 1 or (fit.mean and now < 1.1 * least):
            return None
        if (
            len(fit.support.keys) > budget.MOST_FITTED * cells.count
            and cells.deviation > cells.floor
        ):
            return None
        level = max(0.8 * least, cells.floor)
        residual = replace(fit.residual, low_rank=None)
        new = self._admitted(residual, fit.support, cells, level)
        both = fit.support.joined(new)
        hopeless = both.keys[in_full_band(residual, both, _MOST_SOLVED)]
        new = new.take(np.flatnonzero(~np.isin(new.keys, hopeless)))
        if not len(new.keys):
            return None
        support, table = self._fitted(fit, new, level)
        gain = len(support.keys) - len(fit.support.keys)
        heavy = cells.share_above(level) * cells.count / readings
        exact = cells.deviation <= cells.floor
        if gain < 0.01 * heavy:
            self.stalled += 1 if exact or gain <= 0 else 2
        # A fit of the largest entries may uncover a table of another scale altogether.
        better = Fit(replace(fit.residual, table=table), support)
        after = better.noise.cells
        # Dropping ghosts is progress too, though the support shrinks.
        emptier = exact and after.share_above(cells.floor) < 0.97 * cells.share_above(cells.floor)
        if after.deviation < cells.deviation / 2 or emptier:
            self.stalled = 0
        return better

    def finished(self, fit: Fit) -> Fit:
        """An exact fit, if this one is held just short of that by a few ghosts.

        With every candidate admitted, least squares gives the ghosts no weight. That is trusted
        only if it empties the whole table, with far fewer new entries than cells.
        """
        cells = fit.noise.cells
        left = float(cells.share_above(cells.floor)) * cells.count
        if not 0 < left <= min(2 * len(fit.support.keys), 0.02 * cells.count):
            return fit
        # A ghost that took the place of a true entry is contradicted where their cells differ.
        support, table = fit.support, fit.residual.table
        most = len(support.keys) + left / 2
        fit = _given_back(fit, 2 * np.abs(support.read(table)).max(0) > np.abs(support.values))
        cells = fit.noise.cells
        left = float(cells.share_above(cells.floor)) * cells.count
        trial = Fit(replace(fit.residual, table=table.copy()), fit.support)
        for _ in range(_LAST_ROUNDS):
            residual = replace(trial.residual, low_rank=None)
            new = self._admitted(residual, trial.support, trial.noise.cells, cells.floor, 2 * left)
            if not len(new.keys):
                break
            support, table = self._fitted(trial, new, cells.floor)
            trial = Fit(replace(fit.residual, table=table), support)
            if trial.noise.cells.clean:
                return trial if len(support.keys) <= most else fit
        return fit

    def trusted(self, fit: Fit) -> Fit:
        """Without the entries that may only be absorbing noise, or standing in for others."""
        doubtful = crowded(fit.residual, fit.support)
        if doubtful.any():
            if fit.noise.cells.clean and not self._ambiguous(fit, thorough=True).any():
                return fit
            fit = _given_back(fit, doubtful)
            nothing = fit.support.take(distinct())
            support, table = self._fitted(fit, nothing, fit.noise.cells.floor)
            fit = Fit(replace(fit.residual, table=table), support)
        return _given_back(fit, self._ambiguous(fit))

    def _ambiguous(self, fit: Fit, thorough: bool = False) -> np.ndarray:
        """Of the support. What the locator spells out is where it says."""
        doubtful = ambiguous(fit.residual, fit.support, self.threads, self.memory, thorough)
        if doubtful.any() and self.estimator.locator is not None and not thorough:
            spelt = locate(self.estimator, fit.support.take(distinct()), fit.noise.cells.floor)
            return doubtful * (not np.isin(fit.support.keys[doubtful], spelt).all())
        return doubtful

    def _admitted(
        self, residual: Estimator, known: Support, cells: Cells, level: float, untested: float = 0
    ) -> Support:
        """New entries, from the cheapest source that yields any. Up to ``untested`` all pass."""
        scanner = Scanner(residual, self.threads, self.memory)
        for sieve, seconds, _ in self._sources(scanner, cells, level):
            self.seconds_left -= seconds
            if sieve:
                share = float(cells.share_above(sieve.level))
                keys = scanner.scan(sieve, share, self.most)
                ghosts = _ghosts(residual, sieve.votes, share)
                prior = math.log(cells.count / residual.readings / residual.entries)
            else:
                # A chance word hashes to the cell that spelt it once in b.
                keys = locate(residual, known, level)
                ghosts, prior = math.inf, math.log(residual.hashes.buckets)
            if keys is not None:
                keys = keys[known.find(keys) < 0]
                if 0 < len(keys) <= untested:
                    return Support.of(residual, keys)
                new = _sure(residual, keys, cells, level, prior, ghosts)
                if len(new.keys):
                    return new
        return known.take(distinct())

    def _sieves(self, scanner: Scanner, cells: Cells, level: float, limit: float) -> list[_Option]:
        """The affordable sieves that should let through most true entries, and ``limit`` in all."""
        residual, readings = scanner.estimator, self.estimator.readings
        choices = sorted({round(votes) for votes in np.linspace(readings // 2 + 1, readings, 8)})
        options: list[_Option] = []
        most, last, allowed = 0.0, 2.0, self.seconds_left
        while (share := float(cells.share_above(level))) * cells.count / readings > most:
            heavy, slow = share * cells.count / readings, False
            for votes, leads in product(choices, (3, 1)) if share < 0.75 * last else ():
                sieve, last = Sieve(level, votes, leads), share
                if _ghosts(residual, votes, share) + heavy > min(limit, self.most):
                    continue
                if (seconds := scanner.seconds(sieve, share)) > allowed:
                    slow = True
                    continue
                caught = heavy * at_least(votes - 1, readings - 1, 1 - share / 2)
                caught *= 1 - (share / 2) ** min(leads, readings - votes + 1)
                options.append(_Option(sieve, seconds, caught))
                most = max(most, caught)
            if slow:  # if not all that stands out can be had, the rest is not worth a long wait
                allowed = min(allowed, budget.QUICK / 2)
            level *= 1.3
        return [option for option in options if option.caught >= 0.75 * most > 0]

    def _sources(self, scanner: Scanner, cells: Cells, level: float) -> Iterator[_Option]:
        """Where to look for candidates, until one yields: cheaply at first, then thoroughly."""
        heavy = float(cells.share_above(level)) * cells.count / self.estimator.readings
        options = self._sieves(scanner, cells, level, 2 * heavy + _FEW_GHOSTS)
        first = options[0] if options else None
        if first and first.seconds > 0.02:
            # What one round misses is cheap to find in the next, when the table is emptier.
            most = max(option.caught for option in options)
            first = min(options, key=lambda o: (o.seconds + 0.03) * (3 - 2 * o.caught / most))
        allowed = math.inf
        if (locator := self.estimator.locator) is not None:
            seconds = budget.locator_work(len(locator), locator.shape[1], heavy)
            located = _Option(None, seconds, heavy)
            if first and first.seconds < seconds and first.caught > heavy / 2:
                yield first
                first = None
            yield located
            allowed = budget.QUICK  # what the locator leaves is worth only a short scan
        if first and first.seconds < allowed:
            yield first
        for option in self._sieves(scanner, cells, level, 16 * heavy + _MANY_GHOSTS)[:1]:
            if option != first and option.seconds < allowed:
                yield option

    def _fitted(self, fit: Fit, new: Support, level: float) -> tuple[Support, np.ndarray]:
        """The support with the new entries and without those that vanish, and its residual."""
        table, cells = fit.residual.table, fit.noise.cells
        if table is self.estimator.table:
            table = table.copy()
        new.subtract(table, new.values)
        support = fit.support.joined(new)
        tolerance = cells.floor / 64
        while True:
            change = least_squares(support, table, tolerance)
            support.subtract(table, change)
            # Least squares spread an entry yet to be found over its neighbours; the median doesn't.
            readings = support.read(table) + (support.values + change)
            values = median(readings) * (strength(readings) > level)
            support.subtract(table, values - (support.values + change))
            dropped = np.abs(median(readings[:, values == 0])).max(initial=0)
            support = support._replace(values=values).take(np.flatnonzero(values))
            if dropped <= cells.floor or cells.deviation > cells.floor:
                return support, table


def _ghosts(residual: Estimator, votes: int, share: float) -> float:
    """The number of entries expected to get that many votes by chance."""
    return 2 * residual.entries * at_least(votes, residual.readings, share / 2)


def _sure(
    residual: Estimator, keys: np.ndarray, cells: Cells, level: float, prior: float, ghosts: float
) -> Support:
    """The candidates to admit. ``prior`` is the log odds of an entry, given one heavy cell."""
    candidates = Support.of(residual, keys)
    odds = prior + log_odds(candidates, residual.table, cells)
    strong = strength(candidates.read(residual.table)) > level
    # Where ghosts are few, having no rival is evidence enough, whatever collisions spoil.
    likely = strong & (odds > (-np.inf if ghosts < 0.25 * len(keys) else -1))
    rivals = np.flatnonzero(likely | (odds > -4))
    wins = unrivalled(candidates.take(rivals), odds[rivals], residual.table.size)
    return candidates.take(rivals[wins & likely[rivals]])
