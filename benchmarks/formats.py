"""One checked pass over each binary format, as a whole process, against its library's own load."""

from __future__ import annotations

import sys
from collections.abc import Callable, Iterator
from pathlib import Path

import numpy as np

from benchmarks.harness import Row, compare, main, measure_command

DATA = Path(__file__).parent / "data"
#: 300 MB of embeddings, and a sheet of expression values.
SHAPE, SHEET = (10**5, 768), (1000, 270)


def _values(shape: tuple[int, int] = SHAPE) -> np.ndarray:
    return np.random.default_rng(0).standard_normal(shape, np.float32)


def _wide(path: Path) -> None:
    import pandas as pd

    pd.DataFrame(_values()).add_prefix("s").to_parquet(path)


def _lists(path: Path) -> None:
    import pyarrow as pa
    import pyarrow.parquet as pq

    lists = pa.FixedSizeListArray.from_arrays(_values().ravel(), SHAPE[1])
    pq.write_table(pa.table({"v": lists.cast(pa.list_(pa.float32()))}), path)


def _zarr(path: Path) -> None:
    import zarr

    zarr.create_array(path, data=_values())


def _tensors(path: Path) -> None:
    from safetensors.numpy import save_file

    save_file({"w": _values()}, path)


def _sheet(path: Path) -> None:
    import pandas as pd

    pd.DataFrame(_values(SHEET)).add_prefix("s").add_prefix("g", axis=0).to_excel(path)


#: For each file: how it is written, the peer's module, and the peer's call on the path ``p``.
FILES: dict[str, tuple[Callable[[Path], None], str, str]] = {
    "wide.parquet": (_wide, "pandas", "read_parquet(p).to_numpy()"),
    "lists.parquet": (_lists, "pyarrow.parquet", "read_table(p)"),
    "dense.zarr": (_zarr, "zarr", "open(p, mode='r')[:]"),
    "model.safetensors": (_tensors, "safetensors.numpy", "load_file(p)"),
    "sheet.xlsx": (_sheet, "pandas", "read_excel(p, index_col=0)"),
}


def _made(name: str) -> Path:
    """The file, which is written once."""
    if not (path := DATA / name).exists():
        DATA.mkdir(exist_ok=True)
        FILES[name][0](draft := DATA / f"draft-{name}")
        draft.rename(path)
    return path


def binary_formats() -> Iterator[Row]:
    """``cmm info`` reads every value and checks it; the peers only load."""
    for name, (_, module, call) in FILES.items():
        path = _made(name)
        ours = measure_command([sys.executable, "-m", "cmm", "info", path, "--memory", "128M"])
        script = f"import sys, {module}; p = sys.argv[1]; {module}.{call}"
        theirs = measure_command([sys.executable, "-c", script, path])
        yield compare(f"info {name}, --memory 128M", f"{module}.{call.split('(')[0]}", ours, theirs)


CASES = [binary_formats]

if __name__ == "__main__":
    main(CASES)
