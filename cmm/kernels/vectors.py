"""Operations on whole vectors, written in LLVM's own types so that they always vectorise.

They take an array and positions in it, counted in items, and check nothing. A *vector* is 64 bytes,
one cache line; a processor with narrower registers does it in pieces.
"""

from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

VECTOR = 64
_INT = ir.IntType(32)


class _Memory:
    """An array argument, as the code being emitted sees it."""

    def __init__(self, context: Any, builder: Any, kind: Any, value: Any) -> None:
        self.builder = builder
        self.data = context.make_array(kind)(context, builder, value).data
        self.item = context.get_data_type(kind.dtype)
        self.size = context.get_abi_sizeof(self.item)
        self.lanes = VECTOR // self.size
        self.wide = "+avx512f" in context.codegen().magic_tuple()[2]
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
