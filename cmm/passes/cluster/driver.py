"""One pass on a cluster: a task for each range of k, and a tree that adds their accumulators."""

from __future__ import annotations

import pickle
from collections.abc import Callable, Sequence
from contextlib import ExitStack
from dataclasses import dataclass
from functools import partial
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np

from cmm.base.limits import MIN_MEMORY, default_memory
from cmm.base.panel import Feed
from cmm.base.progress import report
from cmm.base.reading import ReadOptions
from cmm.base.runtime import Runtime
from cmm.passes.cluster.connection import Connection, Future
from cmm.passes.cluster.files import SharedFile
from cmm.passes.cluster.listener import STAGE
from cmm.passes.cluster.parts import ENTRY_BYTES, FEWEST, Reader, even_cuts, needs_parts
from cmm.passes.cluster.regrouped import Regrouped
from cmm.passes.cluster.shuffle import regroup, survey
from cmm.passes.driver import Sum, run
from cmm.passes.survey import Totals
from cmm.sources.pairing import Factor, Minus, Pair
from cmm.sources.pieces import Chunk
from cmm.sources.source import Source

#: A slot gets up to this many ranges, so that a slow or lost worker's can be shared out.
_MOST_WAVES = 4
#: It gets another only for this many bytes of input, and for several times an accumulator's.
_WAVE_BYTES = 2**27
#: The ks sampled for each range. Its size is then right to about a twentieth.
_SAMPLE = 1024


@dataclass(frozen=True)
class _Share:
    """One range of one feed, as a worker is told of it."""

    feed: int
    span: range
    #: Each factor's input, and the axis of it along which k runs. `Minus` has one.
    factors: tuple[tuple[SharedFile | Regrouped, int], ...]
    #: The inputs that arrive as chunks, in the order of the task's arguments.
    regrouped: tuple[Regrouped, ...]


class _Partial(NamedTuple):
    """An accumulator as bytes. Merging spends one, and Dask may need a task's result again."""

    frames: list[np.ndarray]
    totals: dict[int, Totals]

    @classmethod
    def of(cls, accumulator: Any, totals: dict[int, Totals]) -> _Partial:
        buffers: list[pickle.PickleBuffer] = []
        head = pickle.dumps(accumulator, 5, buffer_callback=buffers.append)
        frames = memoryview(head), *(buffer.raw() for buffer in buffers)
        return cls([np.frombuffer(frame, np.uint8) for frame in frames], totals)

    def accumulator(self) -> Any:
        head, *buffers = self.frames
        return pickle.loads(head.data, buffers=[buffer.copy() for buffer in buffers])


