"""Write the sample data beside this script, or into the folder named. The seed is fixed."""

import sys
from pathlib import Path

import h5py
import numpy as np

SEED = 2013
SIZE, INNER, PLANTED = 256, 192, 12


def cancelling_factors(rng):
    """Dense A and B whose product has twelve entries of 1 to 10 and 400 under 0.05.

    The sparse product is first written as U V with thin sparse factors. Columns that cancel in
    pairs fill them up, and integer row operations, undone on the other side, mix everything.
    All is in integer hundredths and units, so the files hold the factors exactly.
    """
    third = INNER // 3
    left, right = np.zeros((SIZE, third), int), np.zeros((third, SIZE), int)
    rows, cols = rng.permutation(SIZE), rng.permutation(SIZE)
    for k in range(PLANTED):
        left[rows[k], k] = rng.choice([-1, 1]) * rng.randint(100, 1000)
        right[k, cols[k]] = 1
    for k in range(PLANTED, PLANTED + 40):
        left[rng.choice(SIZE, 10, replace=False), k] = rng.choice([-4, -3, -2, -1, 1, 2, 3, 4], 10)
        right[k, cols[k]] = 1
    filler, twin = rng.randint(-99, 100, (SIZE, third)), rng.randint(-4, 5, (third, SIZE))
    a, b = np.hstack([left, filler, -filler]), np.vstack([right, twin, twin])
    for _ in range(3):
        for k in rng.permutation(INNER):
            other, sign = (k + rng.randint(1, INNER)) % INNER, rng.choice([-1, 1])
            a[:, k] += sign * a[:, other]
            b[other] -= sign * b[k]
    assert np.array_equal(a @ b, left @ right)
    return a, b


def figure2(rng):
    """The paper's Figure 2: rows uniform on [-1, 1], independent but for 21 and 66 (from 1)."""
    x = rng.uniform(-1, 1, (100, 100))
    x[65] = np.where(rng.random(100) < 0.9, x[20], x[65])
    return x.round(4)


def expression(rng):
    """Sixty made-up genes over 24 samples: independent, but for three pairs and two opposed."""
    stems = ["ALV", "BRN", "CYT", "DRX", "ELM", "FOV", "GLN", "HUB", "IRK", "JUT", "KEL", "LOM"]
    genes = [f"{stem}{number}" for stem in stems for number in range(1, 6)]
    x = rng.standard_normal((len(genes), 24))
    pairs = rng.permutation(len(genes))[:10].reshape(5, 2)
    for (first, second), r in zip(pairs, [0.99, -0.98, 0.97, -0.96, 0.95], strict=True):
        x[second] = r * x[first] + np.sqrt(1 - r * r) * x[second]
    return genes, x * rng.uniform(0.5, 1.5, (len(genes), 1)) + rng.uniform(6, 12, (len(genes), 1))


def write_table(path, names, matrix):
    lines = [["gene", *(f"s{j}" for j in range(1, matrix.shape[1] + 1))]]
    lines += [[name, *(f"{x:.2f}" for x in row)] for name, row in zip(names, matrix, strict=True)]
    path.write_text("".join(",".join(line) + "\n" for line in lines))


def write_dense(path, matrix, comment):
    lines = ["%%MatrixMarket matrix array real general", f"% {comment}"]
    lines += ["{} {}".format(*matrix.shape), *(f"{x:g}" for x in matrix.T.flat)]
    path.write_text("\n".join(lines) + "\n")


def write_sparse(path, matrix, comment):
    rows, cols = np.nonzero(matrix)
    lines = ["%%MatrixMarket matrix coordinate real general", f"% {comment}"]
    lines += ["{} {} {}".format(*matrix.shape, len(rows))]
    lines += [f"{i + 1} {j + 1} {matrix[i, j]:g}" for i, j in zip(rows, cols, strict=True)]
    path.write_text("\n".join(lines) + "\n")


def main(folder):
    rng = np.random.RandomState(SEED)  # NumPy keeps this generator's stream the same for ever
    a, b = cancelling_factors(rng)
    write_dense(folder / "A.mtx", a / 100, "The left factor. Nearly all of AB cancels.")
    write_dense(folder / "B.mtx", b, "The right factor. Nearly all of AB cancels.")
    with h5py.File(folder / "AB.h5", "w") as file:
        for name, matrix in (("A", a / 100), ("B", b.astype(np.int16))):
            file.create_dataset(name, data=matrix, compression="gzip", track_times=False)
    claimed = a @ b
    claimed[[9, 99, 199], [19, 119, 219]] += [25, -150, 300]
    write_sparse(folder / "C.mtx", claimed / 100, "AB, but for three wrong entries.")
    write_dense(folder / "figure2.mtx", figure2(rng), "Rows 21 and 66 are correlated.")
    (folder / "figure2-labels.txt").write_text("".join(f"x{i}\n" for i in range(1, 101)))
    write_table(folder / "expression.csv", *expression(rng))


if __name__ == "__main__":
    main(Path(sys.argv[1]) if len(sys.argv) > 1 else Path(__file__).parent)
