"""Vectors of the processor's width, for Numba.

LLVM won't vectorise across lines by itself. These intrinsics state the vectors outright.
"""

import operator
from typing import Any

from llvmlite import ir
from numba import config, types
from numba.core import cgutils
from numba.core.codegen import get_host_cpu_features
from numba.extending import intrinsic, models, overload, register_model


def lanes_for(features: str) -> int:
    """How many numbers a vector holds, given LLVM's list of a processor's features.

    Four are a register of AVX2. They are two of NEON, which has twice as many registers.
    """
    return 8 if "+avx512f" in features.split(",") else 4


#: For the processor that Numba compiles for, which is this one unless NUMBA_CPU_FEATURES says otherwise.
LANES = lanes_for(get_host_cpu_features() if config.CPU_FEATURES is None else config.CPU_FEATURES)
#: Lanes of a strip: a vector of several registers, which share the weights and the counting of a loop.
STRIP = 16
CACHE_LINE = 8  # numbers
Vector = Any
Tile = tuple[Vector, ...]  # LANES of them

_INT32 = ir.IntType(32)


class _VectorType(types.Type):
    def __init__(self, lanes: int) -> None:
        self.lanes, self.in_llvm = lanes, ir.VectorType(ir.DoubleType(), lanes)
        super().__init__(name=f"hhw_vector{lanes}")


_VECTOR, _PAIR, _STRIP = _VectorType(LANES), _VectorType(2 * LANES), _VectorType(STRIP)
_TILE = types.UniTuple(_VECTOR, LANES)


@register_model(_VectorType)
class _VectorModel(models.PrimitiveModel):
    def __init__(self, manager: Any, front_end_type: Any) -> None:
        super().__init__(manager, front_end_type, front_end_type.in_llvm)


def _shuffle(builder: Any, first: Any, second: Any, lanes: list[int]) -> Any:
    return builder.shuffle_vector(first, second, ir.Constant(ir.VectorType(_INT32, len(lanes)), lanes))


def _widen(context: Any, builder: Any, value: Any, kind: Any, vector: _VectorType = _VECTOR) -> Any:
    if kind == vector:
        return value
    scalar = context.cast(builder, value, kind, types.float64)
    one = builder.insert_element(vector.in_llvm(ir.Undefined), scalar, _INT32(0))
    return _shuffle(builder, one, one, [0] * vector.lanes)


def _vector_at(builder: Any, pointer: Any, index: Any, vector: _VectorType = _VECTOR) -> Any:
    return builder.bitcast(builder.gep(pointer, [index]), vector.in_llvm.as_pointer())


def _splat_into(vector: _VectorType) -> Any:
    @intrinsic
    def fill(_: Any, value: Any) -> Any:
        return vector(value), lambda context, builder, signature, args: _widen(context, builder, args[0], value, vector)

    return fill


#: A number in every lane: of a vector, of a strip that is a pair of vectors, and of a whole strip.
splat, splat_pair, splat_strip = _splat_into(_VECTOR), _splat_into(_PAIR), _splat_into(_STRIP)


@intrinsic
def lanes_of(_: Any, like: Any) -> Any:
    return types.intp(like), lambda context, builder, signature, args: cgutils.intp_t(like.lanes)


