"""Real data for the benchmarks, fetched and prepared at first use. Rows are the variables.

``python -m benchmarks.datasets [NAME ...]`` prepares them ahead, in benchmarks/data/. The Debian
packages are fetched with ``apt-get download``, and are not installed.

- genes: Trapnell et al.'s myoblasts, from Bioconductor's HSMMSingleCell.
- images: Zalando's Fashion-MNIST.
- tokens: the embeddings of OpenAI's GPT-2.
- neurons: distilgpt2's activations, from ``benchmarks.activations``, which needs PyTorch.
- names: the lemmas of Princeton's WordNet.
"""

import gzip
import subprocess
import sys
import tempfile
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np
import scipy.sparse

DATA = Path(__file__).parent / "data"


@contextmanager
def _debian(package: str) -> Iterator[Path]:
    with tempfile.TemporaryDirectory() as folder:
        subprocess.run(["apt-get", "download", package], cwd=folder, check=True, stdout=sys.stderr)
        subprocess.run(["dpkg", "-x", next(Path(folder).glob("*.deb")), folder], check=True)
        yield Path(folder)


def _genes() -> np.ndarray:
    import rdata

    with _debian("r-bioc-hsmmsinglecell") as root, warnings.catch_warnings(action="ignore"):
        (table,) = rdata.read_rda(next(root.rglob("HSMM_expr_matrix.rda"))).values()
    levels = np.asarray(table)
    return np.log1p(levels[(levels > 0).sum(axis=1) >= 10]).astype(np.float32, order="C")


def _images() -> np.ndarray:
    with _debian("dataset-fashion-mnist") as root:
        files = (next(root.rglob(f"{part}-images-idx3-ubyte.gz")) for part in ("train", "t10k"))
        pixels = b"".join(gzip.decompress(file.read_bytes())[16:] for file in files)
    return np.frombuffer(pixels, np.uint8).reshape(-1, 784).astype(np.float32)


def _tokens() -> np.ndarray:
    from huggingface_hub import hf_hub_download
    from safetensors import safe_open

    with safe_open(hf_hub_download("openai-community/gpt2", "model.safetensors"), "np") as model:
        return model.get_tensor("wte.weight")


def _neurons() -> np.ndarray:
    from benchmarks.activations import activations

    return np.ascontiguousarray(activations().T)


def _names() -> Any:
    from sklearn.feature_extraction.text import TfidfVectorizer

    with _debian("wordnet-base") as root:
        lines = [line for file in root.rglob("index.*") for line in file.read_text().splitlines()]
    lemmas = sorted({line.split()[0].replace("_", " ") for line in lines if line[0] != " "})
    return TfidfVectorizer(analyzer="char_wb", ngram_range=(3, 3), dtype=np.float32).fit_transform(
        lemmas
    )


_MAKERS = {
    "genes": _genes,
    "images": _images,
    "tokens": _tokens,
    "neurons": _neurons,
    "names": _names,
}


def path_of(name: str) -> Path:
    """The file of a data set, which is made if it is not there."""
    sparse = name == "names"
    path = DATA / f"{name}.{'npz' if sparse else 'npy'}"
    if not path.exists():
        DATA.mkdir(exist_ok=True)
        matrix, draft = _MAKERS[name](), path.with_stem("draft")
        if sparse:
            scipy.sparse.save_npz(draft, matrix, compressed=False)
        else:
            np.save(draft, matrix)
        draft.rename(path)
    return path


def load(name: str) -> Any:
    path = path_of(name)
    return scipy.sparse.load_npz(path) if path.suffix == ".npz" else np.load(path)


if __name__ == "__main__":
    for each in sys.argv[1:] or _MAKERS:
        print(path_of(each), load(each).shape)
