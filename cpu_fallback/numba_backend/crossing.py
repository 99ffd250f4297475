"""How arrays cross between Python and a compiled loop.

Numba spends microseconds on finding the types of a call's arguments, and on wrapping each array that is returned. That
is more than most loops take. A loop has one signature, so it is entered directly and checks its own arrays. It only
borrows them, and what it returns is copied into arrays of NumPy's own.
"""

import sys
from functools import partial
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.core.compiler import Compiler
from numba.core.pythonapi import NativeValue, PythonAPI
from numba.np.numpy_support import as_dtype

_POINTER, _INT, _CHAR = cgutils.voidptr_t, cgutils.int32_t, cgutils.int8_t
# The first fields of NumPy's PyArrayObject and PyArray_Descr, which are part of its binary interface.
_HEAD = ir.ArrayType(_CHAR, object.__basicsize__)
_DESCR = ir.LiteralStructType([_HEAD, _POINTER, _CHAR, _CHAR, _CHAR, _CHAR, _INT])
_ARRAY = ir.LiteralStructType([_HEAD, _POINTER, _INT, _POINTER, _POINTER, _POINTER, _DESCR.as_pointer()])
_DATA, _AXES, _DTYPE = 1, 2, 6
_BYTE_ORDER, _TYPE_NUMBER = 4, 6
_SWAPPED = _CHAR(ord(">" if sys.byteorder == "little" else "<"))
_ANY_ARRAY = types.Array(types.float64, 64, "A")  # NumPy's have no more axes


class LoopCompiler(Compiler):
    def compile_extra(self, function: Any) -> Any:
        context = self.state.targetctx
        self.state.targetctx = context.subtarget(get_python_api=partial(_Crossing, context))
        return super().compile_extra(function)


class _Crossing(PythonAPI):
    def to_native_value(self, kind: Any, value: Any) -> Any:
        if not isinstance(kind, types.Array):
            return super().to_native_value(kind, value)
        builder = self.builder
        room = cgutils.alloca_once(builder, self.context.get_value_type(_ANY_ARRAY))
        fits = cgutils.alloca_once_value(builder, cgutils.false_bit)
        with builder.if_then(cgutils.is_not_null(builder, value), likely=True):
            status = self._call("numba_adapt_ndarray", _INT, value, builder.bitcast(room, _POINTER))
            with builder.if_then(cgutils.is_null(builder, status), likely=True):
                builder.store(self._is_of(kind, value), fits)
        failed = builder.not_(builder.load(fits))
        with builder.if_then(failed, likely=False):
            self.err_set_string("PyExc_TypeError", f"a loop needs an array of {kind.dtype} with {kind.ndim} axes")
        array = builder.load(builder.bitcast(room, self.context.get_value_type(kind).as_pointer()))
        return NativeValue(array, is_error=failed)

    def from_native_value(self, kind: Any, value: Any, environment: Any = None) -> Any:
        if not isinstance(kind, types.Array):
            return super().from_native_value(kind, value, environment)
        array = self.context.make_array(kind)(self.context, self.builder, value)
        copy = self._copy_of_contiguous(kind, array) if kind.layout == "C" else self._copy_of_view(kind, array)
        self.context.nrt.decref(self.builder, kind, value)
        return copy

    def _copy_of_contiguous(self, kind: Any, array: Any) -> Any:
        builder, copy = self.builder, self._new_array(kind, array, _POINTER(None))
        with builder.if_then(cgutils.is_not_null(builder, copy), likely=True):
            cgutils.raw_memcpy(builder, self._field(copy, _ARRAY, _DATA), array.data, array.nitems, array.itemsize)
        return copy

    def _copy_of_view(self, kind: Any, array: Any) -> Any:
        view = self._new_array(kind, array, self.builder.bitcast(array.data, _POINTER))
        copy = self.call_method(view, "copy")
        self.decref(view)
        return copy

    def _new_array(self, kind: Any, like: Any, data: Any) -> Any:
        """With its shape and strides. Given no data, NumPy allocates."""
        builder = self.builder
        shape = builder.bitcast(cgutils.alloca_once_value(builder, like.shape), _POINTER)
        strides = builder.bitcast(cgutils.alloca_once_value(builder, like.strides), _POINTER)
        type_number = _INT(as_dtype(kind.dtype).num)
        return self._call("numba_ndarray_new", self.pyobj, _INT(kind.ndim), shape, strides, data, type_number, _INT(0))

    def _is_of(self, kind: Any, array: Any) -> Any:
        builder, dtype = self.builder, self._field(array, _ARRAY, _DTYPE)
        has_axes = builder.icmp_signed("==", self._field(array, _ARRAY, _AXES), _INT(kind.ndim))
        has_type = builder.icmp_signed("==", self._field(dtype, _DESCR, _TYPE_NUMBER), _INT(as_dtype(kind.dtype).num))
        is_native = builder.icmp_signed("!=", self._field(dtype, _DESCR, _BYTE_ORDER), _SWAPPED)
        return builder.and_(builder.and_(has_axes, has_type), is_native)

    def _field(self, pointer: Any, struct: Any, field: int) -> Any:
        builder = self.builder
        return builder.load(cgutils.gep_inbounds(builder, builder.bitcast(pointer, struct.as_pointer()), 0, field))

    def _call(self, name: str, result: Any, *arguments: Any) -> Any:
        """Of a function in Numba's own library of helpers."""
        function = self._get_function(ir.FunctionType(result, [one.type for one in arguments]), name=name)
        return self.builder.call(function, arguments)
