"""The compiled explicit stage, fused with the sweeps along s and v.

Lines pass through once: each row is differenced, every eight rows are solved along s while they are in L1,
and each plane is solved along v while it is in L2.
"""

from cpu_fallback.layout import RING, SCRATCH_ROWS, Member, Weights
from cpu_fallback.lines import S_FREE, S_TABLE, Streams, eliminate, factorise, solve_five_bands, solve_three_bands, substitute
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
def _along_r(m: Member, w: Weights, k: int, row: Pointer, source: Pointer, carried: float, out: Pointer, slot: Pointer) -> None:
    """Start a row: Dr into its slot of the ring; A3 and what is carried over into `out`."""
    offsets = neighbours(k, m.rates, m.variances * m.width)
    slope, bands = weights_at(m.r_slope, m.rates, k, w.mixed), weights_at(m.r_bands, m.rates, k, w.axes)
    for i in range(0, m.width, LANES):
        by_r, a3 = combine(slope, row, offsets, i), combine(bands, row, offsets, i)
        store(slot, i, by_r)
        store(out, i, a3 + carried * load(source, i) if carried != 0 else a3)


@kernel
def _three(tile: Pointer, stencil: int, below: Vector, here: Vector, above: Vector) -> Vector:
    bands = at(tile, 5 * stencil * LANES)
    return load(bands, LANES) * below + load(bands, 2 * LANES) * here + load(bands, 3 * LANES) * above


@kernel
def _in_plane(
    m: Member, w: Weights, k: int, j: int, row: Pointer, source: Pointer, carried: float, out: Pointer, ring: Pointer,
    solid: bool, wide: bool,
) -> None:
    """Finish a row with the terms along v and s. `solid` (there is an r axis) and `wide` are constants.

    Ds acts on a sum of derivatives along v and r, so that sum is worked out one vector ahead.
    """
    size, width = m.variances, m.width
    drift, decay = w.axes * m.r_profiles[DRIFT * m.rates + k], m.r_profiles[DECAY * m.rates + k]
    upwind = DUP if m.r_profiles[DRIFT * m.rates + k] > 0 else DDOWN
    offsets, slope = neighbours(j, size, width), weights_at(m.v_slope, size, j, 1.0)
    b = weights_at(m.v_bands, size, j, w.axes)
    bands = (b[0], b[1], b[2] + w.own + w.axes * (2 * decay + (0.0 if solid else m.r_bands[2])), b[3], b[4])
    profiles, free = at(m.v_profiles, j), m.v_free[j]
    diffusion, sv = w.axes * profiles[DIFFUSION * size], w.mixed * profiles[SV * size]
    sr, vr = profiles[SR * size], profiles[VR * size]
    slots = (_slot(j, width), _slot(j + 1, width), _slot(j + 2, width), _slot(j + 3, width), _slot(j + 4, width))
    before = here = inner_before = inner = rest = splat(0.0)
    for i in range(-LANES, width, LANES):
        after, inner_after, rest_after = here, inner, rest
        if i + LANES < width:
            after = load(row, i + LANES)
            inner_after, rest_after = sv * combine(slope, row, offsets, i + LANES), combine(bands, row, offsets, i + LANES)
            if solid:
                inner_after = inner_after + sr * load(ring, slots[2] + i + LANES)
                rest_after = rest_after + vr * combine(slope, ring, slots, i + LANES)
        if i >= 0:
            tile = at(m.s_table, i * S_TABLE)
            below, above = shifted(before, here, 7), shifted(here, after, 1)
            by_s = _three(tile, upwind, below, here, above)
            if wide:
                outer = at(tile, 5 * upwind * LANES)
                by_s = by_s + load(outer, 0) * shifted(before, here, 6) + load(outer, 4 * LANES) * shifted(here, after, 2)
            total = _three(tile, DS, shifted(inner_before, inner, 7), inner, shifted(inner, inner_after, 1))
            total = total + (rest + diffusion * _three(tile, DSS, below, here, above) + drift * by_s)
            if solid:
                total = total + load(out, i)
            elif carried != 0:
                total = total + carried * load(source, i)
            store(out, i, total * (free * load(tile, S_FREE * LANES)))
        before, here, inner_before, inner, rest = here, after, inner, inner_after, rest_after


