"""Where compiled kernels are kept between runs."""

import atexit
import hashlib
import inspect
import os
import shutil
import tempfile
import threading
from collections.abc import Callable, Iterable
from functools import cache, partial
from pathlib import Path
from typing import Any, get_type_hints

import numba
from numba.core.registry import cpu_target
from numba.extending import overload, typeof_impl

from cpu_fallback.numba_backend import term_sums
from cpu_fallback.numba_backend.crossing import LoopCompiler
from cpu_fallback.numba_backend.helpers import lend_to_loops
from cpu_fallback.numba_backend.simd import LANES
from hhw import _loops as loops
from hhw.solver import problem
from hhw.solver import term_sums as plain_sums

_COMPILING = threading.Lock()
_IN_USE: list[object] = []  # they own the loops' machine code
_BY_HAND: dict[object, Callable[..., Any]] = {plain_sums.term_sums: term_sums.term_sums}


def entry_point(function: Callable[..., Any]) -> Any:
    """Compile a kernel on its first call. It runs without the GIL."""
    return _cached(function, _folder_in_use(), nogil=True, _nrt=False)


class DirectEntry:
    """A small kernel whose arguments always have the types of its first call. It is entered as a loop is."""

    def __init__(self, function: Callable[..., Any]) -> None:
        self._compiled = _cached(function, _folder_in_use(), pipeline_class=LoopCompiler)

    def run(self, *arguments: object) -> Any:
        vars(self)["run"] = self._compiled.compile(tuple(map(numba.typeof, arguments)))
        return self.run(*arguments)


def compile_loops(wanted: Iterable[loops.Loop[..., Any]] = loops.LOOPS) -> None:
    """Lend the core's loops Numba. Each is compiled now and for good, so that no request waits for the compiler.

    The core's registry looks for this function beside the back end's factory, to compile a loop without the kernels.
    """
    with _COMPILING:
        for function in loops.HELPERS:
            lend_to_loops(function)
        functions = *loops.HELPERS, *(loop.plain for loop in loops.LOOPS)
        folder = _folder_in_use(*sorted(set(map(inspect.getfile, functions))))
        for loop in wanted:
            if loop.run is loop.plain:
                hints = get_type_hints(loop.plain, include_extras=True)
                compiled = _cached(_BY_HAND.get(loop, loop.plain), folder, pipeline_class=LoopCompiler)
                loop.run = compiled.compile(tuple(_numba_type(hints[name]) for name in hints if name != "return"))
                _IN_USE.append(compiled)


@typeof_impl.register(loops.Loop)
def _type_of_a_loop(loop: loops.Loop[..., Any], _: Any) -> Any:
    """To another loop, it is a helper."""
    lend_to_loops(loop.plain)
    cpu_target.typing_context.refresh()
    return cpu_target.typing_context.resolve_value_type(loop.plain)


@overload(loops.each, inline="always")  # behind a call, the loop would not be vectorised
def _each(count: Any) -> Callable[[Any], range]:
    def indices(count: Any) -> range:
        return range(count)

    return indices


def _numba_type(hint: Any) -> Any:
    if hasattr(hint, "__metadata__"):
        entry, axes = hint.__metadata__
        return numba.types.Array(_numba_type(entry), axes, "A")
    if issubclass(hint, tuple):
        fields = get_type_hints(hint, include_extras=True).values()
        return numba.types.BaseTuple.from_types([_numba_type(field) for field in fields], hint)
    return {float: numba.float64, int: numba.int64, bool: numba.boolean}[hint]


def _cached(function: Callable[..., Any], folder: Path | None, **options: object) -> Any:
    compiler = partial(numba.njit, function, error_model="numpy", **options)
    before = numba.config.CACHE_DIR
    try:
        numba.config.CACHE_DIR = str(folder)
        return compiler(cache=folder is not None)
    except (OSError, RuntimeError):  # nowhere to write: compile at each start
        return compiler()
    finally:
        numba.config.CACHE_DIR = before


@cache
def _folder_in_use(*helpers: str) -> Path | None:
    try:
        return cache_folder(*helpers)
    except OSError:
        return None


def cache_folder(*helpers: str) -> Path:
    """A writable folder under `HHW_CACHE_DIR`, or under the user's cache folder.

    It is named after the kernels' sources and any files of `helpers`, since Numba itself watches only the file of the
    entry point, and after the vectors' width. Within it, Numba tells processors apart. Numba won't read a cache that it
    can't write, so a read-only one is copied to a temporary folder.
    """
    sources = [
        *sorted(Path(__file__).parent.glob("*.py")),
        *map(Path, [problem.__file__, plain_sums.__file__, *helpers]),
    ]
    digest = hashlib.sha256(b"".join(source.read_bytes() for source in sources)).hexdigest()[:16]
    home = Path(os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache"))
    folder = Path(os.environ.get("HHW_CACHE_DIR") or home / "hhw") / f"numba-{digest}-{LANES}-lanes"
    try:
        folder.mkdir(parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=folder).close()
    except OSError:
        copy = Path(tempfile.mkdtemp(prefix="hhw-"))
        atexit.register(shutil.rmtree, copy, ignore_errors=True)
        for file in folder.glob("*/*.nb?"):
            (copy / file.parent.name).mkdir(exist_ok=True)
            shutil.copyfile(file, copy / file.parent.name / file.name)
        return copy
    return folder
