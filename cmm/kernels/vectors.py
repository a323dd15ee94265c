"""Operations on whole vectors, written in LLVM's own types so that they always vectorise.

They take an array and positions in it, counted in items, and check nothing. A *vector* is 64 bytes,
one cache line; a processor with narrower registers does it in pieces.
"""

import itertools
from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

VECTOR = 64
_INT = ir.IntType(32)


def _is_wide(context: Any) -> bool:
    """Whether the processor has 32 registers of a whole vector each."""
    return "+avx512f" in context.codegen().magic_tuple()[2]


def _most_levels(wide: bool) -> int:
    return 4 if wide else 3


class _Memory:
    """An array argument, as the code being emitted sees it."""

    def __init__(self, context: Any, builder: Any, kind: Any, value: Any) -> None:
        self.builder = builder
        self.data = context.make_array(kind)(context, builder, value).data
        self.item = context.get_data_type(kind.dtype)
        self.size = context.get_abi_sizeof(self.item)
        self.lanes = VECTOR // self.size
        self.features = context.codegen().magic_tuple()[2]
        self.wide = _is_wide(context)
        #: The items in a register.
        self.native = self.lanes if self.wide else self.lanes // 2

    def pointer(self, at: Any, kind: Any) -> Any:
        return self.builder.bitcast(self.builder.gep(self.data, [at]), kind.as_pointer())

    def load(self, at: Any, lanes: int) -> Any:
        return self.builder.load(self.pointer(at, ir.VectorType(self.item, lanes)), align=1)

    def store(self, at: Any, vector: Any) -> None:
        """Store a vector, in this array's precision."""
        kind = ir.VectorType(self.item, vector.type.count)
        if vector.type != kind:
            vector = (self.builder.fpext if self.size == 8 else self.builder.fptrunc)(vector, kind)
        self.builder.store(vector, self.pointer(at, kind), align=1)


def _operation(emit: Callable[..., None]) -> Callable[..., Any]:
    """Type a call of ``emit(builder, *arguments)``: arrays come as `_Memory`, integers as int64."""

    def typed(*kinds: Any) -> Any:
        def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
            emit(
                builder,
                *(
                    _Memory(context, builder, kind, value)
                    if isinstance(kind, types.Array)
                    else value
                    for kind, value in zip(signature.args, values, strict=True)
                ),
            )
            return context.get_dummy_value()

        plain = (types.int64 if isinstance(kind, types.Integer) else kind for kind in kinds)
        return types.void(*plain), generate

    return typed


def _step(builder: Any, at: Any, stride: Any, count: int) -> Any:
    return builder.add(at, builder.mul(stride, at.type(count)))


def _shuffle(builder: Any, first: Any, second: Any, picks: Any) -> Any:
    picks = list(picks)
    return builder.shuffle_vector(first, second, ir.VectorType(_INT, len(picks))(picks))


def _splat(builder: Any, value: Any, lanes: int) -> Any:
    one = builder.insert_element(ir.VectorType(value.type, 1)(None), value, _INT(0))
    return _shuffle(builder, one, one, [0] * lanes)


def _fma(builder: Any, a: Any, b: Any, c: Any) -> Any:
    return builder.fadd(builder.fmul(a, b, flags=["contract"]), c, flags=["contract"])


@_operation
def _prefetch(builder: Any, array: _Memory, at: Any) -> None:
    pointer = array.pointer(at, ir.IntType(8))
    kind = ir.FunctionType(ir.VoidType(), [pointer.type, _INT, _INT, _INT])
    function = cgutils.get_or_insert_function(builder.module, kind, "llvm.prefetch.p0")
    builder.call(function, [pointer, _INT(0), _INT(3), _INT(1)])


@intrinsic
def prefetch(_: Any, array: Any, at: Any) -> Any:
    """Start to load the cache line of an item. It may lie outside the array."""
    return _prefetch(array, at)


