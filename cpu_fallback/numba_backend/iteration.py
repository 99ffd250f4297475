"""Loops that compile to just what is written.

The kernels' loops are short, and their time follows their number of instructions. Left to itself, LLVM gives each
address in such a loop a counter of its own, runs out of registers, and adds unrolled copies that a row is too short to
repay.
"""

from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.core.imputils import RefType, iternext_impl
from numba.extending import intrinsic, lower_builtin, models, register_model

from cpu_fallback.numba_backend.helpers import kernel
from cpu_fallback.numba_backend.pointers import Pointer
from cpu_fallback.numba_backend.simd import LANES

_TO_BYTES = cgutils.intp_t(3)  # as a shift


def _hide(builder: Any, value: Any) -> Any:
    """Through empty assembly, which is no instruction on any processor."""
    return builder.asm(ir.FunctionType(value.type, [value.type]), "", "=r,0", [value], side_effect=False)


@intrinsic
def opaque(_: Any, value: Any) -> Any:
    """The same integer or pointer, in a register, with LLVM knowing nothing of it."""
    return value(value), lambda context, builder, signature, args: _hide(builder, args[0])


@intrinsic
def opaque_index(_: Any, index: Any) -> Any:
    """The same for an index. The register holds it in bytes, as addresses need it."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return builder.ashr(_hide(builder, builder.shl(args[0], _TO_BYTES)), _TO_BYTES, flags=("exact",))

    return types.intp(types.intp), generate


class _VectorsType(types.SimpleIteratorType):
    def __init__(self) -> None:
        super().__init__("hhw_vectors", types.intp)


_VECTORS = _VectorsType()


@register_model(_VectorsType)
class _VectorsModel(models.StructModel):
    def __init__(self, manager: Any, front_end_type: Any) -> None:
        members = [("next", types.EphemeralPointer(types.intp)), ("stop", types.intp), ("step", types.intp)]
        super().__init__(manager, front_end_type, members)


def _range_by(step: int) -> Any:
    @intrinsic
    def indices(_: Any, start: Any, stop: Any) -> Any:
        def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
            loop = context.make_helper(builder, _VECTORS)
            first, loop.stop, loop.step = (builder.shl(index, _TO_BYTES) for index in (*args, cgutils.intp_t(step)))
            loop.next = cgutils.alloca_once_value(builder, first)
            return loop._getvalue()

        return _VECTORS(types.intp, types.intp), generate

    return indices


#: As `range(start, stop, LANES)`, and by twice that, with a single counter. It counts bytes, as addresses do.
vectors, pairs = _range_by(LANES), _range_by(2 * LANES)


@lower_builtin("iternext", _VectorsType)
@iternext_impl(RefType.UNTRACKED)
def _next_vector(context: Any, builder: Any, signature: Any, args: Any, result: Any) -> None:
    loop = context.make_helper(builder, _VECTORS, args[0])
    offset = builder.load(loop.next)
    result.set_valid(builder.icmp_signed("<", offset, loop.stop))
    offset = _hide(builder, offset)
    result.yield_(builder.ashr(offset, _TO_BYTES, flags=("exact",)))
    builder.store(builder.add(offset, loop.step), loop.next)


@intrinsic(prefer_literal=True)
def unrolled(typing: Any, step: Any, count: Any, state: Any, arguments: Any) -> Any:
    """As `for n in range(count): state = step(n, state, *arguments)`, written out so that each n is a constant."""
    state = types.unliteral(state)
    call = step.get_call_type(typing, (types.intp, state, *arguments), {})

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        function, result, rest = context.get_function(step, call), args[2], cgutils.unpack_tuple(builder, args[3])
        for n in range(count.literal_value):
            result = function(builder, (context.get_constant(types.intp, n), result, *rest))
        return result

    return state(step, count, state, arguments), generate


@kernel
def any_differs(row: Pointer, size: int, value: float) -> bool:
    n = 0
    while n < size and row[n] == value:
        n = opaque(n + 1)
    return n < size