@kernel
def _slot(row: int, width: int) -> int:
    """Where Dr of row − 2 is in the ring. Rows outside the mesh have weight 0, so their slots may be stale."""
    return row % RING * width


@kernel
def _copy(source: Pointer, target: Pointer, length: int) -> None:
    for i in range(0, length, LANES):
        store(target, i, load(source, i))


@kernel
def _solve_tile(m: Member, lanes: Pointer, count: int, source: Pointer, target: Pointer, scratch: Pointer, soon: Streams) -> None:
    """Solve `count` lines along s; fewer than eight go through a copy, as the lines after them aren't ours."""
    lines, solved, work = source, target, at(scratch, LANES * m.width)
    if count < LANES:
        lines = solved = scratch
        _copy(source, scratch, count * m.width)
        for i in range(count * m.width, LANES * m.width, LANES):
            store(scratch, i, splat(0.0))
    if m.wide:
        solve_five_bands(m.s_table, lanes, m.width, lines, solved, work, soon)
    else:
        solve_three_bands(m.s_table, lanes, m.width, lines, solved, work, soon)
    if count < LANES:
        _copy(scratch, target, count * m.width)


@kernel
def stage(m: Member, w: Weights, predict: bool, first_plane: int, last_plane: int, scratch: Pointer) -> None:
    """PREDICT or CORRECT on the planes from `first_plane` up to `last_plane`."""
    size, width, plane = m.variances, m.width, m.variances * m.width
    values, target = (m.state, m.change) if predict else (m.change, m.rhs)
    source, carried = (m.multiplier, m.dt if m.splits else 0.0) if predict else (m.rhs, 1.0)
    ring, tile = scratch, at(scratch, RING * width)
    for i in range(0, RING * width, LANES):  # a NaN left by another problem would survive a weight of 0
        store(ring, i, splat(0.0))
    lanes = at(scratch, SCRATCH_ROWS * width)
    factors, factored = at(lanes, 4 * LANES), -1
    waiting, solved_plane, solved_row = 0, first_plane, 0
    for k in range(first_plane, last_plane):
        drift, decay = m.r_profiles[DRIFT * m.rates + k], m.r_profiles[DECAY * m.rates + k]
        for j in range(-2, size):
            line = (k * size + j) * width
            if m.rates > 1 and j + 2 < size:
                ahead, slot = line + 2 * width, at(ring, _slot(j + 4, width))
                _along_r(m, w, k, at(values, ahead), at(source, ahead), carried, at(m.rhs, ahead), slot)
            if j < 0:
                continue
            row = (m, w, k, j, at(values, line), at(source, line), carried, at(m.rhs, line), ring)
            if m.rates > 1 and m.wide:
                _in_plane(*row, True, True)
            elif m.rates > 1:
                _in_plane(*row, True, False)
            elif m.wide:
                _in_plane(*row, False, True)
            else:
                _in_plane(*row, False, False)

            diffusion = m.v_profiles[DIFFUSION * size + j]
            lanes[waiting] = -w.theta * diffusion
            lanes[LANES + waiting] = -w.theta * max(drift, 0.0)
            lanes[2 * LANES + waiting] = -w.theta * min(drift, 0.0)
            lanes[3 * LANES + waiting] = 1 - w.theta * decay
            waiting += 1
            if waiting < LANES and (k + 1 < last_plane or j + 1 < size):
                continue
            start = line - (waiting - 1) * width
            coming = line + 3 * width
            soon = (at(values, coming + 2 * plane), at(m.rhs, coming), at(target, line + width) if predict else at(m.rhs, coming))
            _solve_tile(m, lanes, waiting, at(m.rhs, start), at(target, start), tile, soon)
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
