"""Compiled banded solves, always with one line in each lane."""

from cpu_fallback.simd import LANES, Pointer, Vector, at, kernel, load, prefetch, splat, store, transpose
from hhw.pde.problem import DDOWN, DSS, DUP

S_TABLE = 24  # values for each s node: 4 stencils of 5 bands, then `s_free`, then padding
S_FREE = 20
Streams = tuple[Pointer, Pointer, Pointer]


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
def eliminate(factors: Pointer, n: int, data: Pointer, stride: int, length: int) -> None:
    """Row n of the forward pass, for `length` adjacent lines that share a matrix."""
    row, back1, back2 = at(data, n * stride), at(data, max(n - 1, 0) * stride), at(data, max(n - 2, 0) * stride)
    low2, low1, inverse = factors[5 * n], factors[5 * n + 1], factors[5 * n + 2]
    for i in range(0, length, LANES):
        store(row, i, inverse * load(row, i) - low2 * load(back2, i) - low1 * load(back1, i))


@kernel
def substitute(factors: Pointer, n: int, size: int, data: Pointer, stride: int, length: int) -> None:
    """Row n of the backward pass."""
    row = at(data, n * stride)
    next1, next2 = at(data, min(n + 1, size - 1) * stride), at(data, min(n + 2, size - 1) * stride)
    near, far = factors[5 * n + 3], factors[5 * n + 4]
    for i in range(0, length, LANES):
        store(row, i, load(row, i) - far * load(next2, i) - near * load(next1, i))


@kernel
def _band(node: Pointer, band: int, diffusion: Vector, up: Vector, down: Vector) -> Vector:
    """One entry of each lane's matrix; `node` points at the node's lane of the s table."""
    entry = diffusion * node[(5 * DSS + band) * LANES] + up * node[(5 * DUP + band) * LANES]
    return entry + down * node[(5 * DDOWN + band) * LANES]


@kernel
def _fetch(soon: Streams, slot: int) -> None:
    """The solves wait on divisions, which leaves the memory bus free for the next eight lines."""
    prefetch(soon[0], slot)
    prefetch(soon[1], slot)
    prefetch(soon[2], slot)


@kernel
def solve_three_bands(
    table: Pointer, lanes: Pointer, width: int, source: Pointer, target: Pointer, scratch: Pointer, soon: Streams
) -> None:
    """Solve eight s lines, each with its own tridiagonal matrix.

    `lanes` holds each line's weights of Dss, Dup, Ddown and the identity. Within a tile the pivots are ratios of
    leading minors, whose recurrence has no division: divisions then don't form a chain, and two nodes share one.
    """
    diffusion, up, down, diagonal = load(lanes, 0), load(lanes, LANES), load(lanes, 2 * LANES), load(lanes, 3 * LANES)
    values, uppers = scratch, at(scratch, width * LANES)
    value = upper = inverse = splat(0.0)
    for tile in range(0, width, LANES):
        transpose(at(source, tile), width, at(values, tile * LANES), LANES)
        minor, earlier = splat(1.0), inverse
        for lane in range(0, LANES, 2):
            node, slot = at(table, tile * S_TABLE + lane), (tile + lane) * LANES
            _fetch(soon, slot)
            _fetch(soon, slot + LANES)
            lower1, upper1 = _band(node, 1, diffusion, up, down), _band(node, 3, diffusion, up, down)
            minor1 = (_band(node, 2, diffusion, up, down) + diagonal) * minor - lower1 * upper * earlier
            node = at(node, 1)
            lower2, upper = _band(node, 1, diffusion, up, down), _band(node, 3, diffusion, up, down)
            minor2 = (_band(node, 2, diffusion, up, down) + diagonal) * minor1 - lower2 * upper1 * minor
            both = 1.0 / (minor1 * minor2)
            inverse1, inverse = minor * minor2 * both, minor1 * minor1 * both
            value = (load(values, slot) - lower1 * value) * inverse1
            store(values, slot, value)
            store(uppers, slot, upper1 * inverse1)
            value = (load(values, slot + LANES) - lower2 * value) * inverse
            store(values, slot + LANES, value)
            store(uppers, slot + LANES, upper * inverse)
            minor, earlier = minor2, minor1
    for tile in range(width - LANES, -1, -LANES):
        for lane in range(LANES - 1, -1, -1):
            slot = (tile + lane) * LANES
            value = load(values, slot) - load(uppers, slot) * value
            store(values, slot, value)
        transpose(at(values, tile * LANES), LANES, at(target, tile), width)


@kernel
def solve_five_bands(
    table: Pointer, lanes: Pointer, width: int, source: Pointer, target: Pointer, scratch: Pointer, soon: Streams
) -> None:
    """As `solve_three_bands`, for pentadiagonal matrices."""
    diffusion, up, down, diagonal = load(lanes, 0), load(lanes, LANES), load(lanes, 2 * LANES), load(lanes, 3 * LANES)
    values, nears, fars = scratch, at(scratch, width * LANES), at(scratch, 2 * width * LANES)
    value1 = value2 = near1 = near2 = far1 = far2 = splat(0.0)
    for tile in range(0, width, LANES):
        transpose(at(source, tile), width, at(values, tile * LANES), LANES)
        for lane in range(LANES):
            node, slot = at(table, tile * S_TABLE + lane), (tile + lane) * LANES
            _fetch(soon, slot)
            low2 = _band(node, 0, diffusion, up, down)
            low1 = _band(node, 1, diffusion, up, down) - low2 * near2
            inverse = 1.0 / (_band(node, 2, diffusion, up, down) + diagonal - low2 * far2 - low1 * near1)
            near2, far2 = near1, far1
            near1 = (_band(node, 3, diffusion, up, down) - low1 * far2) * inverse
            far1 = _band(node, 4, diffusion, up, down) * inverse
            value1, value2 = (load(values, slot) - low2 * value2 - low1 * value1) * inverse, value1
            store(values, slot, value1)
            store(nears, slot, near1)
            store(fars, slot, far1)
    for tile in range(width - LANES, -1, -LANES):
        for lane in range(LANES - 1, -1, -1):
            slot = (tile + lane) * LANES
            value1, value2 = load(values, slot) - load(fars, slot) * value2 - load(nears, slot) * value1, value1
            store(values, slot, value1)
        transpose(at(values, tile * LANES), LANES, at(target, tile), width)
