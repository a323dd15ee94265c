"""The screen gives the exact engine's answer, to the bit."""

import numpy as np
import pytest

import cmm
from tests.answers import assert_same, matrix_of
from tests.api.test_pairs import FORMS, MEASURES, any_resources, any_which, awkward


@pytest.mark.parametrize("measure", MEASURES)
def test_every_selector_and_sign_on_small_awkward_input(measure):
    for seed in range(16):
        random = np.random.default_rng([seed, MEASURES.index(measure), 1])
        width = random.choice([2, 5, 70, 2100])
        x = awkward(random, random.choice([1, 2, 40, 300]), width)
        y = awkward(random, random.choice([1, 150]), width) if seed % 3 == 0 else None
        which = any_which(random, matrix_of(x, y, measure))
        given = [None if m is None else FORMS[random.integers(5)](m) for m in (x, y)]
        options = any_resources(random) | {"miss": random.choice([0, 1e-9]), "seed": seed}
        found = cmm.pairs(*given, "rows", measure, engine="screen", **which, **options)
        assert found.engine == "screen"
        assert_same(found, cmm.pairs(*given, "rows", measure, engine="exact", **which))
