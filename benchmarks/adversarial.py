"""How often is a sketch's answer wrong? ``python -m benchmarks.adversarial [TRIALS [FIRST]]``.

Each trial draws, from its number alone, a product that is hard for a sketch, sizes that range from
ample to hopeless, and a request. It compares the answer of `topk` with the explicit product.
"""

from __future__ import annotations

import logging
import sys
from collections import Counter, defaultdict
from collections.abc import Callable, Iterable
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse

import cmm

Random = np.random.Generator
#: A value is false if it is off by this many of its error bars, and by this share of itself.
_BARS, _SHARE = 5, 0.25


def _values(random: Random, count: int) -> np.ndarray:
    """Of one magnitude, which cancel and tie in cells; of similar ones; or all positive."""
    signs = random.choice([-1.0, 1.0], count)
    return [1.5 * signs, signs * random.uniform(1, 2, count), np.ones(count)][random.integers(3)]


def _count(random: Random, least: float, most: float) -> int:
    return round(least * (most / least) ** random.random())


def _scatter(random: Random, product: np.ndarray, count: int, scale: float = 1.0) -> np.ndarray:
    product.flat[random.choice(product.size, count, replace=False)] = scale * _values(random, count)
    return product


def scattered(random: Random, n: int) -> np.ndarray:
    return _scatter(random, np.zeros((n, n)), _count(random, 5, 3000))


def heavy_rows(random: Random, n: int) -> np.ndarray:
    product = np.zeros((n, n))
    for row in random.choice(n, _count(random, 1, 4)):
        count = _count(random, n / 8, n)
        product[row, random.choice(n, count, replace=False)] = _values(random, count)
    at = random.choice(n, 20)
    product[at, at] = random.uniform(2, 3, 20)
    return product if random.integers(2) else product.T


def cross(random: Random, n: int) -> np.ndarray:
    product = np.zeros((n, n))
    product[random.integers(n)], product[:, random.integers(n)] = _values(random, 2 * n).reshape(
        2, n
    )
    return _scatter(random, product, 20, 2)


def block(random: Random, n: int) -> np.ndarray:
    """The four corners of a rectangle collide together, since offsets combine linearly."""
    product, sides = np.zeros((n, n)), [_count(random, 2, 40) for _ in range(2)]
    inside = np.ix_(*(random.choice(n, side, replace=False) for side in sides))
    product[inside] = _values(random, sides[0] * sides[1]).reshape(sides)
    return _scatter(random, product, 10, 2)


def band(random: Random, n: int) -> np.ndarray:
    return _scatter(random, 2 * np.eye(n) - np.eye(n, k=1) - np.eye(n, k=-1), 5, 3)


def decaying(random: Random, n: int) -> np.ndarray:
    product = scattered(random, n)
    return product * random.pareto(1.5, product.shape)


def noisy(random: Random, n: int) -> np.ndarray:
    noise = random.standard_t([2, 30][random.integers(2)], (n, n)) * 10 ** random.uniform(-3, -1.3)
    return _scatter(random, noise, _count(random, 5, 300))


def noisy_rows(random: Random, n: int) -> np.ndarray:
    noise = random.normal(size=(n, n)) * 1e-3 * random.integers(2)
    noise[random.choice(n, 3)] = random.normal(size=(3, n)) * 10 ** random.uniform(-1.5, 0)
    return _scatter(random, noise, _count(random, 5, 100), 2)


def low_rank(random: Random, n: int) -> np.ndarray:
    left, right = random.lognormal(0, 0.7, (2, n, 2))
    return _scatter(random, left @ right.T * 10 ** random.uniform(-3.5, -1.5), 30)


def lopsided(random: Random, n: int) -> np.ndarray:
    """A few entries so large that their rounding may hide the rest."""
    product = _scatter(random, np.zeros((n, n)), 30)
    return _scatter(random, product, 3, 10 ** random.uniform(4, 18))


PRODUCTS: dict[str, Callable[[Random, int], np.ndarray]] = {
    kind.__name__.replace("_", " "): kind
    for kind in (
        *(scattered, heavy_rows, cross, block, band),
        *(decaying, noisy, noisy_rows, low_rank, lopsided),
    )
}
KINDS = [*PRODUCTS, "covariance"]


