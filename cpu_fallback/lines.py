"""Compiled banded solves, always with one line in each lane."""

from typing import NamedTuple

from cpu_fallback.layout import S_TABLE
from cpu_fallback.simd import LANES, Pointer, Tile, Vector, at, kernel, load, prefetch, splat, store, transposed
from hhw.pde.problem import DDOWN, DSS, DUP


@kernel
def factorise(bands: Pointer, size: int, weight: float, decay: float, factors: Pointer) -> None:
    """LU of I − weight·(bands + decay). Row n of `factors` is L₋₂, L₋₁, 1/pivot, U₁, U₂, all over the pivot."""
    near1 = far1 = near2 = far2 = 0.0  # U₁ and U₂ of the rows one and two back
    for n in range(size):
        low2 = -weight * bands[n]
        low1 = -weight * bands[size + n] - low2 * near2
        inverse = 1 / (1 - weight * (bands[2 * size + n] + decay) - low2 * far2 - low1 * near1)
        near2, far2 = near1, far1
        near1 = (-weight * bands[3 * size + n] - low1 * far2) * inverse
        far1 = -weight * bands[4 * size + n] * inverse
        row = at(factors, 5 * n)
        row[0], row[1], row[2], row[3], row[4] = low2 * inverse, low1 * inverse, inverse, near1, far1


@kernel
def substitute(factors: Pointer, size: int, data: Pointer, stride: int, length: int) -> None:
    """The backward pass, for `length` adjacent lines that share a matrix."""
    next1 = next2 = at(data, (size - 1) * stride)
    for n in range(size - 2, -1, -1):
        row, near, far = at(next1, -stride), factors[5 * n + 3], factors[5 * n + 4]
        for i in range(0, length, LANES):
            store(row, i, load(row, i) - far * load(next2, i) - near * load(next1, i))
        next1, next2 = row, next1


class Lines(NamedTuple):
    """Eight consecutive s lines on their way through the s solve and the forward pass of the v solve."""

    source: Pointer
    target: Pointer
    back1: Pointer  # the line before them, already through both
    back2: Pointer  # and the line before that
    weights: Pointer  # [LINE_WEIGHTS, lane]
    soon: Pointer  # memory to fetch meanwhile, since the solve leaves the bus free
    later: Pointer


@kernel
def _columns(data: Pointer, stride: int) -> Tile:
    return transposed(
        (
            *(load(data, 0), load(data, stride), load(data, 2 * stride), load(data, 3 * stride)),
            *(load(data, 4 * stride), load(data, 5 * stride), load(data, 6 * stride), load(data, 7 * stride)),
        )
    )


@kernel
def _eliminated(lines: Lines, lane: int, out: Pointer, value: Vector, back1: Vector, back2: Vector) -> Vector:
    factors = at(lines.weights, 4 * LANES + lane)
    value = factors[2 * LANES] * value - factors[0] * back2 - factors[LANES] * back1
    store(out, 0, value)
    return value


@kernel
def _put_back(lines: Lines, columns: Tile, start: int, width: int) -> None:
    """Turn a solved tile back into rows, and take them through the forward pass along v while in registers."""
    rows, out, back1 = transposed(columns), at(lines.target, start), load(lines.back1, start)
    row0 = _eliminated(lines, 0, out, rows[0], back1, load(lines.back2, start))
    row1 = _eliminated(lines, 1, at(out, width), rows[1], row0, back1)
    row2 = _eliminated(lines, 2, at(out, 2 * width), rows[2], row1, row0)
    row3 = _eliminated(lines, 3, at(out, 3 * width), rows[3], row2, row1)
    row4 = _eliminated(lines, 4, at(out, 4 * width), rows[4], row3, row2)
    row5 = _eliminated(lines, 5, at(out, 5 * width), rows[5], row4, row3)
    row6 = _eliminated(lines, 6, at(out, 6 * width), rows[6], row5, row4)
    _eliminated(lines, 7, at(out, 7 * width), rows[7], row6, row5)