@_operation
def _clear(builder: Any, array: _Memory, at: Any) -> None:
    array.store(at, ir.VectorType(array.item, array.lanes)(None))


@intrinsic
def clear(_: Any, array: Any, at: Any) -> Any:
    """Zero one vector."""
    return _clear(array, at)


@_operation
def _add_scaled(builder: Any, out: _Memory, at: Any, source: _Memory, start: Any, by: Any) -> None:
    factor = _splat(builder, by, out.lanes)
    out.store(at, _fma(builder, source.load(start, out.lanes), factor, out.load(at, out.lanes)))


@intrinsic
def add_scaled(_: Any, out: Any, at: Any, source: Any, start: Any, by: Any) -> Any:
    """Add a multiple of one vector to another. All three have the same precision."""
    return _add_scaled(out, at, source, start, by)


@_operation
def _add_where(builder: Any, out: _Memory, at: Any, bits: Any, value: Any) -> None:
    mask = builder.bitcast(builder.trunc(bits, ir.IntType(8)), ir.VectorType(ir.IntType(1), 8))
    old = out.load(at, 8)
    out.store(at, builder.select(mask, builder.fadd(old, _splat(builder, value, 8)), old))


@intrinsic
def add_where(_: Any, out: Any, at: Any, bits: Any, value: Any) -> Any:
    """Add a value to those of eight items whose bit, among the lowest eight, is set."""
    return _add_where(out, at, bits, value)


@_operation
def _copy_eight(builder: Any, out: _Memory, at: Any, source: _Memory, start: Any) -> None:
    out.store(at, source.load(start, 8))


@intrinsic
def copy_eight(_: Any, out: Any, at: Any, source: Any, start: Any) -> Any:
    """Copy eight items, from and to either precision."""
    return _copy_eight(out, at, source, start)


def _transpose_by_halves(
    builder: Any, out: _Memory, at: Any, out_stride: Any, source: _Memory, start: Any, stride: Any
) -> None:
    """For registers of four items: the loads do the exchange between a register's two halves."""
    for top, left in itertools.product((0, 4), range(0, 8, 2)):
        corner = builder.add(start, start.type(left))
        pairs = [source.load(_step(builder, corner, stride, top + r), 2) for r in range(4)]
        even, odd = (_shuffle(builder, pairs[r], pairs[r + 2], range(4)) for r in (0, 1))
        for c in (0, 1):
            place = _step(builder, builder.add(at, at.type(top)), out_stride, left + c)
            out.store(place, _shuffle(builder, even, odd, (c, c + 4, c + 2, c + 6)))


