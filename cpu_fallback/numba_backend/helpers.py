"""Decorators for compiled functions that only other compiled functions call.

Numba optimises each function, with all that it calls, and turns it into machine code. For helpers that are nested many
deep, that is most of the time of a first start, and the code is never run. These are optimised only once, as part of
the entry point that uses them.
"""

from collections.abc import Callable
from functools import cache
from typing import Any

from numba import types
from numba.core.codegen import JITCodeLibrary
from numba.core.compiler import Compiler
from numba.core.registry import CPUDispatcher
from numba.extending import register_jitable

_STACK_ALIGNMENT = 64  # bytes, as in the widest vector


class _ForLinking(JITCodeLibrary):
    def add_ir_module(self, module: Any) -> None:
        """LLVM aligns the vectors that a routine spills only if its frame is aligned. Others take two reads each."""
        for function in module.functions:
            if not function.is_declaration and "alwaysinline" not in function.attributes:
                function.attributes.add("noinline")
                function.attributes.alignstack = _STACK_ALIGNMENT
        super().add_ir_module(module)

    def _optimize_final_module(self) -> None:
        pass

    def _finalize_final_module(self) -> None:
        self._finalized = True
        self._get_module_for_linking()  # keeps a copy for the callers
        for function in self._final_module.functions:
            if not function.is_declaration:
                function.linkage = "available_externally"  # LLVM emits no code for these
        super()._finalize_final_module()


class _HelperCompiler(Compiler):
    def compile_extra(self, function: Callable[..., Any]) -> Any:
        self.state.library = _ForLinking(self.state.targetctx.codegen(), function.__qualname__)
        return super().compile_extra(function)


class _Helper(CPUDispatcher):
    def get_call_template(self, args: Any, kws: Any) -> Any:
        """One version serves all constant arguments, since LLVM folds them after inlining."""
        return super().get_call_template(tuple(map(types.unliteral, args)), kws)


_OPTIONS = {
    "nopython": True,
    "error_model": "numpy",
    "fastmath": {"contract"},
    "_nrt": False,
    "no_cpython_wrapper": True,
    "no_cfunc_wrapper": True,
}


def kernel(function: Callable[..., Any]) -> Any:
    """A helper that becomes part of its callers, so that its constant arguments cost nothing. It may not allocate."""
    return _Helper(function, targetoptions=_OPTIONS | {"forceinline": True}, pipeline_class=_HelperCompiler)


def routine(function: Callable[..., Any]) -> Any:
    """A large one, which stays a function, so that its loops have all the registers to themselves.

    Left unset, `forceinline` would be inherited from a kernel that calls it.
    """
    return _Helper(function, targetoptions=_OPTIONS | {"forceinline": False}, pipeline_class=_HelperCompiler)


@cache
def lend_to_loops(function: Callable[..., Any]) -> None:
    """Let compiled loops call a plain function of the core's, which stays as it is for Python."""
    register_jitable(
        error_model="numpy",
        forceinline=True,
        no_cpython_wrapper=True,
        no_cfunc_wrapper=True,
        pipeline_class=_HelperCompiler,
    )(function)
