"""`cov --correlation --delta` and then `topk`, on data whose variables are its columns."""

import numpy as np

import cmm
from benchmarks import datasets
from benchmarks.harness import compare, main, measure, score
from benchmarks.similar import numpy_pairs, scale_up

#: The peer is timed on every nth variable.
_PEER_STEP = 3


def _rows(case, data, delta, truth):
    """A row for the stored result, and one for the forecast of it."""

    def run():
        stored = cmm.covariance(data, "columns", correlation=True, delta=delta)
        return stored.topk(delta=delta)

    ours, some = measure(run), np.ascontiguousarray(data.T[::_PEER_STEP])
    peer = measure(lambda: numpy_pairs(some, delta, centred=True), 1)
    scores = score((ours.result.rows, ours.result.cols), truth)
    note = f"by the {ours.result.engine} engine"
    scale = scale_up(len(some), data.shape[1])
    yield compare(f"{case}, cov and topk", "NumPy", ours, peer, scale, note=note, **scores)
    plan = cmm.info(cmm.plan(data, variables="columns", measure="pearson", delta=delta))
    forecast = ours._replace(seconds=plan["seconds"], peak=plan["memory_bytes"])
    yield compare(f"{case}, cov and topk", "plan's forecast", ours, forecast, note="1 is ideal")


def stored_neurons():
    data = np.ascontiguousarray(datasets.load("neurons").T)
    exact = cmm.pairs(data, variables="columns", measure="pearson", delta=0.8, engine="exact")
    yield from _rows("neurons as columns", data, 0.8, (exact.rows, exact.cols))


def stored_planted(variables=65536, samples=4096, pairs=100):
    rng = np.random.default_rng(0)
    data = rng.standard_normal((samples, variables), np.float32)
    first, second = np.sort(rng.choice(variables, (2, pairs), replace=False), axis=0)
    data[:, second] = 0.8 * data[:, first] + 0.6 * data[:, second]
    yield from _rows(f"{variables:,} independent variables", data, 0.7, (first, second))


CASES = [stored_neurons, stored_planted]

if __name__ == "__main__":
    main(CASES)
