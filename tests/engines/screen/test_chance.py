"""Each step that uses chance loses pairs no more often than it may, and nor does the whole."""

import numpy as np
import pytest
import scipy.stats

import cmm
from cmm.engines.screen import looking
from cmm.engines.screen.bands import enough_bands
from cmm.engines.screen.chance import FOLD_SHARE, drift
from cmm.engines.screen.folding import Folding
from cmm.engines.screen.stage import Design
from cmm.kernels.fold import dense_fold
from tests.engines.screen.cases import force, planted, unit

KINDS = ["spiky", "sparse", "runs", "waves", "common"]


def allowed(trials, chance):
    """More misses than this happen once in a million runs of a correct test."""
    return scipy.stats.binom.isf(1e-6, trials, chance)


@pytest.mark.parametrize("probes", [16, 100])
def test_the_bound_on_a_gaussian_projection_holds_and_is_nearly_sharp(probes):
    random, trials, chance = np.random.default_rng(probes), 20_000, 0.01
    a, other = random.standard_normal((2, trials, probes), np.float32)
    law, worst = drift(probes, chance), 0
    for cosine in (-0.9, -0.3, 0, 0.2, 0.5, 0.7, 0.9, 0.999):
        seen = (unit(a) * unit(cosine * a + (1 - cosine**2) ** 0.5 * other)).sum(axis=1)
        worst = max(worst, np.sum(seen < law.lowest(np.array(cosine))))
        for slope in (0.2, 0.5, 0.9):
            assert np.sum(law.intercept(slope) + slope * seen < cosine) <= allowed(trials, chance)
    assert trials * chance / 3 < worst <= allowed(trials, chance)


@pytest.mark.parametrize("kind", KINDS)
def test_a_fold_keeps_cosines_as_well_as_is_assumed(kind):
    random, width, chance, lost = np.random.default_rng(KINDS.index(kind)), 4096, 0.01, 0
    pairs = planted(random, kind, 250, width, 0.7)
    moments, work = np.tile([1.0, 0, 0, 1], (250, 1)), np.empty(1024, np.float32)
    for array in (*pairs, moments):
        array.flags.writeable = False
    for _ in range(20):
        folding, out = (
            Folding(width, 1024, chance / FOLD_SHARE, random),
            np.zeros((2, 250, 1024), "f4"),
        )
        for rows, folded in zip(pairs, out, strict=True):
            dense_fold(rows, moments, folding.signs, np.float32(-1), work, folded)
        lost += np.sum((unit(out[0]) * unit(out[1])).sum(axis=1) < folding.cuts(np.array(0.7)))
    assert lost <= 5000 * chance


def test_bands_are_just_enough():
    for bands in enough_bands(0.95, 0, 1e-6):
        agree = (1 - np.arccos(0.95) / np.pi) ** (bands.bits + 1)
        assert (1 - agree) ** bands.number <= 1e-6 < (1 - agree) ** (bands.number - 2)
    assert not [*enough_bands(0.95, 0, 0), *enough_bands(0, 1, 1e-6)]


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize(
    ("width", "cascade"),
    [
        (512, (Design(0, 96, 0.5), Design(0, 128, 0.4))),
        (512, (Design(2, 62, 0.5, True), None, 6)),
        (2048, (Design(dithered=True), Design())),
    ],
)
def test_pairs_just_above_the_cut_are_lost_no_more_often_than_miss(
    kind, width, cascade, monkeypatch
):
    force(monkeypatch, *cascade)
    folded = 1024 * (width > 1024)
    monkeypatch.setattr(
        looking, "_folding", lambda request, *rest: Folding(width, folded, request.miss, rest[-1])
    )
    count, seeds, lost = 250, 8, 0
    a, b = planted(np.random.default_rng(width), kind, count, width, 0.8001)
    b[::2] *= -1
    for seed in range(seeds):
        rows, cols, _ = cmm.pairs(a, b, delta=0.8, miss=0.01, engine="screen", seed=seed, threads=1)
        lost += count - np.sum(rows == cols)
    assert lost <= count * seeds * 0.01


def test_without_chance_nothing_random_is_planned(caplog):
    caplog.set_level("DEBUG", "cmm")
    a, b = planted(np.random.default_rng(0), "common", 300, 2500, 0.990001)
    rows, cols, _ = cmm.pairs(a, b, delta=0.99, miss=0, engine="screen")
    assert np.sum(rows == cols) == 300
    (plan,) = (each.args[0] for each in caplog.records if "plan is" in each.msg)
    assert not any(each and (each.probes or each.dithered) for each in plan[:2])
    assert not plan.bands
    assert "folded" not in caplog.text
