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

from cmm.kernels.vectors import _Memory, _operation, _shuffle, _splat

STRIP, PANEL = 6, 32
#: The lines before the signatures: what a sum starts from, a factor of the product that bounds what
#: the signatures leave out, what rounding may have taken off, and minus the cut.
START, REST, SLACK, CUT, HEADER = range(5)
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


def _high_half(builder: Any, a: Any, b: Any) -> Any:
    wide = ir.VectorType(_INT, a.type.count)
    product = builder.mul(builder.zext(a, wide), builder.zext(b, wide))
    return builder.trunc(builder.lshr(product, _constant(wide, 16)), a.type)


def _emit_mark(builder: Any, features: str, masks: _Memory, at: Any, *rest: Any) -> None:
    stride, strip, panels, start, steps, either_sign, either_cut = rest
    number, lanes = at.type, 32 if "+avx512bw" in features else 16
    kind, parts = ir.VectorType(_SHORT, lanes), range(PANEL // lanes)
    length = builder.add(steps, number(HEADER))
    rows = [builder.gep(strip.data, [builder.mul(length, number(r))]) for r in range(STRIP)]

    def of_row(row: int, line: Any) -> Any:
        twice = builder.load(builder.gep(rows[row], [line]))
        return builder.bitcast(_splat(builder, twice, lanes // 2), kind)

    def of_columns(line: Any) -> list[Any]:
        first = builder.add(start, builder.mul(line, number(PANEL)))
        return [panels.load(builder.add(first, number(part * lanes)), lanes) for part in parts]

    starts = of_columns(number(START))
    sums = [[cgutils.alloca_once_value(builder, value) for value in starts] for _ in range(STRIP)]
    with cgutils.for_range_slice(builder, number(HEADER), length, number(1)) as (line, _):
        columns = of_columns(line)
        for row, slots in enumerate(sums):
            pair = of_row(row, line)
            for slot, column in zip(slots, columns, strict=True):
                term = _products(builder, features, pair, column)
                builder.store(builder.add(builder.load(slot), term), slot)

    with builder.if_then(builder.icmp_signed("!=", either_sign, number(0))):
        for slot in (slot for slots in sums for slot in slots):
            value = builder.load(slot)
            builder.store(_lanewise(builder, "smax", value, builder.neg(value)), slot)

    def compare(both: bool) -> None:
        """Only the last term can be negative after the first, so saturating loses no pair."""
        for row, slots in enumerate(sums):
            margins = []
            for part, slot in enumerate(slots):
                rest, slack, cut = (of_columns(number(line))[part] for line in (REST, SLACK, CUT))
                margin = of_row(row, number(CUT))
                if both:
                    cut = _lanewise(builder, "sadd.sat", cut, of_row(row, number(SLACK)))
                    margin = _lanewise(builder, "smax", margin, cut)
                unseen = _high_half(builder, of_row(row, number(REST)), rest)
                for term in (unseen, slack, builder.load(slot)):
                    margin = _lanewise(builder, "sadd.sat", margin, term)
                margins.append(margin)
            whole = _shuffle(builder, margins[0], margins[-1], range(PANEL))
            short = builder.bitcast(builder.icmp_signed("<", whole, whole.type(None)), _INT)
            place = builder.add(at, builder.mul(stride, number(row)))
            builder.store(builder.not_(short), builder.gep(masks.data, [place]))

    with builder.if_else(builder.icmp_signed("!=", either_cut, number(0))) as branches:
        for branch, both in zip(branches, (True, False), strict=True):
            with branch:
                compare(both)


@_operation
def _mark(builder: Any, masks: _Memory, *rest: Any) -> None:
    _emit_mark(builder, masks.features, masks, *rest)


@intrinsic
def mark(
    _: Any,
    masks: Any,
    at: Any,
    stride: Any,
    strip: Any,
    panels: Any,
    start: Any,
    steps: Any,
    either_sign: Any,
    either_cut: Any,
) -> Any:
    """For each row of a strip, set 32 bits: whether it may reach the cut with each column.

    A row's `CUT` has its slack added. With ``either_cut``, reaching the column's is enough too.
    """
    return _mark(masks, at, stride, strip, panels, start, steps, either_sign, either_cut)


@intrinsic
def count_ones(_: Any, word: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return builder.ctpop(values[0])

    return types.int64(types.uint64), generate


@_operation
def _flip_and_mix(
    builder: Any, out: _Memory, at: Any, source: _Memory, start: Any, signs: _Memory, first: Any
) -> None:
    values = builder.fmul(source.load(start, 16), signs.load(first, 16))
    for bit in (1, 2, 4, 8):
        other = _shuffle(builder, values, values, [lane ^ bit for lane in range(16)])
        flips = values.type([-1.0 if lane & bit else 1.0 for lane in range(16)])
        product = builder.fmul(values, flips, flags=["contract"])
        values = builder.fadd(product, other, flags=["contract"])
    out.store(at, values)


@intrinsic
def flip_and_mix(_: Any, out: Any, at: Any, source: Any, start: Any, signs: Any, first: Any) -> Any:
    """Multiply 16 floats by as many signs, and store their Walsh-Hadamard transform."""
    return _flip_and_mix(out, at, source, start, signs, first)
