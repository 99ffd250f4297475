"""This machine's memory bandwidth and arithmetic peak on one core, with the kernels' own vector instructions."""

import platform
import re
from contextlib import suppress
from pathlib import Path

import numba
import numpy as np
import psutil

from benchmarks.timing import best
from cpu_fallback.numba_backend.pointers import address
from cpu_fallback.numba_backend.simd import CACHE_LINE, LANES, load, store
from hhw._types import Array
from hhw.solver import cores


def description() -> str:
    name = platform.processor()
    with suppress(OSError, IndexError):
        name = re.findall(r"model name\s*: (.*)", Path("/proc/cpuinfo").read_text())[0]
    versions = f"Python {platform.python_version()}, Numba {numba.__version__}"
    return f"{name}, {cores.available()} cores, vectors of {LANES} lanes, {versions}"


def stolen() -> float:
    """Seconds so far in which a virtual machine's cores were ready to run, but its host ran something else."""
    return float(getattr(psutil.cpu_times(), "steal", 0.0))


@numba.njit
def _update(values: Array, repeats: int) -> None:
    data = address(values)
    for _ in range(repeats):
        for i in range(0, len(values), LANES):
            store(data, i, load(data, i) + 1.0)


@numba.njit
def _multiply_add(values: Array, repeats: int) -> None:
    data = address(values)
    x = load(data, 0)
    a, b, c, d, e, f, g, h = x + 1, x + 2, x + 3, x + 4, x + 5, x + 6, x + 7, x + 8
    for _ in range(repeats):
        a, b, c, d, e, f, g, h = a * x + x, b * x + x, c * x + x, d * x + x, e * x + x, f * x + x, g * x + x, h * x + x
    store(data, 0, a + b + c + d + e + f + g + h)


def bandwidth(size: int) -> float:
    """Bytes a second, read plus written, in updating `size` bytes in place."""
    values, repeats = np.zeros(size // 8 + CACHE_LINE), max(1, 2**27 // size)
    skip = -values.ctypes.data // 8 % CACHE_LINE
    return 2 * size * repeats / best(lambda: _update(values[skip : skip + size // 8], repeats), 5)


def peak() -> float:
    """Floating-point operations a second."""
    return 8 * 2 * LANES * 10**6 / best(lambda: _multiply_add(np.full(LANES, 0.5), 10**6), 10)
