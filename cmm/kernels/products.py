"""Small dense products that are held in registers, in the manner of `cmm.kernels.vectors`."""

from itertools import product
from typing import Any

from llvmlite import ir
from numba.core import cgutils
from numba.extending import intrinsic

from cmm.kernels.vectors import _fma, _Memory, _operation, _shuffle, _splat, _step


def _add_totals(builder: Any, out: _Memory, at: Any, sums: list[Any]) -> None:
    """Add to eight consecutive float64 items the totals of the lanes of eight registers."""
    lanes = sums[0].type.count
    if lanes == 16:
        halves = range(8), range(8, 16)
        sums = [builder.fadd(*(_shuffle(builder, x, x, half) for half in halves)) for x in sums]
        lanes = 8
    for bit in (1 << level for level in range(lanes.bit_length() - 1)):
        # Exchange one bit of the register's number with that of the lane's, and add over it.
        picks = [
            [c & ~bit | half | lanes * bool(c & bit) for c in range(lanes)] for half in (0, bit)
        ]
        sums = [
            builder.fadd(*(_shuffle(builder, a, b, pick) for pick in picks))
            for a, b in zip(sums[::2], sums[1::2], strict=True)
        ]
    for number, total in enumerate(sums):
        place = builder.add(at, at.type(number * lanes))
        old = out.load(place, lanes)
        out.store(place, builder.fadd(old, builder.fpext(total, old.type)))


@_operation
def _dot_row(
    builder: Any, out: _Memory, at: Any, x: _Memory, i: Any, y: _Memory, j: Any, length: Any
) -> None:
    kind = ir.VectorType(x.item, x.native)
    slots = [cgutils.alloca_once_value(builder, kind([-0.0] * x.native)) for _ in range(8)]
    with cgutils.for_range_slice(builder, at.type(0), length, at.type(x.native)) as (k, _):
        for run, slot in enumerate(slots):
            offset = _step(builder, k, length, run)
            a, b = (
                x.load(builder.add(i, offset), x.native),
                y.load(builder.add(j, offset), x.native),
            )
            builder.store(_fma(builder, a, b, builder.load(slot)), slot)
    _add_totals(builder, out, at, [builder.load(slot) for slot in slots])


@intrinsic
def dot_row(_: Any, out: Any, at: Any, x: Any, i: Any, y: Any, j: Any, length: Any) -> Any:
    """Add to eight float64 items the dot products of eight consecutive runs of x and of y."""
    return _dot_row(out, at, x, i, y, j, length)


def _add_band(
    builder: Any, out: _Memory, places: dict[Any, Any], x: _Memory, y: _Memory, length: Any
) -> None:
    """``places`` maps where a run of x starts, and where some columns of y do, to their sums."""
    lanes, number = min(x.native, 8), length.type
    zero = ir.VectorType(x.item, lanes)([-0.0] * lanes)
    # Float32 sums start from zero, and are added to the float64 ones at the end.
    sums = {
        key: cgutils.alloca_once_value(builder, out.load(place, lanes) if x.size == 8 else zero)
        for key, place in places.items()
    }
    with cgutils.for_range_slice(builder, number(0), length, number(8)) as (first, _):
        for k in (builder.add(first, number(step)) for step in range(8)):
            for (i, j), slot in sums.items():
                left = _splat(builder, builder.load(x.pointer(builder.add(i, k), x.item)), lanes)
                right = y.load(_step(builder, j, k, 8), lanes)
                builder.store(_fma(builder, left, right, builder.load(slot)), slot)
    for key, place in places.items():
        total = builder.load(sums[key])
        if x.size < 8:
            old = out.load(place, lanes)
            total = builder.fadd(old, builder.fpext(total, old.type))
        out.store(place, total)


@_operation
def _add_squares(builder: Any, out: _Memory, at: Any, out_stride: Any, *rest: Any) -> None:
    x, i, stride, y, j, length, count = rest
    number = at.type
    for squares in (1, 2):
        with builder.if_then(builder.icmp_signed("==", count, number(squares))):
            starts = range(0, 8 * squares, min(x.native, 8))
            # Two registers of columns at a time, and as many rows as half of all registers can sum.
            height = min((16 if x.wide else 8) // len(starts[:2]), 8)
            for top, left in product(range(0, 8, height), range(0, len(starts), 2)):
                columns = {
                    c: builder.add(_step(builder, j, length, c & -8), number(c % 8))
                    for c in starts[left : left + 2]
                }
                rows = {r: _step(builder, i, stride, r) for r in range(top, top + height)}
                places = {
                    (row, column): builder.add(_step(builder, at, out_stride, r), number(c))
                    for r, row in rows.items()
                    for c, column in columns.items()
                }
                _add_band(builder, out, places, x, y, length)


@intrinsic
def add_squares(
    _: Any,
    out: Any,
    at: Any,
    out_stride: Any,
    x: Any,
    i: Any,
    stride: Any,
    y: Any,
    j: Any,
    length: Any,
    count: Any,
) -> Any:
    """Add to squares of 8 × 8 float64 items the products of eight runs of x with parts of y.

    The runs start a stride apart. Each part is ``length`` rows of eight items, and eight divides
    that length. There may be one square, or two side by side.
    """
    return _add_squares(out, at, out_stride, x, i, stride, y, j, length, count)
