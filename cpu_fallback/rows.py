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
def scale_rows(m: Member, w: Weights, diagonal: float, table: Pointer) -> bool:
    """For each v row: sv·Dv; A2 plus `diagonal`; vr·Dv in the order of the ring's slots; and sr.

    Returns whether there is any term in Dv·Dr.
    """
    size, slot, crosses = m.variances, RING - 2, False
    for j in range(size):
        row, sv, vr = at(table, j * ROW_WEIGHTS), w.mixed * m.v_profiles[SV * size + j], m.v_profiles[VR * size + j]
        for band in range(5):
            slope = m.v_slope[band * size + j]
            row[band], row[5 + band] = sv * slope, w.axes * m.v_bands[band * size + j]
            row[10 + (slot + band if slot + band < RING else slot + band - RING)] = vr * slope
        row[7] += diagonal
        row[15] = m.v_profiles[SR * size + j]
        slot, crosses = slot + 1 if slot + 1 < RING else 0, crosses or vr != 0
    return crosses and m.rates > 1


@kernel
def along_r_and_v(
    r_weights: Pointer,
    r_offsets: Offsets,
    weights: Pointer,
    offsets: Offsets,
    row: Pointer,
    width: int,
    source: Pointer,
    carried: float,
    out: Pointer,
    inner: Pointer,
) -> None:
    """Start a row: what is carried over, A2 and A3 go to `out`, and what Ds still acts on goes to `inner`.

    `source` must be finite even if nothing is carried.
    """
    r_slope, r_bands, slope, sr = _five(r_weights, 0), _five(r_weights, 5), _five(weights, 0), weights[15]
    bands = weights[5], weights[6], weights[7] + r_bands[2], weights[8], weights[9]
    for i in range(0, width, LANES):
        mixed = combine(slope, row, offsets, i) + sr * combine(r_slope, row, r_offsets, i)
        by_r = r_bands[0] * load(row, i + r_offsets[0]) + r_bands[1] * load(row, i + r_offsets[1])
        by_r = by_r + r_bands[3] * load(row, i + r_offsets[3]) + r_bands[4] * load(row, i + r_offsets[4])
        total = _added(by_r + carried * load(source, i), bands, row, offsets, i)
        store(inner, i, mixed)
        store(out, i, total)


@kernel
def fill_ring(r_weights: Pointer, r_offsets: Offsets, row: Pointer, width: int, slot: Pointer) -> None:
    """Dr of a row, into its slot."""
    slope = _five(r_weights, 0)
    for i in range(0, width, LANES):
        store(slot, RING * i, combine(slope, row, r_offsets, i))


@kernel
def across_v_and_r(weights: Pointer, ring: Pointer, width: int, out: Pointer) -> None:
    """Add the term in Dv·Dr."""
    cross = _five(weights, 10)
    for i in range(0, width, LANES):
        store(out, i, _added(load(out, i), cross, ring, _IN_RING, RING * i))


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
    """`along_r_and_v` where there is no r axis."""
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
