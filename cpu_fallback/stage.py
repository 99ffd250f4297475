"""The compiled explicit stage, fused with the sweeps along s and v.

Lines pass through once: each row is differenced, every eight rows are solved along s while they are in L1,
and each plane is solved along v while it is in L2.
"""

from cpu_fallback.layout import RING, SCRATCH_ROWS, Member, Weights
from cpu_fallback.lines import S_FREE, S_TABLE, eliminate, factorise, solve_five_bands, solve_three_bands, substitute
from cpu_fallback.simd import LANES, Pointer, Vector, at, kernel, load, prefetch, shifted, splat, store
from hhw.pde.problem import DDOWN, DECAY, DIFFUSION, DRIFT, DS, DSS, DUP, SR, SV, VR

Five = tuple[float, float, float, float, float]
Offsets = tuple[int, int, int, int, int]


@kernel
def weights_at(stencil: Pointer, size: int, n: int, scale: float) -> Five:
    node = at(stencil, n)
    return scale * node[0], scale * node[size], scale * node[2 * size], scale * node[3 * size], scale * node[4 * size]


@kernel
def neighbours(n: int, size: int, stride: int) -> Offsets:
    """Offsets from node n to its stencil's nodes. Those outside have weight 0, so any inside will do."""
    last = size - 1 - n
    return -min(2, n) * stride, -min(1, n) * stride, 0, min(1, last) * stride, min(2, last) * stride


@kernel
def combine(weights: Five, data: Pointer, offsets: Offsets, i: int) -> Vector:
    total = weights[0] * load(data, i + offsets[0]) + weights[1] * load(data, i + offsets[1])
    total = total + weights[2] * load(data, i + offsets[2]) + weights[3] * load(data, i + offsets[3])
    return total + weights[4] * load(data, i + offsets[4])


@kernel
def _along_r(row: Pointer, offsets: Offsets, slope: Five, bands: Five, width: int, ring_row: Pointer) -> None:
    """Dr and A3 of one row, into the two halves of a ring slot."""
    for i in range(0, width, LANES):
        prefetch(row, i + offsets[4] + 2 * width)
        by_r, a3 = combine(slope, row, offsets, i), combine(bands, row, offsets, i)
        store(ring_row, i, by_r)
        store(ring_row, width + i, a3)


@kernel
def _along_v(m: Member, w: Weights, row: Pointer, j: int, decay: float, ring: Pointer, rows: Pointer) -> None:
    """Two row temporaries: what Ds still acts on, and all terms without an s derivative."""
    size, width = m.variances, m.width
    offsets, slope = neighbours(j, size, width), weights_at(m.v_slope, size, j, w.mixed)
    b = weights_at(m.v_bands, size, j, w.axes)
    bands = (b[0], b[1], b[2] + 2 * w.axes * decay + w.own, b[3], b[4])
    sv = m.v_profiles[SV * size + j]
    if m.rates == 1:
        bands = (b[0], b[1], bands[2] + w.axes * m.r_bands[2], b[3], b[4])
        for i in range(0, width, LANES):
            inner, rest = sv * combine(slope, row, offsets, i), combine(bands, row, offsets, i)
            store(rows, i, inner)
            store(rows, width + i, rest)
        return
    sr, cross = w.mixed * m.v_profiles[SR * size + j], weights_at(m.v_slope, size, j, w.mixed * m.v_profiles[VR * size + j])
    slots = (
        (max(j - 2, 0) & (RING - 1)) * 2 * width,
        (max(j - 1, 0) & (RING - 1)) * 2 * width,
        (j & (RING - 1)) * 2 * width,
        (min(j + 1, size - 1) & (RING - 1)) * 2 * width,
        (min(j + 2, size - 1) & (RING - 1)) * 2 * width,
    )
    for i in range(0, width, LANES):
        inner = sv * combine(slope, row, offsets, i) + sr * load(ring, slots[2] + i)
        rest = combine(bands, row, offsets, i) + (combine(cross, ring, slots, i) + load(ring, slots[2] + width + i))
        store(rows, i, inner)
        store(rows, width + i, rest)


@kernel
def _three(tile: Pointer, stencil: int, below: Vector, here: Vector, above: Vector) -> Vector:
    bands = at(tile, 5 * stencil * LANES)
    return load(bands, LANES) * below + load(bands, 2 * LANES) * here + load(bands, 3 * LANES) * above


