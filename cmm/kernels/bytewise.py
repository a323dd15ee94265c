"""The screen's innermost loop, in LLVM's own types: a strip of rows against a panel of columns.

Signatures are bytes, and their dot products are summed in 16 bits, modulo 2^16, so one instruction
does 32 multiplications with AVX2 and 64 with AVX-512. Other processors get plain 16-bit vectors.

A *panel* is 16-bit items, `PANEL` to a line, one for each column: the lines `START` to `CUT`, then
one for each two bytes of the signatures. A *strip* is `STRIP` rows, each the same numbers and then
its pairs of bytes, and each item twice, since only loads of 32 bits are broadcast for nothing.
"""

from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

from cmm.kernels.vectors import _Memory, _operation, _shuffle, _splat, _step

STRIP, PANEL = 6, 32
#: The lines before the signatures: what a sum starts from, a factor of the product that bounds what
#: the signatures leave out, what rounding may have taken off, and minus the cut.
START, REST, SLACK, CUT, HEADER = range(5)
#: The most bytes in a signature: 16 bits leave too few for each value of a longer one.
LONGEST = 4096
#: The items from one row of a strip to the next. It is fixed, so that addresses cost no arithmetic.
ROW = LONGEST // 2 + 48
#: No byte is larger. A row's are raised by this to be unsigned, and then the sum of two products
#: is at most 2 × 180 × 90, short of where the instruction saturates.
LARGEST = 90
#: No signature's squares sum to more, so no dot product is changed by the modulus.
MOST_SQUARES = 2**15 - 1

_SHORT, _INT = ir.IntType(16), ir.IntType(32)


def _call(builder: Any, name: str, result: Any, *values: Any) -> Any:
    kind = ir.FunctionType(result, [value.type for value in values])
    return builder.call(cgutils.get_or_insert_function(builder.module, kind, name), values)


def _lanewise(builder: Any, name: str, a: Any, b: Any) -> Any:
    return _call(builder, f"llvm.{name}.v{a.type.count}i16", a.type, a, b)


def _constant(kind: Any, value: int) -> Any:
    return kind([value] * kind.count)


def _products(builder: Any, features: str, unsigned: Any, signed: Any) -> Any:
    """In each lane, the low bytes' product plus the high bytes'."""
    kind = signed.type
    if "+avx2" in features:
        name = "avx512.pmaddubs.w.512" if kind.count == 32 else "avx2.pmadd.ub.sw"
        raw = ir.VectorType(ir.IntType(8), 2 * kind.count)
        operands = (builder.bitcast(value, raw) for value in (unsigned, signed))
        return _call(builder, f"llvm.x86.{name}", kind, *operands)
    eight = _constant(kind, 8)
    low = builder.ashr(builder.shl(signed, eight), eight)
    low = builder.mul(builder.and_(unsigned, _constant(kind, 255)), low)
    return builder.add(low, builder.mul(builder.lshr(unsigned, eight), builder.ashr(signed, eight)))


def _high_half(builder: Any, features: str, a: Any, b: Any) -> Any:
    if "+avx2" in features:
        name = "avx512.pmulhu.w.512" if a.type.count == 32 else "avx2.pmulhu.w"
        return _call(builder, f"llvm.x86.{name}", a.type, a, b)
    wide = ir.VectorType(_INT, a.type.count)
    product = builder.mul(builder.zext(a, wide), builder.zext(b, wide))
    return builder.trunc(builder.lshr(product, _constant(wide, 16)), a.type)