@_operation
def _transpose(
    builder: Any, out: _Memory, at: Any, out_stride: Any, source: _Memory, start: Any, stride: Any
) -> None:
    if source.size == 8 and not source.wide:
        _transpose_by_halves(builder, out, at, out_stride, source, start, stride)
        return
    side = 16 if source.size == 1 else 8
    rows = [source.load(_step(builder, start, stride, r), side) for r in range(side)]
    for level in range(side.bit_length() - 1):
        if source.size == 1:  # bytes are only cheap to interleave
            picks = [[c // 2 + half + side * (c % 2) for c in range(side)] for half in (0, 8)]
            pairs = [(r // 2, r // 2 + 8, r % 2) for r in range(side)]
        else:  # exchange one bit of the row's number with that of the column's
            bit = 1 << level
            picks = [[c & ~bit | half | 8 * bool(c & bit) for c in range(8)] for half in (0, bit)]
            pairs = [(r & ~bit, r | bit, bool(r & bit)) for r in range(side)]
        rows = [_shuffle(builder, rows[i], rows[j], picks[half]) for i, j, half in pairs]
    for r, row in enumerate(rows):
        out.store(_step(builder, at, out_stride, r), row)


@intrinsic
def transpose(
    _: Any, out: Any, at: Any, out_stride: Any, source: Any, start: Any, stride: Any
) -> Any:
    """Copy transposed 16 × 16 bytes, or 8 × 8 floats from and to either precision."""
    return _transpose(out, at, out_stride, source, start, stride)


@_operation
def _copy_flipped(
    builder: Any, out: _Memory, at: Any, source: _Memory, start: Any, flip: Any, sign: Any
) -> None:
    values = source.load(builder.xor(start, builder.and_(flip, flip.type(-16))), 16)
    low, signs = (_splat(builder, builder.trunc(x, out.item), 16) for x in (flip, sign))
    picks = builder.xor(builder.and_(low, low.type([15] * 16)), low.type(list(range(16))))
    flipped = values
    for lane in map(_INT, range(16)):  # LLVM makes one byte shuffle of these
        value = builder.extract_element(values, builder.extract_element(picks, lane))
        flipped = builder.insert_element(flipped, value, lane)
    negative = builder.ashr(signs, signs.type([7] * 16))
    out.store(at, builder.sub(builder.xor(flipped, negative), negative))


@intrinsic
def copy_flipped(_: Any, out: Any, at: Any, source: Any, start: Any, flip: Any, sign: Any) -> Any:
    """Copy the bytes at (start + i) XOR flip, for i under 16, times a sign. 16 divides start."""
    return _copy_flipped(out, at, source, start, flip, sign)


def _butterflies(builder: Any, x: _Memory, at: Any, stride: Any, levels: int, minus: Any) -> None:
    places = [_step(builder, at, stride, r) for r in range(1 << levels)]
    values = [x.load(place, x.native) for place in places]
    for level in range(levels):
        multiplied = level == 0 and levels > 2
        for low in range(len(values)):
            if (high := low | 1 << level) != low:
                a, b = values[low], values[high]
                values[low] = builder.fadd(a, b)
                values[high] = _fma(builder, b, minus, a) if multiplied else builder.fsub(a, b)
    for place, value in zip(places, values, strict=True):
        x.store(place, value)


@_operation
def _hadamard(
    builder: Any, x: _Memory, start: Any, stop: Any, stride: Any, levels: Any, minus: Any
) -> None:
    number, minus = start.type, _splat(builder, minus, x.native)
    for count in range(1, _most_levels(x.wide) + 1):
        with builder.if_then(builder.icmp_signed("==", levels, number(count))):
            span = builder.mul(stride, number(1 << count))
            with cgutils.for_range_slice(builder, start, stop, span) as (first, _):
                last = builder.add(first, stride)
                with cgutils.for_range_slice(builder, first, last, number(x.native)) as (at, _):
                    _butterflies(builder, x, at, stride, count, minus)


@intrinsic
def hadamard(_: Any, x: Any, start: Any, stop: Any, stride: Any, levels: Any, minus: Any) -> Any:
    """Up to `most_levels` of a Walsh-Hadamard transform, the first between items a stride apart.

    ``minus`` is -1, unknown to the compiler. The first level subtracts by it, which hands some of
    the work to the multipliers. With more levels of that, they get in the adders' way.
    """
    return _hadamard(x, start, stop, stride, levels, minus)


@intrinsic
def most_levels(_: Any) -> Any:
    """The levels of butterflies whose values all fit the registers."""

    def generate(context: Any, *_: Any) -> Any:
        return context.get_constant(types.int64, _most_levels(_is_wide(context)))

    return types.int64(), generate


@intrinsic
def lanes_of(_: Any, array: Any) -> Any:
    """The items of an array in one vector. Unlike its ``itemsize``, the compiler knows this."""

    def generate(context: Any, *_: Any) -> Any:
        return context.get_constant(types.int64, 8 * VECTOR // array.dtype.bitwidth)

    return types.int64(array), generate


@intrinsic
def parity(_: Any, word: Any) -> Any:
    """1 if an odd number of bits are set, else 0."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return builder.and_(builder.ctpop(values[0]), values[0].type(1))

    return types.uint64(types.uint64), generate
