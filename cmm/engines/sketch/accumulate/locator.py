"""The locator's coded sketches as a sum over panels."""

from cmm.engines.sketch.accumulate.table import TableAccumulator


class LocatorAccumulator(TableAccumulator):
    """Gives float64 planes, of shape (depth, row bits + column bits, buckets).

    A plane is the table of the product with only those rows, or only those columns, whose word in
    `cmm.base.code` has one bit set. The bits of the rows come first, lowest first.
    """

    _coded = True
