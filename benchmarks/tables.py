"""Reading a CSV file of 2 GB: ``cmm info`` against ``pandas.read_csv``.

``cmm info`` parses the file and then makes a pass over its values. pandas would need over 5 GB, so
it reads a tenth of the rows of a tall file, or a tenth of the columns of the wide one, and its
start-up is not counted. The files are written anew for each run, in the temporary folder.
"""

from __future__ import annotations

import sys
import tempfile
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from benchmarks.harness import Row, compare, main, measure_command

READ = (
    "import sys, time, pandas; start = time.perf_counter();"
    "pandas.read_csv(sys.argv[1], index_col=0); print(time.perf_counter() - start)"
)
PEER_SHARE = 10
#: So many values are made up. The rows of a larger file repeat them.
_DISTINCT = 4 * 10**6


def write_table(path: Path, rows: int, cols: int, genotypes: bool = False) -> None:
    """A table with names, of values with four decimals, or of 0, 1 and 2."""
    random = np.random.default_rng(0)
    shape = (min(rows, max(_DISTINCT // cols, 1)), cols)
    values = random.integers(0, 3, shape) if genotypes else random.normal(0, 3, shape).round(4)
    lines = [",".join(map(str, row)) for row in values.tolist()]
    with path.open("w") as file:
        file.write(",".join(["gene", *(f"s{col}" for col in range(cols))]) + "\n")
        file.writelines(f"g{row},{lines[row % len(lines)]}\n" for row in range(rows))


def _against_pandas(rows: int, cols: int, genotypes: bool = False) -> Row:
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "table.csv")
        command = [sys.executable, "-m", "cmm", "info", path, "--memory", "256M"]
        share = (rows // PEER_SHARE, cols) if rows > cols else (rows, cols // PEER_SHARE)
        write_table(path, *share, genotypes)
        theirs = measure_command([sys.executable, "-c", READ, path])
        theirs = theirs._replace(seconds=float(theirs.result))
        measure_command(command)  # compiles the kernels, if need be
        write_table(path, rows, cols, genotypes)
        ours, size = measure_command(command), path.stat().st_size
    case = f"CSV of {size / 1e9:.1f} GB, {rows:,} × {cols:,}{' genotypes' * genotypes}"
    note = "--memory 256M; the aim is a peak under 600 MB"
    return compare(case, "pandas.read_csv", ours, theirs, PEER_SHARE, target=1, note=note)


def tall_table() -> Iterator[Row]:
    yield _against_pandas(10**6, 270)


def wide_table() -> Iterator[Row]:
    yield _against_pandas(270, 10**6)


def genotype_table() -> Iterator[Row]:
    yield _against_pandas(10**6, 1000, genotypes=True)


CASES = [tall_table, wide_table, genotype_table]

if __name__ == "__main__":
    main(CASES)
