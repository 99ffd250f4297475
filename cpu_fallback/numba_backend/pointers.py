"""Raw pointers for Numba, whose arrays cost reference counts and alias checks."""

from typing import Any

from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

from cpu_fallback.numba_backend.helpers import kernel

Pointer = Any  # to float64 or int64


@intrinsic
def address(_: Any, array: Any) -> Any:
    """A pointer to an array's first element. The caller keeps the array alive."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return context.make_array(array)(context, builder, args[0]).data

    return types.CPointer(array.dtype)(array), generate


@intrinsic
def at(_: Any, pointer: Any, index: Any) -> Any:
    """The pointer moved on by `index` elements."""
    return pointer(pointer, types.intp), lambda context, builder, signature, args: builder.gep(args[0], [args[1]])


@intrinsic
def as_number(_: Any, pointer: Any) -> Any:
    return types.intp(pointer), lambda context, builder, signature, args: builder.ptrtoint(args[0], cgutils.intp_t)


@intrinsic
def from_number(_: Any, number: Any, like: Any) -> Any:
    """The inverse of `as_number`, for a pointer of the same type as `like`."""
    return like(types.intp, like), lambda context, builder, signature, args: builder.inttoptr(args[0], args[1].type)


@intrinsic
def array_at(_: Any, number: Any, length: Any, dtype: Any) -> Any:
    """The array of records at an address. Numba lets no function return it."""
    result = types.Array(dtype.dtype, 1, "C")

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        array, size = context.make_array(result)(context, builder), cgutils.intp_t(dtype.dtype.size)
        data = builder.inttoptr(args[0], array.data.type)
        context.populate_array(array, data=data, shape=[args[1]], strides=[size], itemsize=size, meminfo=None)
        return array._getvalue()

    return result(types.intp, types.intp, dtype), generate


@kernel
def aligned(pointer: Pointer, unit: int) -> Pointer:
    """The first from here on whose address is a multiple of `unit` elements."""
    return at(pointer, -as_number(pointer) // 8 % unit)


@intrinsic
def whereabouts(_: Any, arrays: Any) -> Any:
    """For each of a tuple of arrays in turn: its address, and the stride and the length of its first axis."""
    result = types.UniTuple(types.intp, 3 * len(arrays))

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        numbers = []
        for kind, value in zip(arrays, cgutils.unpack_tuple(builder, args[0]), strict=True):
            array = context.make_array(kind)(context, builder, value)
            numbers.append(builder.ptrtoint(array.data, cgutils.intp_t))
            numbers += [builder.extract_value(array.strides, 0), builder.extract_value(array.shape, 0)]
        return context.make_tuple(builder, result, numbers)

    return result(arrays), generate


@kernel
def distance(start: Pointer, end: Pointer) -> int:
    """In numbers."""
    return (as_number(end) - as_number(start)) // 8