@kernel
def _entry(node: Pointer, stencil: int, band: int) -> float:
    """`node` points at a node's lane of the s table."""
    return node[(5 * stencil + band) * LANES]


@kernel
def _two_nodes(node: Pointer, weights: Tile, first: Vector, second: Vector, carried: Tile, out: Pointer) -> Tile:
    """Two rows of a tridiagonal forward pass, with one division.

    A pivot is the ratio of two leading minors, whose recurrence has no division, so divisions form no chain.
    """
    (diffusion, drift, diagonal), (value, upper, minor, earlier, _) = weights, carried
    other = at(node, 1)
    lower1 = diffusion * _entry(node, DSS, 1) + drift * _entry(node, DUP, 1)
    middle1 = diagonal + diffusion * _entry(node, DSS, 2) + drift * _entry(node, DUP, 2)
    upper1 = diffusion * _entry(node, DSS, 3) + drift * _entry(node, DUP, 3)
    lower2 = diffusion * _entry(other, DSS, 1) + drift * _entry(other, DUP, 1)
    middle2 = diagonal + diffusion * _entry(other, DSS, 2) + drift * _entry(other, DUP, 2)
    upper2 = diffusion * _entry(other, DSS, 3) + drift * _entry(other, DUP, 3)
    minor1 = middle1 * minor - lower1 * upper * earlier
    minor2 = middle2 * minor1 - lower2 * upper1 * minor
    both = 1.0 / (minor1 * minor2)
    inverse1, inverse2 = minor * minor2 * both, minor1 * minor1 * both
    value1 = (first - lower1 * value) * inverse1
    value2 = (second - lower2 * value1) * inverse2
    store(out, 0, value1)
    store(out, LANES, upper1 * inverse1)
    store(out, 2 * LANES, value2)
    store(out, 3 * LANES, upper2 * inverse2)
    return value2, upper2, minor2, minor1, inverse2


@kernel
def _fetch(lines: Lines, start: int) -> None:
    for slot in range(LANES):
        prefetch(lines.soon, (start + slot) * LANES)
        prefetch(lines.later, (start + slot) * LANES)


@kernel
def _back3(kept: Pointer, lane: int, after: Vector) -> Vector:
    return load(kept, 2 * lane * LANES) - load(kept, (2 * lane + 1) * LANES) * after


@kernel
def solve_three_bands(table: Pointer, lines: Lines, width: int, scratch: Pointer) -> None:
    """Each line has its own tridiagonal matrix, in which Dup and Ddown are the same."""
    weights = (
        load(lines.weights, 0),
        load(lines.weights, LANES),
        load(lines.weights, 3 * LANES),
    )
    zero, one = splat(0.0), splat(1.0)
    carried = zero, zero, zero, zero, zero
    for start in range(0, width, LANES):
        columns, node, out = (
            _columns(at(lines.source, start), width),
            at(table, start * S_TABLE),
            at(scratch, 2 * start * LANES),
        )
        _fetch(lines, start)
        carried = carried[0], carried[1], one, carried[4], zero  # minors start afresh in each tile, or they overflow
        carried = _two_nodes(node, weights, columns[0], columns[1], carried, out)
        carried = _two_nodes(at(node, 2), weights, columns[2], columns[3], carried, at(out, 4 * LANES))
        carried = _two_nodes(at(node, 4), weights, columns[4], columns[5], carried, at(out, 8 * LANES))
        carried = _two_nodes(at(node, 6), weights, columns[6], columns[7], carried, at(out, 12 * LANES))
    x0 = zero
    for start in range(width - LANES, -1, -LANES):
        kept = at(scratch, 2 * start * LANES)
        x7 = _back3(kept, 7, x0)
        x6 = _back3(kept, 6, x7)
        x5 = _back3(kept, 5, x6)
        x4 = _back3(kept, 4, x5)
        x3 = _back3(kept, 3, x4)
        x2 = _back3(kept, 2, x3)
        x1 = _back3(kept, 1, x2)
        x0 = _back3(kept, 0, x1)
        _put_back(lines, (x0, x1, x2, x3, x4, x5, x6, x7), start, width)