class _Meeting:
    """The code for one strip and one panel."""

    def __init__(self, builder: Any, strip: _Memory, panels: _Memory, start: Any) -> None:
        self.builder, self.strip, self.panels, self.start = builder, strip, panels, start
        self.lanes = 16 if "+avx2" in strip.features and "+avx512bw" not in strip.features else 32
        #: The sums of each row, in as many registers as a line takes.
        self.slots = [
            [cgutils.alloca_once_value(builder, value) for value in self.of_columns(START)]
            for _ in range(STRIP)
        ]

    def of_row(self, row: int, line: Any) -> Any:
        builder, number = self.builder, self.start.type
        at = builder.add(number(row * ROW), number(line) if isinstance(line, int) else line)
        twice = _splat(builder, builder.load(builder.gep(self.strip.data, [at])), self.lanes // 2)
        return builder.bitcast(twice, ir.VectorType(_SHORT, self.lanes))

    def of_columns(self, line: Any) -> list[Any]:
        builder, number = self.builder, self.start.type
        first = _step(builder, self.start, number(line) if isinstance(line, int) else line, PANEL)
        places = (builder.add(first, number(at)) for at in range(0, PANEL, self.lanes))
        return [self.panels.load(at, self.lanes) for at in places]

    def accumulate(self, line: Any) -> None:
        builder, columns = self.builder, self.of_columns(line)
        for row, slots in enumerate(self.slots):
            pair = self.of_row(row, line)
            for slot, column in zip(slots, columns, strict=True):
                term = _products(builder, self.strip.features, pair, column)
                builder.store(builder.add(builder.load(slot), term), slot)

    def drop_signs(self) -> None:
        builder = self.builder
        for slot in (slot for slots in self.slots for slot in slots):
            value = builder.load(slot)
            builder.store(_lanewise(builder, "smax", value, builder.neg(value)), slot)

    def short(self, row: int, either_cut: bool) -> Any:
        """A bit for each column, set if the pair falls short.

        Only the first and the last term can be negative, so a sum that saturates loses no pair.
        """
        builder, margins = self.builder, []
        lines = self.slots[row], *map(self.of_columns, (REST, SLACK, CUT))
        for slot, rest, slack, cut in zip(*lines, strict=True):
            margin = self.of_row(row, CUT)
            if either_cut:
                cut = _lanewise(builder, "sadd.sat", cut, self.of_row(row, SLACK))
                margin = _lanewise(builder, "smax", margin, cut)
            unseen = _high_half(builder, self.strip.features, self.of_row(row, REST), rest)
            for term in (unseen, slack, builder.load(slot)):
                margin = _lanewise(builder, "sadd.sat", margin, term)
            margins.append(margin)
        whole = _shuffle(builder, margins[0], margins[-1], range(PANEL))
        return builder.bitcast(builder.icmp_signed("<", whole, whole.type(None)), _INT)


@_operation
def _mark(
    builder: Any, masks: _Memory, at: Any, strip: _Memory, panels: _Memory, *rest: Any
) -> None:
    start, length, either_sign, either_cut = rest
    number, meeting = at.type, _Meeting(builder, strip, panels, start)
    with cgutils.for_range_slice(builder, number(HEADER), length, number(1)) as (line, _):
        meeting.accumulate(line)
    with builder.if_then(builder.icmp_signed("!=", either_sign, number(0))):
        meeting.drop_signs()
    with builder.if_else(builder.icmp_signed("!=", either_cut, number(0))) as branches:
        for branch, both in zip(branches, (True, False), strict=True):
            with branch:
                for row in range(STRIP):
                    place = builder.gep(masks.data, [builder.add(at, number(row))])
                    builder.store(meeting.short(row, both), place)


@intrinsic
def mark(
    _: Any,
    masks: Any,
    at: Any,
    strip: Any,
    panels: Any,
    start: Any,
    length: Any,
    either_sign: Any,
    either_cut: Any,
) -> Any:
    """For each row of a strip, store 32 bits: whether it falls short of its cut with each column.

    A row's `CUT` has its slack added. With ``either_cut``, reaching the column's is enough too.
    """
    return _mark(masks, at, strip, panels, start, length, either_sign, either_cut)


@intrinsic
def count_ones(_: Any, word: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return builder.ctpop(values[0])

    return types.int64(types.uint64), generate
