"""The compiled LU of a matrix that many lines share: along v in a plane, and along r.

Its two passes take a strip of adjacent lines at a time, and keep the two latest rows in registers. Each turn of their
loops does two rows, so that those registers swap roles instead of contents.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

from cpu_fallback.numba_backend.helpers import kernel, routine
from cpu_fallback.numba_backend.iteration import opaque, vectors
from cpu_fallback.numba_backend.layout import FACTORS
from cpu_fallback.numba_backend.pointers import Pointer, as_number, at
from cpu_fallback.numba_backend.simd import (
    CACHE_LINE,
    Vector,
    lanes_of,
    load_like,
    prefetch,
    rounded_product,
    splat,
    splat_strip,
    store,
)

LOW2, LOW1, INVERSE, NEAR, FAR = range(FACTORS)


class Pass(NamedTuple):
    """The rows from `first` up to `last`, of lines that have `size` rows which lie `stride` apart in `data`."""

    factors: Pointer
    size: int
    data: Pointer
    stride: int
    first: int
    last: int


@kernel
def factorise(bands: Pointer, size: int, weight: float, decay: float, factors: Pointer) -> None:
    """LU of I − weight·(bands + decay). The rows of `factors` are L₋₂, L₋₁, 1, U₁ and U₂ over the pivot.

    After them comes what they were made from, since both stages of a step, and most planes, ask for the same matrix.
    """
    key = at(factors, FACTORS * size)
    if key[0] != as_number(bands) or key[1] != weight or key[2] != decay:
        key[0], key[1], key[2] = as_number(bands), weight, decay
        _factorise(bands, size, weight, decay, factors)


@routine
def _factorise(bands: Pointer, size: int, weight: float, decay: float, factors: Pointer) -> None:
    near1 = far1 = near2 = far2 = 0.0  # U₁ and U₂ of the rows one and two back
    for n in range(size):
        low2 = -weight * bands[n]
        low1 = -weight * bands[size + n] - low2 * near2
        pivot = 1 - weight * (bands[2 * size + n] + decay) - low2 * far2 - low1 * near1
        inverse, near2, far2 = 1 / pivot, near1, far1
        near1 = (-weight * bands[3 * size + n] - low1 * far2) * inverse
        far1 = -weight * bands[4 * size + n] * inverse
        row = at(factors, n)
        row[LOW2 * size], row[LOW1 * size], row[INVERSE * size] = low2 * inverse, low1 * inverse, inverse
        row[NEAR * size], row[FAR * size] = near1, far1


@kernel
def in_strips(work: Callable[..., None], strip: Vector, width: int, arguments: tuple[Any, ...]) -> None:
    """Call `work(like, i, *arguments)` along a row: for one like `strip` at each i, then for the vectors left over."""
    i = 0
    while i + lanes_of(strip) <= width:
        work(strip, i, *arguments)
        i = opaque(i + lanes_of(strip))
    for rest in vectors(i, width):
        work(splat(0.0), rest, *arguments)


@kernel
def fetch(like: Vector, pointer: Pointer) -> None:
    for line in range(0, lanes_of(like), CACHE_LINE):
        prefetch(pointer, line)


@kernel
def _forward_row(p: Pass, n: int, row: Pointer, given: Vector, back1: Vector, back2: Vector) -> Vector:
    low2, low1, inverse = at(p.factors, LOW2 * p.size), at(p.factors, LOW1 * p.size), at(p.factors, INVERSE * p.size)
    value = rounded_product(inverse[n], given) - low2[n] * back2 - low1[n] * back1
    store(row, 0, value)
    return value


@kernel
def forward(like: Vector, i: int, p: Pass, given: Callable[..., Vector], arguments: tuple[Any, ...]) -> None:
    """The forward pass, in place. Each row's right-hand side is `given(like, row, n, *arguments)`."""
    lines = at(p.data, i)
    one, other = (
        load_like(like, lines, max(p.first - 1, 0) * p.stride),
        load_like(like, lines, max(p.first - 2, 0) * p.stride),
    )
    n, row = p.first, at(lines, p.first * p.stride)
    while n < p.last:
        other = _forward_row(p, n, row, given(like, row, n, *arguments), one, other)
        n, row = opaque(n + 1), opaque(at(row, p.stride))
        if n == p.last:
            break
        one = _forward_row(p, n, row, given(like, row, n, *arguments), other, one)
        n, row = opaque(n + 1), opaque(at(row, p.stride))


@kernel
def _as_stored(like: Vector, row: Pointer, n: int, ahead: int) -> Vector:
    if ahead != 0:
        fetch(like, at(row, ahead))
    return load_like(like, row, 0)


@routine
def eliminate(p: Pass, width: int, ahead: int) -> None:
    """The forward pass over `width` adjacent lines. It fetches what lies `ahead` of each row, unless that is 0."""
    in_strips(forward, splat_strip(0.0), width, (p, _as_stored, (ahead,)))


@kernel
def _backward_row(p: Pass, n: int, row: Pointer, next1: Vector, next2: Vector) -> Vector:
    near, far = at(p.factors, NEAR * p.size), at(p.factors, FAR * p.size)
    return load_like(next1, row, 0) - far[n] * next2 - near[n] * next1


@kernel
def backward(like: Vector, i: int, p: Pass, keep: Callable[..., None], arguments: tuple[Any, ...]) -> None:
    """The backward pass. It hands each row's solution to `keep(solution, row, n, i, *arguments)`."""
    lines, top = at(p.data, i), p.size - 1
    one, other = (
        load_like(like, lines, min(p.last, top) * p.stride),
        load_like(like, lines, min(p.last + 1, top) * p.stride),
    )
    n, row = p.last - 1, at(lines, (p.last - 1) * p.stride)
    while n >= p.first:
        other = _backward_row(p, n, row, one, other)
        keep(other, row, n, i, *arguments)
        if n == p.first:
            break
        n, row = opaque(n - 1), opaque(at(row, -p.stride))
        one = _backward_row(p, n, row, other, one)
        keep(one, row, n, i, *arguments)
        n, row = opaque(n - 1), opaque(at(row, -p.stride))


@kernel
def in_place(solution: Vector, row: Pointer, n: int, i: int) -> None:
    store(row, 0, solution)


@routine
def substitute(p: Pass, width: int) -> None:
    """The backward pass over `width` adjacent lines, in place."""
    in_strips(backward, splat_strip(0.0), width, (p, in_place, ()))
