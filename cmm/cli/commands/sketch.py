"""``cmm sketch``"""

from typing import Any

import cmm
from cmm.cli import options
from cmm.cli.command import SAMPLE_SKETCH, command


@command("sketch", SAMPLE_SKETCH)
@options.factors
@options.output("The sketch file to write.")
@options.sizes
@options.engine
@options.transposes
@options.minus
@options.file("--row-labels", "Names for the rows of the product, one a line.")
@options.file("--col-labels", "Names for the columns of the product, one a line.")
@options.sharding
@options.resources
def sketch(a: str, b: str, output: str, **settings: Any) -> None:
    """Sketch the product AB in one pass.

    A matrix is a Matrix Market, HDF5, .npy or .npz file, - for standard input, or
    FILE:/path/inside for one matrix of an HDF5 file. Its entries may be in any order.

    With --delta, cmm chooses the sizes from the data, or stores a list of the entries above it
    where another engine is faster. With -b alone the sketch is the paper's plain one. With
    neither, the sizes come from the product's shape.
    """
    others = (settings[name] for name in ("minus", "plan", "row_labels", "col_labels"))
    options.check_output(output, a, b, *others)
    cmm.sketch(a, b, **settings).save(output)
