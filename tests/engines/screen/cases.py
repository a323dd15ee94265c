"""Data for the screen's tests, and a way to put a chosen cascade in place of the planner's."""

import numpy as np

from cmm.engines.screen.bands import enough_bands
from cmm.engines.screen.chance import BANDS_SHARE
from cmm.engines.screen.plan import Planner


def related(random, count, width):
    """A few strong factors, and partners of either sign at cosines from about 0.6 to 1."""
    x = random.normal(size=(count, width)) * np.arange(1, width + 1) ** -random.choice([0, 0.7])
    x[:, 0] += random.choice([0, 2])
    some = random.permutation(count)[: count // 4 * 2].reshape(2, -1)
    signs = random.choice([-1, 1], (some.shape[1], 1))
    x[some[0]] = signs * (x[some[1]] + x[some[0]] * random.random(signs.shape) ** 2)
    x[random.integers(count, size=3)] = 0
    return (x * random.lognormal(0, 0.3, (count, 1))).astype(np.float32)


def force(monkeypatch, first, second=None, bits=None):
    """Every plan has those designs, and bands of so many bits wherever its floor allows."""
    best = Planner.best

    def forced(self, *arguments, **options):
        ways = enough_bands(self.sure_cut, self.sign, self.miss * BANDS_SHARE)
        bands = next((each for each in ways if each.bits == bits), None)
        plan = best(self, *arguments, **options)
        return plan._replace(first=first, second=second, bands=bands, signing=0, searching=10)

    monkeypatch.setattr(Planner, "best", forced)
    monkeypatch.setattr(Planner, "again", lambda _, plan: plan._replace(searching=1000))


def unit(x):
    return x / np.linalg.norm(x, axis=1, keepdims=True)


def planted(random, kind, count, width, cosine):
    """Two arrays, whose rows of the same number have just that cosine."""

    def rows():
        x, each = np.zeros((count, width)), np.arange(count)[:, None]
        if kind == "spiky":
            x[each, random.integers(width, size=(count, 2))] = 1
        elif kind == "sparse":
            x[each, random.integers(width, size=(count, 12))] = random.exponential(size=(count, 12))
        elif kind == "runs":  # aligned to powers of two, the worst for a Hadamard transform
            x[each, random.integers(width // 8, size=(count, 1)) * 8 + np.arange(8)] = 1
        elif kind == "waves":
            x = (-1.0) ** parities(random.integers(width, size=(count, 1)) & np.arange(width))
        else:
            x = random.normal(size=x.shape) + 3 * random.normal(size=width)
        return unit(x + 1e-6 * random.random(x.shape))

    a, other = rows(), rows()
    other = unit(other - a * (a * other).sum(axis=1, keepdims=True))
    return a.astype(np.float32), (cosine * a + (1 - cosine**2) ** 0.5 * other).astype(np.float32)


def parities(numbers):
    for shift in (8, 4, 2, 1):
        numbers = numbers ^ numbers >> shift
    return numbers & 1
