"""The sizes that the user has fixed, and the design that a full set of sizes gives."""

from __future__ import annotations

from dataclasses import dataclass
from typing import NamedTuple

from cmm.base.errors import UsageError
from cmm.base.hashing import Hashes, check_layout
from cmm.base.options import Sizes, whole
from cmm.base.probe import Probe
from cmm.engines.sketch.recover.lowrank import probe_widths
from cmm.store.contents import Design

MAX_RANK = 4096


class Choice(NamedTuple):
    buckets: int
    depth: int
    tiles: int = 1
    locator_depth: int = 0
    rank: int = 0


@dataclass(frozen=True)
class FixedSizes:
    """None leaves a size to be chosen."""

    buckets: int | None
    depth: int | None
    tiles: int | None
    transform: str
    locator: bool | str | None  # "auto" differs from None where -b alone is given
    rank: int | None
    float32: bool | None
    seed: int
    #: Whether the sketch engine was asked for by name.
    hashed: bool = False

    @classmethod
    def of(cls, options: Sizes, hashed: bool = False) -> FixedSizes:
        """Check the options, before any input is opened."""

        def given(name: str, least: int) -> int | None:
            value = options.get(name)
            return None if value is None else whole(name, value, least)

        buckets, depth, tiles = given("buckets", 1), given("depth", 1), given("tiles", 1)
        rank, seed = given("deflate", 0), given("seed", 0)
        transform = options.get("transform") or "auto"
        check_layout(buckets or (tiles or 1) ** 2, depth or 1, tiles or 1, transform)
        if rank and rank > MAX_RANK:
            raise UsageError(f"deflate must be at most {MAX_RANK}, not {rank}.")
        locators = {None: None, "auto": "auto", True: True, "on": True, False: False, "off": False}
        if options.get("locator") not in locators:
            raise UsageError(f"locator must be auto, on or off, not {options['locator']!r}.")
        precisions = {None: None, "single": True, "double": False}
        if options.get("precision") not in precisions:
            raise UsageError(f"precision must be single or double, not {options['precision']!r}.")
        locator, float32 = locators[options.get("locator")], precisions[options.get("precision")]
        return cls(buckets, depth, tiles, transform, locator, rank, float32, seed or 0, hashed)

    @property
    def all_free(self) -> bool:
        """Whether no size was given, nor a locator or a low-rank part asked for."""
        sized = self.buckets or self.depth or self.tiles or self.rank
        return not sized and self.locator is not True and self.transform != "fft"

    @property
    def allow_exact(self) -> bool:
        """Whether nothing was asked for that only a hashed sketch has."""
        return self.all_free and not self.hashed and self.transform == "auto"

    def design(self, shape: tuple[int, int], kind: str, choice: Choice, float32: bool) -> Design:
        hashes = Hashes.draw(choice.buckets, choice.depth, choice.tiles, self.transform, self.seed)
        rank = min(choice.rank, *shape)
        probes = {
            name: Probe.draw(width, self.seed, name)
            for name, width in probe_widths(rank, kind != "product").items()
        }
        return Design(shape, hashes, self.seed, kind, choice.locator_depth, rank, probes, float32)

    def exact_design(self, shape: tuple[int, int], kind: str, float32: bool) -> Design:
        """The table that is the matrix itself."""
        return Design(shape, Hashes.one_to_one(shape), self.seed, kind, float32=float32)


def flags(design: Design) -> str:
    """The options that ask for a design."""
    hashes = design.hashes
    words = [f"-b {hashes.buckets} -d {hashes.depth}"]
    if hashes.tiles > 1:
        words.append(f"--tiles {hashes.tiles}")
    if design.rank:
        words.append(f"--deflate {design.rank}")
    if design.locator_depth:
        words.append("--locator on")
    if design.float32:
        words.append("--precision single")
    return " ".join(words)
