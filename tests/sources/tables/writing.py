"""Random tables, written with the habits that people and programs have."""

import csv
import io
from dataclasses import dataclass

import numpy as np

NAMES = [
    *(
        "abl",
        "NA",
        "nan",
        "1-Mar",
        "TP53",
        "a b",
        "x,y",
        "p;q",
        'say "hi"',
        "2310009E13",
        "é",
        "5'UTR",
    ),
    *("A1BG|1", "two\nlines", "null", "=SUM(A1)", "7SK", "HLA-A", "#N/A", "gene 12"),
]
NOTES = ["kinase", "gene 5 protein", "a, b and c", '3" end', "1;2;3 x", "see\r\nbelow", "chr1:5-9"]
TITLES = ["Expression by sample", "Results", "Exported on 2024-03-01", "Table 2"]


@dataclass
class Table:
    matrix: np.ndarray
    rows: list | None
    cols: list | None
    #: Its cells, with the header and the names, and how many columns come before the numbers.
    cells: list
    leading: int
    separator: str


def numbers(rng, shape):
    """The text of each value, in one of the styles that programs have."""
    kind = rng.integers(6)
    if kind == 0:
        return rng.integers(0, 3, shape).astype(str)
    if kind == 1:
        return rng.poisson(10.0 ** rng.integers(0, 10, (shape[0], 1)), shape).astype(str)
    values = rng.standard_normal(shape) * 10.0 ** rng.integers(-320, 300, shape) ** int(kind == 2)
    return np.char.mod(rng.choice(["%.2f", "%g", "%.18e", "%.17g", "%+.25f"]), values)


def random_table(rng):
    shape = tuple(
        rng.choice([1, 2, 3, 5, 9, 30, 70], 2, p=[0.04, 0.1, 0.16, 0.33, 0.33, 0.02, 0.02])
    )
    separator = str(rng.choice(list(",,\t\t; |")))
    text = numbers(rng, shape).astype(object)
    matrix = text.astype(float)
    if shape[1] > 1 and rng.random() < 0.2:
        text = np.char.replace(text.astype(str), ".", ",").astype(object)
    if rng.random() < 0.3:
        gaps = rng.random(shape) < 0.2
        gaps[np.arange(shape[0]), rng.integers(shape[1], size=shape[0])] = False
        gaps[rng.integers(shape[0], size=shape[1]), np.arange(shape[1])] = False
        words = ["NA", "NaN", "nan", "#N/A", "NULL", "n/A", ""]
        text[gaps], matrix[gaps] = rng.choice(words[: 7 - (separator == " ")]), np.nan
    cells, rows, cols, corner = text.tolist(), None, None, []
    if rng.random() < 0.7:
        rows = [f"g{i}" if i % 3 < 2 else str(rng.choice(NAMES)) for i in range(shape[0])]
        notes = rng.integers(3) * (rng.random() < 0.3)
        cells = [[x, *rng.choice(NOTES, notes), *row] for x, row in zip(rows, cells, strict=True)]
        corner = [str(rng.choice(["", "gene", "Probe Set"])), *["about", "more"][:notes]]
    if rng.random() < 0.7:
        cols = [f"s{j}" if j % 4 < 3 else str(rng.choice(NAMES)) for j in range(shape[1])]
        short = corner[:1] == [""] and (separator == " " or rng.random() < 0.3)
        cells.insert(0, corner[short:] + cols)
    return Table(matrix, rows, cols, cells, len(corner), separator)


def written(table, rng):
    """The bytes of a file."""
    end, separator = str(rng.choice(["\n", "\n", "\r\n", "\r"])), table.separator
    quoting = csv.QUOTE_ALL if rng.random() < 0.15 else csv.QUOTE_MINIMAL
    trailing, padded = rng.random(2) < 0.1

    def line(cells):
        writer = csv.writer(file := io.StringIO(), delimiter=separator, quoting=quoting)
        writer.writerow(cells)
        text = file.getvalue()[:-2] + separator * int(trailing)
        return text.replace(separator, f"{separator} ") if padded and '"' not in text else text

    lines = [line(cells) for cells in table.cells]
    for _ in range(rng.integers(3) * (rng.random() < 0.3)):
        extra = rng.choice(["", "  ", "# a remark, of 3 words", separator * len(table.cells[-1])])
        lines.insert(rng.integers(len(lines) + 1), str(extra))
    if rng.random() < 0.2:
        title = str(rng.choice(TITLES)) + separator * (len(table.cells[-1]) - 1) * rng.integers(2)
        if separator == " " and table.cols is None:  # some titles would pass for a header
            title = f"# {title}"
        lines = [title, *[""] * (rng.integers(2) or table.cols is None), *lines]
    encoding = rng.choice(["utf-8"] * 4 + ["utf-8-sig", "utf-16", "utf-32", "cp1252"])
    return (end.join(lines) + end * rng.integers(3)).encode(encoding)
