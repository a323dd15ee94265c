"""Files that other software wrote, and small ones with one habit each, against their results."""

import csv
import re

import numpy as np
import pytest

from cmm.base.errors import InputError
from cmm.sources.opening import open_source
from tests.conftest import SHARED
from tests.sources.reading import entries_of

TABLE = SHARED / "EXPECTED.tsv"
ROWS = (
    list(csv.DictReader(TABLE.read_text().splitlines(), delimiter="\t")) if TABLE.exists() else []
)
#: What the message must say, for each cause that the table gives.
CAUSES = {
    "complex values": "complex values",
    "infinite value on line 7": "line 7: .*infinite value",
    "two matrices, both listed": "(?s)(?=.*another_genome)(?=.*hg19_chr21)",
    "three dimensions": "three dimensions",
    "text, not numbers": "text, not numbers",
    "a pair is stored on both sides of the diagonal": "pair .* on both sides of the diagonal",
    "index 0 on line 3, the file looks 0-based": "line 3: row index 0.*looks 0-based",
    "row 5 of 2 on line 4": "line 4: row 5 of 2",
    "5000000000 entries declared, 2 found": "declares 5000000000 entries.* 2 were found",
    "1 entry declared, more found": "declares 1 entry.* more were found",
    "not a number on line 3": "line 3: .*not a number",
    "four fields on line 3": "line 3: .*four fields",
    "missing value on line 4": "line 4: .*missing value",
    "the comma may be decimal or thousands": "comma .* may be decimal or thousands",
    "arrays are stored by column, this one looks typed by row": "stored by column.*typed by row",
    "no banner, with the line to add": "no .*banner.*%%MatrixMarket matrix coordinate real general",
}


def read(path, axis, memory):
    source = open_source(path, "A")
    try:
        return source.shape, entries_of(source, axis, memory=memory, strip_bytes=memory // 8)
    finally:
        source.close()


@pytest.mark.parametrize("memory", [2**17, 2**28])
@pytest.mark.parametrize("axis", [1, 0], ids=["as A", "as B"])
@pytest.mark.parametrize("row", ROWS, ids=lambda row: row["input"])
def test_expected_result(shared, row, axis, memory):
    path = f"{shared}/{row['input']}"
    if row["outcome"] != "read":
        with pytest.raises(InputError, match=CAUSES[row["outcome"].removeprefix("refuse: ")]) as e:
            read(path, axis, memory)
        assert re.split("[/:]", row["input"])[1] in str(e.value)
        return
    shape, (rows, cols, values) = read(path, axis, memory)
    terms = values * (rows + 1 + 2 * (cols + 1))
    assert shape == (int(row["rows"]), int(row["columns"]))
    assert np.count_nonzero(values) == int(row["nonzeros"])
    assert abs(terms.sum() - float(row["checksum"])) <= 1e-12 * np.abs(terms).sum()
