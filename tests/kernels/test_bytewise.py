"""The screen's innermost loop against NumPy, on this processor's path and on the others."""

import os
import platform
import subprocess
import sys
from pathlib import Path

import numba
import numpy as np
import pytest

from cmm.kernels.bytewise import HEADER, LARGEST, PANEL, ROW, STRIP, mark


@numba.njit
def marks(masks, strip, panels, length, either_sign, either_cut):
    mark(masks, 0, strip, panels, 0, length, either_sign, either_cut)


def check():
    for seed in range(60):
        random, size = np.random.default_rng(seed), [2, 4, 66][seed % 3]
        # The shortest signatures have the largest bytes that there may be.
        top = LARGEST if size < 5 else 22
        a, b = (random.choice([-top, top, 1, -7], (n, size)) for n in (STRIP, PANEL))
        rest, slack, cut = (
            [random.integers(low, high, n) for n in (STRIP, PANEL)]
            for low, high in ((0, 46340), (0, 9000), (-32768, 0))
        )
        rows = np.column_stack([rest[0], rest[0], slack[0], cut[0]]).astype(np.uint16)
        rows = np.hstack([rows, (a + LARGEST).astype(np.uint8).view(np.uint16)])
        strip = np.zeros((STRIP, ROW), np.uint32)
        strip[:, : rows.shape[1]] = rows.astype(np.uint32) * 0x10001
        lines = np.array([-LARGEST * b.sum(axis=1), rest[1], slack[1], cut[1]]).astype(np.uint16)
        panels = np.vstack([lines, b.astype(np.int8).view(np.uint16).T]).ravel()
        masks, either_sign, either_cut = np.zeros(STRIP, np.uint32), seed % 2, seed // 2 % 2
        marks(masks, strip.ravel(), panels, HEADER + size // 2, either_sign, either_cut)
        bar = np.maximum(cut[0][:, None], slack[0][:, None] + cut[1] if either_cut else -(2**15))
        margins = (
            bar + (np.outer(*rest) >> 16) + slack[1] + (abs(a @ b.T) if either_sign else a @ b.T)
        )
        np.testing.assert_array_equal(masks[:, None] >> np.arange(PANEL) & 1, margins < 0)


def elsewhere(code, name, features):
    settings = os.environ | {"NUMBA_CPU_NAME": name, "NUMBA_CPU_FEATURES": features}
    command = [sys.executable, "-c", f"from tests.kernels.test_bytewise import *\n{code}"]
    subprocess.run(command, env=settings, cwd=Path(__file__).parents[2], check=True)


def test_this_processor():
    check()


def test_the_portable_path():
    elsewhere("check()", "generic", "")


@pytest.mark.skipif(platform.machine() != "x86_64", reason="it is compiled for the host's family")
def test_avx512_compiles_to_whole_registers():
    code = """
marks.compile("(u4[::1], u4[::1], u2[::1], i8, i8, i8)")
lines = marks.inspect_asm(marks.signatures[0]).splitlines()
assert sum("vpmaddubsw" in line and "zmm" in line for line in lines) >= STRIP
"""
    elsewhere(code, "skylake-avx512", "+avx2,+avx512f,+avx512bw,+avx512vl")
