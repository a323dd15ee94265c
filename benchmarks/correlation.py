"""Strongly correlated pairs among many variables, against exact blocked multiplication.

cmm is given only the threshold, and every pass counts: the look, the sketch, the search and the
verification. The real data comes from ``benchmarks/activations.py``.
"""

import sys
import tempfile
from pathlib import Path

import numpy as np

import cmm
from benchmarks.harness import Run, compare, main, measure, measure_command, score

ACTIVATIONS = Path(__file__).parent / "data" / "distilgpt2.npy"
PEER = "float32 BLAS, one triangle"


def exact_pairs(data, delta, block=2048):
    """The peer. The columns of ``data`` are its variables."""
    unit = data - data.mean(axis=0, dtype=np.float64).astype(np.float32)
    norms = np.sqrt(np.einsum("ij,ij->j", unit, unit))
    unit *= np.divide(1, norms, np.zeros_like(norms), where=norms > 0)
    found = []
    for top in range(0, unit.shape[1], block):
        band = unit[:, top : top + block]
        for left in range(top, unit.shape[1], block):
            square = band.T @ (band if left == top else unit[:, left : left + block])
            i, j = np.divmod(np.flatnonzero(np.abs(square, out=square) > delta), square.shape[1])
            found.append(np.stack([i + top, j + left])[:, i + top < j + left])
    return np.hstack(found)


def true_pairs(data, delta, candidates):
    """Those of the candidates that are above delta in float64."""
    sizes = [abs(np.corrcoef(data[:, i], data[:, j])[0, 1]) for i, j in candidates.T]
    return candidates[:, np.array(sizes) > delta]


def _rows(case, data, delta, target, variants):
    """A row for each variant of the options, one without verifying, and two for the forecasts."""
    peer = measure(lambda: exact_pairs(data, delta - 1e-4), 1)
    truth = true_pairs(data, delta, peer.result)

    def run(verify=True, **options):
        sketch = cmm.covariance(data, "columns", correlation=True, delta=delta, **options)
        return sketch, sketch.topk(delta=delta, verify=verify)

    def row(name, ours, **more):
        sketch, found = ours.result
        note = (
            f"{truth.shape[1]} pairs; -b {sketch.buckets} -d {sketch.depth} --tiles "
            f"{sketch.tiles} --deflate {sketch.deflate}"
            + "; said incomplete"
            * (not found.complete)
        )
        if cmm.info(sketch)["method"] == "exact":
            note = "cmm chose exact multiplication"
        scores = score((found.rows, found.cols), truth)
        return compare(f"{case}, {name}", PEER, ours, peer, note=note, **scores, **more)

    ours = measure(run, 3, 60)
    yield row("verified", ours, target=target)
    sketch, seconds = ours.result[0], ours.seconds
    sizes = {"buckets": sketch.buckets, "depth": sketch.depth, "tiles": sketch.tiles}
    del sketch, ours
    yield row("not verified", measure(lambda: run(False), 1))
    for name, options in variants(sizes).items():
        yield row(name, measure(lambda options=options: run(**options), 1))
    plan = cmm.info(cmm.plan(data, variables="columns", correlation=True, delta=delta))
    for name, actual, predicted in (
        ("cmm", seconds, plan["seconds"] + plan["search_seconds"]),
        ("the peer", peer.seconds, plan["exact_seconds"]),
    ):
        runs = (Run(each, None, None) for each in (actual, predicted))
        yield compare(f"{case}, time of {name}", "plan's forecast", *runs, note="1 is ideal")
    with tempfile.TemporaryDirectory() as folder:
        yield _from_files(case, data, delta, truth, Path(folder))


def _from_files(case, data, delta, truth, folder):
    np.save(path := folder / "x.npy", data)
    command = f"{sys.executable} -m cmm"
    ours = measure_command(
        [
            "sh",
            "-c",
            f"{command} cov {path} --variables columns --correlation --delta {delta} -o {folder}/s "
            f"&& {command} topk {folder}/s --delta {delta} --verify --index-base 0",
        ]
    )
    script = "from benchmarks.correlation import *; exact_pairs(np.load(sys.argv[1]), %r)"
    peer = measure_command([sys.executable, "-c", script % delta, path])
    found = np.loadtxt(ours.result.splitlines(), int, usecols=(0, 1), ndmin=2).T
    return compare(f"{case}, whole processes from .npy", PEER, ours, peer, **score(found, truth))


def neurons():
    if not ACTIVATIONS.exists():
        print(f"skipped: make {ACTIVATIONS} with benchmarks.activations", file=sys.stderr)
        return

    def variants(sizes):
        return {
            "deflation off, same table": {"deflate": 0, **sizes},
            "deflation off, sized again": {"deflate": 0},
        }

    yield from _rows("distilgpt2, 18,432 neurons", np.load(ACTIVATIONS), 0.8, 3, variants)


def planted_data(variables=65536, samples=4096, pairs=100):
    rng = np.random.default_rng(0)
    data = rng.standard_normal((samples, variables), np.float32)
    first, second = rng.choice(variables, (2, pairs), replace=False)
    data[:, second] = 0.8 * data[:, first] + 0.6 * data[:, second]
    return data


def planted():
    yield from _rows("65,536 independent variables", planted_data(), 0.7, 6, lambda sizes: {})


CASES = [neurons, planted]

if __name__ == "__main__":
    main(CASES)