class Cluster:
    """Makes any number of passes over the same feeds. What it regroups, it regroups once."""

    def __init__(
        self,
        address: str,
        feeds: Sequence[Feed],
        reading: ReadOptions,
        threads: int | None,
        memory: int | None,
    ) -> None:
        """``threads`` and ``memory`` are those of each task, if the user chose them."""
        self._feeds = [feed for feed in feeds if isinstance(feed, Pair | Minus)]
        assert len(self._feeds) == len(feeds)
        sources = (factor.source for feed in self._feeds for factor in feed.factors)
        self.files = {source: SharedFile.of(source, reading) for source in sources}
        self.connection = Connection(address, list(self.files.values()))
        if memory is None:  # the rest is for the accumulators, and for what Dask holds
            limit = self.connection.memory
            memory = max(min(limit // 4, 2**31), MIN_MEMORY) if limit else default_memory()
        self.runtime = Runtime(threads or 1, memory)
        #: For each feed with regrouped inputs: its cuts, and each input's chunk for each range.
        self._held: dict[int, tuple[list[int], dict[Regrouped, list[Future]]]] | None = None

    def run(self, make: Callable[[], Sum], stage: str) -> tuple[Sum, list[Totals]]:
        """What `cmm.passes.driver.run` gives, to rounding."""
        connection = self.connection
        if self._held is None:
            self._held = self._regroup(stage and "reading")
        report(stage, 0)
        maker = connection.submit("make", partial(pickle.loads, pickle.dumps(make)))
        size, partials, weights = make().nbytes, [], {}
        for number, feed in enumerate(self._feeds):
            cuts, chunks = self._held.get(number) or (self._even_cuts(feed, size), {})
            factors = tuple((self._input(factor), factor.axis) for factor in feed.factors)
            files = list({given for given, _ in factors if isinstance(given, SharedFile)})
            for index, ends in enumerate(pairwise(cuts)):
                share = _Share(number, range(*ends), factors, tuple(chunks))
                inputs = maker, *(futures[index] for futures in chunks.values())
                task, place = partial(_accumulate, share, self.runtime), (index, len(cuts) - 1)
                partials.append(connection.submit("sum", task, *inputs, files=files, place=place))
                weights[partials[-1].key] = (feed.nbytes + 1) / (len(cuts) - 1)
        # Only the root is kept here, so that workers let go of each sum once it is added.
        while len(partials) > 1:
            partials = [
                connection.submit("merge", _merge, *pair, priority=1) if pair[1:] else pair[0]
                for pair in (partials[at : at + 2] for at in range(0, len(partials), 2))
            ]

        def progress() -> None:
            done = sum(connection.fractions.get(key, 0) * weight for key, weight in weights.items())
            report(stage, min(done / sum(weights.values()), 0.999))

        total = connection.result(partials.pop(), progress)
        connection.fractions.clear()
        report(stage, 1)
        return total.accumulator(), [total.totals[number] for number in range(len(self._feeds))]

    def close(self) -> None:
        """Leave the cluster, which then stops and forgets all of this job."""
        self._held = None
        self.connection.close()

    def _input(self, factor: Factor) -> SharedFile | Regrouped:
        return Regrouped.of(factor) if needs_parts(factor) else self.files[factor.source]

    def _even_cuts(self, feed: Pair | Minus, accumulator_bytes: int) -> list[int]:
        slots = len(self.connection.slots)
        waves = feed.nbytes // (slots * max(_WAVE_BYTES, 4 * accumulator_bytes))
        for factor in feed.factors:  # a chunk of a file is read by each range that it reaches into
            tile = getattr(factor.source, "tile", (1, 1))[factor.axis]
            waves = min(waves, len(feed.span) // (4 * slots * tile))
        count = slots * min(max(waves, 1), _MOST_WAVES)
        return even_cuts(feed.span, max(min(count, len(feed.span)), 1))

    def _read(self, stage: str) -> dict[Source, list[Future]]:
        factors = (factor for feed in self._feeds for factor in feed.factors)
        sources = dict.fromkeys(factor.source for factor in factors if needs_parts(factor))
        readers = {
            x: Reader(self.connection, x, self.files[x], self.runtime, (turn, len(sources)))
            for turn, x in enumerate(sources)
        }
        while sum(reader.advance(stage) for reader in readers.values()):
            pass
        parts = {source: reader.finish(stage) for source, reader in readers.items()}
        report(stage if readers else "", 1)
        return parts

    def _regroup(self, stage: str) -> dict[int, tuple[list[int], dict[Regrouped, list[Future]]]]:
        connection, parts, held = self.connection, self._read(stage), {}
        slots, most = len(connection.slots), max(self.runtime.memory // (4 * ENTRY_BYTES), FEWEST)
        for number, feed in enumerate(self._feeds):
            inputs = {Regrouped.of(x): x.source for x in feed.factors if needs_parts(x)}
            if not inputs:
                continue
            expected = sum(x.entries for x in inputs.values()) * len(feed.span)
            expected //= max(feed.factors[0].inner, 1)
            rate = min(_SAMPLE / min(most, expected // slots + 1), 1)
            pieces = {
                given: survey(connection, parts[source], given.axes, feed.span, rate)
                for given, source in inputs.items()
            }
            cuts = {feed.span.start, feed.span.stop}
            if samples := [piece.sample for each in pieces.values() for piece in each]:
                ks = np.sort(np.concatenate(samples))
                count = slots * int(len(ks) / (rate * most * slots) + 1)
                cuts.update(ks[even_cuts(range(len(ks)), count)[1:-1]].tolist())
            if any(factor.source.dense and not needs_parts(factor) for factor in feed.factors):
                cuts.update(even_cuts(feed.span, slots))
            bounds = sorted(cuts) if feed.span else [feed.span.start] * 2
            chunks = {x: regroup(connection, each, x.axes, bounds) for x, each in pieces.items()}
            held[number] = bounds, chunks
        return held


def _accumulate(
    share: _Share, runtime: Runtime, make: Callable[[], Any], *chunks: Chunk
) -> _Partial:
    with ExitStack() as stack:
        sources: dict[SharedFile | Regrouped, Source] = {}
        for matrix, chunk in zip(share.regrouped, chunks, strict=True):
            sources[matrix] = matrix.source(chunk, share.span)
            stack.callback(sources[matrix].close)
        for file, _ in share.factors:
            if isinstance(file, SharedFile) and file not in sources:
                sources[file] = stack.enter_context(file.open(runtime))
        (a, a_axis), *rest = ((sources[given], axis) for given, axis in share.factors)
        feed: Feed = Minus(a, share.span)
        for b, b_axis in rest:
            feed = Pair(a, b, not a_axis, bool(b_axis), share.span)
        accumulator, (totals,) = run([feed], make, runtime, STAGE)
    return _Partial.of(accumulator, {share.feed: totals})


def _merge(first: _Partial, second: _Partial) -> _Partial:
    accumulator, totals = first.accumulator(), dict(first.totals)
    with np.errstate(all="ignore"):  # overflow is reported once, from the sums
        accumulator.merge(second.accumulator())
    for feed, more in second.totals.items():
        totals[feed] = totals[feed] + more if feed in totals else more
    return _Partial.of(accumulator, totals)