@intrinsic
def vectors_in(_: Any, strip: Any) -> Any:
    """As a tuple."""
    result = types.UniTuple(_VECTOR, strip.lanes // LANES)

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        parts = [_shuffle(builder, args[0], args[0], [*range(n, n + LANES)]) for n in range(0, strip.lanes, LANES)]
        return context.make_tuple(builder, result, parts)

    return result(strip), generate


@intrinsic
def load_like(_: Any, like: Any, pointer: Any, index: Any) -> Any:
    """A vector or a strip, whichever `like` is."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return builder.load(_vector_at(builder, args[1], args[2], like), align=8)

    return like(like, pointer, types.intp), generate


@intrinsic
def load(_: Any, pointer: Any, index: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return builder.load(_vector_at(builder, *args), align=8)

    return _VECTOR(pointer, types.intp), generate


@intrinsic
def load_up_to(_: Any, pointer: Any, index: Any, count: Any) -> Any:
    """Read no more than `count` numbers, as at the end of a table that isn't padded. The other lanes are 0."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        lanes = _VECTOR.in_llvm([*map(float, range(LANES))])
        wanted = builder.fcmp_ordered("<", lanes, _widen(context, builder, args[2], types.intp))
        operands = _vector_at(builder, args[0], args[1]), _INT32(8), wanted, _VECTOR.in_llvm(None)
        kind = ir.FunctionType(_VECTOR.in_llvm, [operand.type for operand in operands])
        function = cgutils.get_or_insert_function(builder.module, kind, f"llvm.masked.load.v{LANES}f64.p0")
        return builder.call(function, operands)

    return _VECTOR(pointer, types.intp, types.intp), generate


@intrinsic
def store(_: Any, pointer: Any, index: Any, value: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, args: Any) -> None:
        builder.store(args[2], _vector_at(builder, args[0], args[1], value), align=8)

    return types.void(pointer, types.intp, value), generate


def _prefetch(to_write: bool) -> Any:
    @intrinsic
    def start(_: Any, pointer: Any, index: Any) -> Any:
        def generate(context: Any, builder: Any, signature: Any, args: Any) -> None:
            kind = ir.FunctionType(ir.VoidType(), [cgutils.voidptr_t, _INT32, _INT32, _INT32])
            function = cgutils.get_or_insert_function(builder.module, kind, "llvm.prefetch.p0")
            line = builder.bitcast(builder.gep(args[0], [args[1]]), cgutils.voidptr_t)
            builder.call(function, [line, _INT32(int(to_write)), _INT32(2), _INT32(1)])

        return types.void(pointer, types.intp), generate

    return start


#: Start to bring a cache line into L2; or to take it from any other core that has a copy. Any address is safe.
prefetch, prefetch_to_write = _prefetch(False), _prefetch(True)


@intrinsic
def rounded_product(_: Any, weight: Any, vector: Any) -> Any:
    """A product that isn't fused with an addition. Of a sum of two, LLVM might fuse either, and not always the same."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        # Numba marks a product for fusing unless it has a flag already. This flag concerns only divisions.
        return builder.fmul(_widen(context, builder, args[0], weight, vector), args[1], flags=("arcp",))

    return vector(weight, vector), generate


@intrinsic
def larger(_: Any, first: Any, second: Any) -> Any:
    """The maximum in each lane; a NaN in `first` is kept. `second` may be a scalar."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        other = _widen(context, builder, args[1], second, first)
        return builder.select(builder.fcmp_ordered(">", other, args[0]), other, args[0])

    return first(first, second), generate


@intrinsic
def if_at_most(_: Any, value: Any, bound: Any, then: Any, otherwise: Any) -> Any:
    """In each lane, `then` if the value is at most the bound. Of a NaN, that is not so."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return builder.select(builder.fcmp_ordered("<=", args[0], args[1]), args[2], args[3])

    return _VECTOR(_VECTOR, _VECTOR, _VECTOR, _VECTOR), generate


@intrinsic
def sum_of(_: Any, vector: Any) -> Any:
    """Of its lanes."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        total, half = args[0], LANES // 2
        while half:
            halves = (_shuffle(builder, total, total, [*range(start, start + half)]) for start in (0, half))
            total, half = builder.fadd(*halves), half // 2
        return builder.extract_element(total, _INT32(0))

    return types.float64(_VECTOR), generate


@intrinsic
def splat_tile(_: Any, value: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return context.make_tuple(builder, _TILE, [_widen(context, builder, args[0], value)] * LANES)

    return _TILE(value), generate


@intrinsic
def splat_each(_: Any, pointer: Any) -> Any:
    """A vector for each of LANES adjacent numbers."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        numbers = [builder.load(builder.gep(args[0], [_INT32(n)])) for n in range(LANES)]
        return context.make_tuple(builder, _TILE, [_widen(context, builder, x, types.float64) for x in numbers])

    return _TILE(pointer), generate


@intrinsic
def load_tile(_: Any, pointer: Any) -> Any:
    """LANES adjacent vectors."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        rows = [builder.load(_vector_at(builder, args[0], _INT32(n * LANES)), align=8) for n in range(LANES)]
        return context.make_tuple(builder, _TILE, rows)

    return _TILE(pointer), generate


@intrinsic
def transposed(_: Any, tile: Any) -> Any:
    """A square tile, as a tuple of vectors, with its rows and columns exchanged."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        rows = cgutils.unpack_tuple(builder, args[0])
        pairs = [lane & ~1 | LANES * (lane & 1) for lane in range(LANES)]
        # Every other pair of lanes. Both patterns are single instructions that need no index vector.
        blocks = [lane for lane in range(2 * LANES) if not lane & 2]
        for bit in (1 << power for power in range(LANES.bit_length() - 1)):
            low, step = (pairs, 1) if bit == 1 else (blocks, 2)
            high = [lane + step for lane in low]
            rows = [_shuffle(builder, rows[n & ~bit], rows[n | bit], high if n & bit else low) for n in range(LANES)]
        return context.make_tuple(builder, tile, rows)

    return tile(tile), generate


def _joined(start: int) -> Any:
    @intrinsic
    def window(_: Any, first: Any, second: Any) -> Any:
        lanes = list(range(start, start + LANES))
        return _VECTOR(_VECTOR, _VECTOR), lambda context, builder, signature, args: _shuffle(
            builder, args[0], args[1], lanes
        )

    return window


#: Of two adjacent vectors: what lies left of each lane of the second, and right of each lane of the first.
left_of, right_of = _joined(LANES - 1), _joined(1)


def _define(python_operator: Any, instruction: str) -> None:
    """Give vectors an arithmetic operator. Either side may be a scalar."""

    @intrinsic
    def lanewise(_: Any, left: Any, right: Any) -> Any:
        vector = left if isinstance(left, _VectorType) else right

        def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
            sides = _widen(context, builder, args[0], left, vector), _widen(context, builder, args[1], right, vector)
            return getattr(builder, instruction)(*sides, flags=("contract",))

        return vector(left, right), generate

    @overload(python_operator, strict=False)
    def choose(left: Any, right: Any) -> Any:
        return (lambda left, right: lanewise(left, right)) if {_VECTOR, _PAIR, _STRIP} & {left, right} else None


for _operator, _instruction in (
    (operator.add, "fadd"),
    (operator.sub, "fsub"),
    (operator.mul, "fmul"),
    (operator.truediv, "fdiv"),
):
    _define(_operator, _instruction)