@kernel
def _one_node(node: Pointer, weights: Tile, given: Vector, last: Tile, before: Tile, out: Pointer) -> Tile:
    """One row of a pentadiagonal forward pass, from the two rows before: each a value, U₁ and U₂."""
    diffusion, up, down, diagonal = weights
    low2 = down * _entry(node, DDOWN, 0)
    low1 = (
        diffusion * _entry(node, DSS, 1) + up * _entry(node, DUP, 1) + down * _entry(node, DDOWN, 1) - low2 * before[1]
    )
    middle = diagonal + diffusion * _entry(node, DSS, 2) + up * _entry(node, DUP, 2) + down * _entry(node, DDOWN, 2)
    near = diffusion * _entry(node, DSS, 3) + up * _entry(node, DUP, 3) + down * _entry(node, DDOWN, 3)
    inverse = 1.0 / (middle - low2 * before[2] - low1 * last[1])
    row = (
        (given - low2 * before[0] - low1 * last[0]) * inverse,
        (near - low1 * last[2]) * inverse,
        up * _entry(node, DUP, 4) * inverse,
    )
    store(out, 0, row[0])
    store(out, LANES, row[1])
    store(out, 2 * LANES, row[2])
    return row


@kernel
def _back5(kept: Pointer, lane: int, after1: Vector, after2: Vector) -> Vector:
    row = at(kept, 3 * lane * LANES)
    return load(row, 0) - load(row, 2 * LANES) * after2 - load(row, LANES) * after1


@kernel
def solve_five_bands(table: Pointer, lines: Lines, width: int, scratch: Pointer) -> None:
    """Each line has its own matrix. Dup reaches two nodes up, and Ddown two nodes down."""
    weights = (
        load(lines.weights, 0),
        load(lines.weights, LANES),
        load(lines.weights, 2 * LANES),
        load(lines.weights, 3 * LANES),
    )
    x0 = x1 = splat(0.0)
    even = odd = x0, x0, x0
    for start in range(0, width, LANES):
        columns, node, out = (
            _columns(at(lines.source, start), width),
            at(table, start * S_TABLE),
            at(scratch, 3 * start * LANES),
        )
        _fetch(lines, start)
        even = _one_node(node, weights, columns[0], odd, even, out)
        odd = _one_node(at(node, 1), weights, columns[1], even, odd, at(out, 3 * LANES))
        even = _one_node(at(node, 2), weights, columns[2], odd, even, at(out, 6 * LANES))
        odd = _one_node(at(node, 3), weights, columns[3], even, odd, at(out, 9 * LANES))
        even = _one_node(at(node, 4), weights, columns[4], odd, even, at(out, 12 * LANES))
        odd = _one_node(at(node, 5), weights, columns[5], even, odd, at(out, 15 * LANES))
        even = _one_node(at(node, 6), weights, columns[6], odd, even, at(out, 18 * LANES))
        odd = _one_node(at(node, 7), weights, columns[7], even, odd, at(out, 21 * LANES))
    for start in range(width - LANES, -1, -LANES):
        kept = at(scratch, 3 * start * LANES)
        x7 = _back5(kept, 7, x0, x1)
        x6 = _back5(kept, 6, x7, x0)
        x5 = _back5(kept, 5, x6, x7)
        x4 = _back5(kept, 4, x5, x6)
        x3 = _back5(kept, 3, x4, x5)
        x2 = _back5(kept, 2, x3, x4)
        x1 = _back5(kept, 1, x2, x3)
        x0 = _back5(kept, 0, x1, x2)
        _put_back(lines, (x0, x1, x2, x3, x4, x5, x6, x7), start, width)
