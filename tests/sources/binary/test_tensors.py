import json

import numpy as np
import pytest

from tests.sources.binary.reading import (
    assert_any_pass_reads,
    assert_reads,
    assert_refused,
    assert_survives_damage,
    opened,
    random_matrix,
)

save_file = pytest.importorskip("safetensors.numpy").save_file
MATRIX = np.arange(6.0).reshape(2, 3)


def by_hand(path, kind, shape, data):
    header = json.dumps({"w": {"dtype": kind, "shape": shape, "data_offsets": [0, len(data)]}})
    path.write_bytes(len(header).to_bytes(8, "little") + header.encode() + data)
    return path


@pytest.mark.parametrize("dtype", ["?", "u1", "i2", "u4", "i8", "f2", "f4", "f8"])
def test_every_type_beside_other_tensors(tmp_path, dtype, small_buffers):
    rng = np.random.default_rng(0)
    for _ in range(3):
        matrix = random_matrix(rng, dtype)
        save_file({"bias": np.ones(3), "w": matrix}, tmp_path / "m", {"format": "np"})
        assert_any_pass_reads(opened(tmp_path / "m"), matrix.astype(float), rng)


def test_bfloat16(tmp_path):
    bits = np.array([0x3F80, 0xC020, 0x3E20, 0x7F7F, 0x0001, 0], "<u2")
    expected = [[1, -2.5, 0.15625], [255 * 2.0**120, 2.0**-133, 0]]
    source = opened(by_hand(tmp_path / "m", "BF16", [2, 3], bits.tobytes()))
    assert (source.dtype, source.integer) == (np.float32, False)
    assert_reads(source, expected)


def test_one_of_several_is_named(tmp_path):
    save_file({"h.0.w": MATRIX, "wte/weight": 2 * MATRIX, "b": np.ones(2)}, path := tmp_path / "m")
    assert_refused(lambda: opened(path), r"holds 2 matrices.*FILE:name.*\n  h.0.w  \(2 × 3, F64\)")
    assert_refused(lambda: opened(f"{path}:wte"), r"no tensor 'wte'.*\n  wte/weight")
    assert_reads(source := opened(f"{path}:wte/weight"), 2 * MATRIX)
    assert_reads(opened(source.location), 2 * MATRIX)


@pytest.mark.parametrize(
    ("kind", "shape", "cause"),
    [
        ("F8_E4M3", [2, 4], "type F8_E4M3"),
        ("U8", [2, 2, 2], "three dimensions"),
        ("U8", [2, 5], "does not fit its bytes"),
        ("U8", [-2, -4], "not whole numbers"),
    ],
)
def test_what_is_no_matrix_is_refused(tmp_path, kind, shape, cause):
    assert_refused(lambda: opened(by_hand(tmp_path / "m", kind, shape, bytes(8))), cause)


def test_damage(tmp_path):
    save_file({"w": MATRIX}, tmp_path / "m")
    assert_survives_damage(tmp_path / "m", MATRIX, np.random.default_rng(0), 300)
