"""Exact values of some entries, from one more pass over the inputs that a sketch records."""

from __future__ import annotations

import os
from collections.abc import Iterable, Mapping
from dataclasses import replace
from functools import partial
from typing import Any, cast

import numpy as np

from cmm.base.errors import InputError, UsageError
from cmm.base.options import Matrix, Path, Resources
from cmm.base.reading import ReadOptions
from cmm.base.wording import verbatim
from cmm.engines.sketch.accumulate.exact import EntryAccumulator
from cmm.engines.sketch.sums import degrees
from cmm.passes.accumulator import Bundle
from cmm.passes.covariance import Centred
from cmm.passes.job import Job
from cmm.passes.origin import Operand, Part, missing_shards, share
from cmm.passes.submatrix import Selected
from cmm.sources.opening import split_argument
from cmm.store.contents import Contents
from cmm.store.listing import Listing

Values = tuple[np.ndarray, np.ndarray]


class Verifier:
    """Called with rows and columns, it gives their exact values and rounding errors.

    Inputs that cannot be read again are refused when it is made, before any search.
    """

    def __init__(
        self,
        name: str,
        contents: Contents | Listing,
        moved: Mapping[Path, Path],
        options: Resources,
    ) -> None:
        self.name, self.contents, self.options = name, contents, options
        moves = {verbatim(os.fspath(old)): os.fspath(new) for old, new in moved.items()}
        parts = _joined(contents.parts)
        operands = [operand for part in parts for operand in part.operands]
        for old in moves:
            if all(_moved(operand, {old: moves[old]}) is None for operand in operands):
                known = dict.fromkeys(operand.location or operand.name for operand in operands)
                raise UsageError(
                    f"--moved names {old}, which is not an input of {name}. Its inputs are "
                    f"{', '.join(known)}."
                )
        self.passes = [(part, self._matrices(part, moves)) for part in parts]

    def _matrices(self, part: Part, moves: dict[str, str]) -> list[Matrix]:
        matrices = []
        for number, operand in enumerate(part.operands):
            held = part.objects[number] if part.objects else None
            location = _moved(operand, moves) or (operand.location if held is None else None)
            if location is None and held is None:
                raise InputError(
                    f"cannot verify {self.name}: its input '{operand.name}' was a pipe or an "
                    "array, which cannot be read again. Sketch from files, or if the data is in "
                    f"one, add --moved '{operand.name}' FILE."
                )
            if location and not os.path.exists(path := _split(location)[0]):
                raise InputError(
                    f"cannot verify {self.name}: its input {path} is not there. If it has moved, "
                    f"add --moved {_split(operand.location or path)[0]} NEW."
                )
            matrices.append(location or held)
        return matrices

    def __call__(self, rows: np.ndarray, cols: np.ndarray) -> Values:
        exact = self._covariances if self.contents.design.symmetric else self._products
        order = np.lexsort((cols, rows))  # neighbours then share a row in the cache
        result = np.zeros((2, len(rows)))
        for sign in (1, -1):
            if passes := [each for each in self.passes if each[0].sign == sign]:
                values, errors = exact(passes, rows[order], cols[order])
                result[:, order] += sign * values, errors
        return result[0], result[1]

    def _products(self, passes: list[Any], rows: np.ndarray, cols: np.ndarray) -> Values:
        row_set, i = np.unique(rows, return_inverse=True)
        col_set, j = np.unique(cols, return_inverse=True)
        return self._run(passes, partial(_entries, row_set, col_set, i, j)).finish()

    def _covariances(self, passes: list[Any], rows: np.ndarray, cols: np.ndarray) -> Values:
        variables, index = np.unique(np.concatenate([rows, cols]), return_inverse=True)
        i, j = np.split(index, 2)
        count = sum(_sample_count(part) for part, _ in passes)
        scatter = self._run(passes, partial(_centred_entries, variables, i, j, count)).finish()
        design = self.contents.design
        if design.kind == "correlation" and not missing_shards(self.contents.parts):
            spread = np.sqrt(scatter.diagonal)
            scale = np.divide(1, spread, np.zeros_like(spread), where=spread > 0)
            values, errors = (x * scale[i] * scale[j] for x in scatter.sums["entries"])
            return np.clip(values, -1, 1), errors
        scale = np.ones(len(variables)) if design.scale is None else design.scale[variables]
        weight = scale[i] * scale[j] / degrees(scatter.samples)
        values, errors = scatter.sums["entries"]
        return values * weight, errors * weight

    def open(self, part: Part, matrices: list[Matrix]) -> Job:
        """The inputs of one of ``passes``."""
        flips = [operand.transposed for operand in part.operands]
        shapes = [operand.shape for operand in part.operands]
        # What is said now goes first: a file that has moved may have another form.
        reading = part.operands[0].reading.keywords | ReadOptions.of(self.options).keywords
        return Job(
            matrices, flips, cast(Resources, {**self.options, **reading}), part.shard, shapes
        )

    def check(self, part: Part, now: Part) -> None:
        """Refuse inputs whose entries are no longer the recorded ones."""
        for operand, new, old in zip(now.operands, now.checksums, part.checksums, strict=True):
            if new != old:
                raise InputError(
                    f"cannot verify {self.name}: the entries of {operand.name} have changed "
                    "since it was sketched. Sketch again, or point --moved at the original."
                )

    def _run(self, passes: list[Any], make: Any) -> Any:
        total = None
        for part, matrices in passes:
            with self.open(part, matrices) as job:
                accumulator, totals = job.run(make, "verifying")
                self.check(part, job.record(totals))
            if total is None:
                total = accumulator
            else:
                total.merge(accumulator)
        return total


def _entries(rows: np.ndarray, cols: np.ndarray, i: np.ndarray, j: np.ndarray) -> Selected:
    return Selected(rows, cols, EntryAccumulator(i, j))


def _centred_entries(variables: np.ndarray, i: np.ndarray, j: np.ndarray, count: int) -> Selected:
    centred = Centred(len(variables), count, Bundle(entries=EntryAccumulator(i, j)), Bundle())
    return Selected(variables, variables, centred)


def _sample_count(part: Part) -> int:
    (operand,) = part.operands
    return len(share(operand.shape[not operand.transposed], part.shard))


def _joined(parts: Iterable[Part]) -> list[Part]:
    """The passes to make: all the shards of a job are read in one."""
    jobs: dict[Any, list[Part]] = {}
    for part in parts:
        jobs.setdefault((part.job, part.shard[1], *map(id, part.objects)), []).append(part)
    joined = []
    for members in jobs.values():
        if len(members) != members[0].shard[1] or missing_shards(members):
            joined += members
            continue
        sums = (sum(each) % 2**64 for each in zip(*(p.checksums for p in members), strict=True))
        joined.append(replace(members[0], checksums=tuple(sums), shard=(1, 1)))
    return joined


def _split(location: str) -> tuple[str, str]:
    path, inside = split_argument(location)
    return path, f":{inside}" if inside else ""


def _moved(operand: Operand, moves: dict[str, str]) -> str | None:
    """Where an input is now, if it was moved under its name, its path or a folder's path."""
    path, inside = _split(operand.location or operand.name)
    for old, new in moves.items():
        named = old in (operand.name, _split(operand.name)[0], operand.location)
        if named or (old, operand.name) == ("-", "standard input"):
            return new if _split(new)[1] else new + inside
        for folder in (os.path.abspath(old), os.path.realpath(old)):
            if (path + os.sep).startswith(folder.rstrip(os.sep) + os.sep):
                return os.path.normpath(os.path.join(new, os.path.relpath(path, folder))) + inside
    return None
