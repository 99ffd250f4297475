"""The compiled explicit terms, one s row at a time.

These loops are bound by their instruction count. Each therefore takes weights that are already scaled, and
reaches most of its operands at fixed offsets from one pointer.
"""

from cpu_fallback.layout import RING, ROW_WEIGHTS, S_FREE, S_TABLE, Member, Weights
from cpu_fallback.simd import LANES, Pointer, Tile, Vector, at, kernel, load, store
from hhw.pde.problem import DDOWN, DS, DSS, DUP, SR, SV, VR

Five = tuple[float, float, float, float, float]
Offsets = tuple[int, int, int, int, int]
_IN_RING = tuple(slot * LANES for slot in range(RING))


@kernel
def weights_at(stencil: Pointer, size: int, n: int, scale: float) -> Five:
    node = at(stencil, n)
    return scale * node[0], scale * node[size], scale * node[2 * size], scale * node[3 * size], scale * node[4 * size]


@kernel
def _five(weights: Pointer, start: int) -> Five:
    return weights[start], weights[start + 1], weights[start + 2], weights[start + 3], weights[start + 4]


@kernel
def neighbours(n: int, size: int, stride: int) -> Offsets:
    """Offsets from node n to its stencil's nodes. Those outside have weight 0, so any inside will do."""
    last = size - 1 - n
    return -min(2, n) * stride, -min(1, n) * stride, 0, min(1, last) * stride, min(2, last) * stride


@kernel
def combine(weights: Five, data: Pointer, offsets: Offsets, i: int) -> Vector:
    return _onto(weights[0] * load(data, i + offsets[0]), weights, data, offsets, i)


@kernel
def _added(total: Vector, weights: Five, data: Pointer, offsets: Offsets, i: int) -> Vector:
    return _onto(total + weights[0] * load(data, i + offsets[0]), weights, data, offsets, i)


@kernel
def _onto(total: Vector, weights: Five, data: Pointer, offsets: Offsets, i: int) -> Vector:
    total = total + weights[1] * load(data, i + offsets[1]) + weights[2] * load(data, i + offsets[2])
    return total + weights[3] * load(data, i + offsets[3]) + weights[4] * load(data, i + offsets[4])


@kernel
def scale_rows(m: Member, w: Weights, diagonal: float, table: Pointer) -> None:
    """For each v row: sv·Dv; A2 plus `diagonal`; vr·Dv in the order of the ring's slots; and sr."""
    size, slot = m.variances, RING - 2
    for j in range(size):
        row, sv, vr = at(table, j * ROW_WEIGHTS), w.mixed * m.v_profiles[SV * size + j], m.v_profiles[VR * size + j]
        for band in range(5):
            slope = m.v_slope[band * size + j]
            row[band], row[5 + band] = sv * slope, w.axes * m.v_bands[band * size + j]
            row[10 + (slot + band if slot + band < RING else slot + band - RING)] = vr * slope
        row[7] += diagonal
        row[15] = m.v_profiles[SR * size + j]
        slot = slot + 1 if slot + 1 < RING else 0


@kernel
def along_r(
    weights: Pointer,
    row: Pointer,
    offsets: Offsets,
    width: int,
    source: Pointer,
    carried: float,
    out: Pointer,
    slot: Pointer,
) -> None:
    """Start a row: Dr into its slot of the ring; A3 and what is carried over into `out`."""
    slope, bands = _five(weights, 0), _five(weights, 5)
    if carried == 0:
        for i in range(0, width, LANES):
            by_r, total = combine(slope, row, offsets, i), combine(bands, row, offsets, i)
            store(slot, RING * i, by_r)
            store(out, i, total)
    else:
        for i in range(0, width, LANES):
            by_r, total = combine(slope, row, offsets, i), _added(carried * load(source, i), bands, row, offsets, i)
            store(slot, RING * i, by_r)
            store(out, i, total)


@kernel
def along_v(
    weights: Pointer,
    row: Pointer,
    offsets: Offsets,
    width: int,
    ring: Pointer,
    slot: Pointer,
    out: Pointer,
    inner: Pointer,
) -> None:
    """Add the terms without an s derivative to `out`, and put what Ds still acts on in `inner`."""
    slope, bands, cross, sr = _five(weights, 0), _five(weights, 5), _five(weights, 10), weights[15]
    for i in range(0, width, LANES):
        mixed = _added(sr * load(slot, RING * i), slope, row, offsets, i)
        total = _added(load(out, i), bands, row, offsets, i) + combine(cross, ring, _IN_RING, RING * i)
        store(inner, i, mixed)
        store(out, i, total)


@kernel
def along_v_alone(
    weights: Pointer,
    row: Pointer,
    offsets: Offsets,
    width: int,
    source: Pointer,
    carried: float,
    out: Pointer,
    inner: Pointer,
) -> None:
    """`along_r` and `along_v` where there is no r axis. `source` must be finite even if nothing is carried."""
    slope, bands = _five(weights, 0), _five(weights, 5)
    for i in range(0, width, LANES):
        mixed, total = combine(slope, row, offsets, i), _added(carried * load(source, i), bands, row, offsets, i)
        store(inner, i, mixed)
        store(out, i, total)


@kernel
def _bands(tile: Pointer, stencil: int, scale: float) -> Tile:
    bands = at(tile, 5 * stencil * LANES)
    return scale * load(bands, LANES), scale * load(bands, 2 * LANES), scale * load(bands, 3 * LANES)


@kernel
def _three(bands: Tile, data: Pointer) -> Vector:
    return bands[0] * load(data, -1) + bands[1] * load(data, 0) + bands[2] * load(data, 1)


@kernel
def along_s(
    m: Member, weights: Pointer, scale: float, count: int, rows: Pointer, inner: Pointer, out: Pointer, wide: bool
) -> None:
    """Finish `count` rows, a strip at a time, with the strip's stencils in registers. `wide` is a constant.

    `scale` times `weights` are each row's factors of Dss, Dup and Ddown.
    """
    for i in range(0, m.width, LANES):
        tile = at(m.s_table, i * S_TABLE)
        second, mixed, free = _bands(tile, DSS, scale), _bands(tile, DS, 1.0), load(tile, S_FREE * LANES)
        up, far_up = _bands(tile, DUP, scale), scale * load(tile, (5 * DUP + 4) * LANES)
        down, far_down = _bands(tile, DDOWN, scale), scale * load(tile, 5 * DDOWN * LANES)
        for lane in range(count):
            node = lane * m.width + i
            row, rising, falling = at(rows, node), weights[LANES + lane], weights[2 * LANES + lane]
            total = load(out, node) + _three(mixed, at(inner, node)) + weights[lane] * _three(second, row)
            if not wide:
                total = total + rising * _three(up, row)
            elif falling == 0:
                total = total + rising * (_three(up, row) + far_up * load(row, 2))
            else:
                total = total + falling * (_three(down, row) + far_down * load(row, -2))
            store(out, node, free * total)