@kernel
def _along_s(
    m: Member, row: Pointer, rows: Pointer, scales: Five, upwind: int, source: Pointer, out: Pointer
) -> None:
    """Finish a row. `scales` weighs Dss, the drift's stencil and `source`, then the row as a whole."""
    diffusion, drift, carried, free, _ = scales
    width, table = m.width, m.s_table
    before = inner_before = splat(0.0)
    here, inner = load(row, 0), load(rows, 0)
    for i in range(0, width, LANES):
        prefetch(out, i + 2 * width)
        ahead, tile = min(i + LANES, width - LANES), at(table, i * S_TABLE)
        after, inner_after = load(row, ahead), load(rows, ahead)
        below, above = shifted(before, here, 7), shifted(here, after, 1)
        total = _three(tile, DS, shifted(inner_before, inner, 7), inner, shifted(inner, inner_after, 1))
        slope = _three(tile, upwind, below, here, above)
        if m.wide:
            outer = at(tile, 5 * upwind * LANES)
            slope = slope + load(outer, 0) * shifted(before, here, 6) + load(outer, 4 * LANES) * shifted(here, after, 2)
        total = total + load(rows, width + i) + diffusion * _three(tile, DSS, below, here, above) + drift * slope
        if carried != 0:
            total = total + carried * load(source, i)
        store(out, i, total * (free * load(tile, S_FREE * LANES)))
        before, here, inner_before, inner = here, after, inner, inner_after


@kernel
def _copy(source: Pointer, target: Pointer, length: int) -> None:
    for i in range(0, length, LANES):
        store(target, i, load(source, i))


@kernel
def _solve_tile(m: Member, lanes: Pointer, count: int, source: Pointer, target: Pointer, scratch: Pointer) -> None:
    """Solve `count` lines along s; fewer than eight go through a copy, as the lines after them aren't ours."""
    lines, solved, work = source, target, at(scratch, LANES * m.width)
    if count < LANES:
        lines = solved = scratch
        _copy(source, scratch, count * m.width)
        for i in range(count * m.width, LANES * m.width, LANES):
            store(scratch, i, splat(0.0))
    if m.wide:
        solve_five_bands(m.s_table, lanes, m.width, lines, solved, work)
    else:
        solve_three_bands(m.s_table, lanes, m.width, lines, solved, work)
    if count < LANES:
        _copy(scratch, target, count * m.width)


@kernel
def stage(m: Member, w: Weights, predict: bool, first_plane: int, last_plane: int, scratch: Pointer) -> None:
    """PREDICT or CORRECT on the planes from `first_plane` up to `last_plane`."""
    size, width, plane = m.variances, m.width, m.variances * m.width
    values, target = (m.state, m.change) if predict else (m.change, m.rhs)
    source, carried = (m.multiplier, m.dt if m.splits else 0.0) if predict else (m.rhs, 1.0)
    ring, rows, tile = scratch, at(scratch, 2 * RING * width), at(scratch, (2 * RING + 2) * width)
    lanes = at(scratch, SCRATCH_ROWS * width)
    factors, factored = at(lanes, 4 * LANES), -1
    waiting, solved_plane, solved_row = 0, first_plane, 0
    for k in range(first_plane, last_plane):
        drift, decay = m.r_profiles[DRIFT * m.rates + k], m.r_profiles[DECAY * m.rates + k]
        offsets = neighbours(k, m.rates, plane)
        slope, bands = weights_at(m.r_slope, m.rates, k, 1.0), weights_at(m.r_bands, m.rates, k, w.axes)
        for j in range(-2, size):
            line = (k * size + j) * width
            if m.rates > 1 and j + 2 < size:
                slot = at(ring, ((j + 2) & (RING - 1)) * 2 * width)
                _along_r(at(values, line + 2 * width), offsets, slope, bands, width, slot)
            if j < 0:
                continue
            diffusion = m.v_profiles[DIFFUSION * size + j]
            _along_v(m, w, at(values, line), j, decay, ring, rows)
            scales = (w.axes * diffusion, w.axes * drift, carried, m.v_free[j], 0.0)
            _along_s(m, at(values, line), rows, scales, DUP if drift > 0 else DDOWN, at(source, line), at(m.rhs, line))

            lanes[waiting] = -w.theta * diffusion
            lanes[LANES + waiting] = -w.theta * max(drift, 0.0)
            lanes[2 * LANES + waiting] = -w.theta * min(drift, 0.0)
            lanes[3 * LANES + waiting] = 1 - w.theta * decay
            waiting += 1
            if waiting < LANES and (k + 1 < last_plane or j + 1 < size):
                continue
            start = line - (waiting - 1) * width
            _solve_tile(m, lanes, waiting, at(m.rhs, start), at(target, start), tile)
            for _ in range(waiting):
                decays = at(m.r_profiles, DECAY * m.rates)
                if solved_row == 0 and (factored < 0 or decays[solved_plane] != decays[factored]):
                    factorise(m.v_bands, size, w.theta, decays[solved_plane], factors)
                    factored = solved_plane
                data = at(target, solved_plane * plane)
                eliminate(factors, solved_row, data, width, width)
                solved_row += 1
                if solved_row == size:
                    for row in range(size - 2, -1, -1):
                        substitute(factors, row, size, data, width, width)
                    solved_plane, solved_row = solved_plane + 1, 0
            waiting = 0