def _samples(random: Random, n: int) -> np.ndarray:
    """Rows are variables: a clique of near copies, some pairs, and perhaps one in other units."""
    data = random.normal(size=(n // 2, 1000))
    clique = _count(random, 2, 20)
    data[:clique] = data[0] + 0.3 * data[1 : clique + 1]
    data[40:50] = data[50:60] + 0.2 * data[40:50]
    data[-1] *= 10.0 ** random.choice([0, 0, 2, 8])
    return data


class Trial(NamedTuple):
    kind: str
    sizes: dict[str, Any]
    request: dict[str, Any]
    truth: np.ndarray
    sketch: cmm.Sketch


def trial(number: int) -> Trial:
    random, kind = np.random.default_rng(number), KINDS[number % len(KINDS)]
    n, tiles = int(random.integers(150, 600)), int(random.choice([1, 1, 4, 16, 32, 64]))
    size = max(2 ** int(random.integers(9, 17)) // tiles**2, 1)
    sizes = {
        "buckets": tiles**2 * (size + (size > 2 and random.random() < 0.15)),
        "depth": int(random.choice([1, 2, 2, 3, 3, 3, 4, 5, 5, 9])),
        "tiles": tiles,
        "locator": bool(size * tiles**2 <= 4096 and random.random() < 0.15),
        "deflate": 4 * (kind in ("low rank", "covariance") and random.random() < 0.5),
        "precision": "single" if random.random() < 0.15 else "double",
        "seed": number,
    }
    requests = [{"delta": 0.5}, {"delta": 0.5}, {"delta": 1.9}, {"k": 5}, {"k": 40}]
    request = requests[random.integers(5)] | {"verify": bool(random.random() < 0.25)}
    if kind == "covariance":
        data = _samples(random, n)
        truth, sketch = np.triu(np.cov(data), 1), cmm.covariance(data, "rows", threads=1, **sizes)
    else:
        truth = PRODUCTS[kind](random, n)
        factor = truth if np.count_nonzero(truth) > n * n / 4 else scipy.sparse.csc_array(truth)
        sketch = cmm.sketch(factor, scipy.sparse.eye_array(n, format="csr"), threads=1, **sizes)
    return Trial(kind, sizes, request, truth, sketch)


def faults(found: cmm.Entries, truth: np.ndarray, request: dict[str, Any]) -> set[str]:
    """What is wrong with an answer. An entry within the errors of the cut may fall either side."""
    off = np.abs(found.values - truth[found.rows, found.cols])
    false = (off > _BARS * found.errors) & (off > _SHARE * np.abs(found.values))
    filled = len(found.values) == request.get("k")
    cut = abs(found.values[-1]) if filled else request.get("delta", 0)
    left = np.abs(truth)
    left[found.rows, found.cols] = 0
    if found.complete:
        slack = max(_BARS * found.errors.max(initial=0), min(found.resolution, cut) * _SHARE)
    else:
        cut, slack = max(cut, found.resolution) * (1 + _SHARE), 0
    named = {"false": false.any(), "missed": left.max() > cut + slack}
    return {name for name, present in named.items() if present}


def sweep(numbers: Iterable[int]) -> dict[str, Counter[str]]:
    """For each kind of product, how many answers were of each sort."""
    counts: dict[str, Counter[str]] = defaultdict(Counter)
    for number in numbers:
        kind, sizes, request, truth, sketch = trial(number)
        found = sketch.topk(threads=1, **request)
        wrong, claim = faults(found, truth, request), "complete" if found.complete else "incomplete"
        for row in (kind, "all"):
            counts[row].update([claim] + [f"{claim} and wrong"] * bool(wrong))
        if wrong:
            print(number, kind, claim, sorted(wrong), sizes, request, file=sys.stderr)
    return counts


if __name__ == "__main__":
    logging.getLogger("cmm").setLevel(logging.ERROR)
    trials, first = [*map(int, sys.argv[1:]), *(3300, 0)[len(sys.argv) - 1 :]]
    counts = sweep(range(first, first + trials))
    columns = "complete", "complete and wrong", "incomplete", "incomplete and wrong"
    print(f"| product | {' | '.join(columns)} |\n|{' --- |' * 5}")
    for kind in (*KINDS, "all"):
        print(f"| {kind} | {' | '.join(str(counts[kind][column]) for column in columns)} |")
