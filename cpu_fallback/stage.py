"""The compiled explicit stage, fused with the sweeps along s and v.

Lines pass through once: each row is differenced, every eight rows are solved along s and eliminated along v
while they are in L1, and each plane is substituted back along v while it is in L2.
"""

from cpu_fallback.layout import LINE_WEIGHTS, RING, ROW_WEIGHTS, Member, Weights
from cpu_fallback.lines import Lines, factorise, solve_five_bands, solve_three_bands, substitute
from cpu_fallback.rows import across_v_and_r, along_r_and_v, along_s, along_v_alone, fill_ring, neighbours, scale_rows
from cpu_fallback.simd import LANES, Pointer, at, kernel, load, splat, store
from hhw.pde.problem import DECAY, DIFFUSION, DRIFT


@kernel
def _clear(data: Pointer, length: int) -> None:
    for i in range(0, length, LANES):
        store(data, i, splat(0.0))


@kernel
def _copy(source: Pointer, target: Pointer, length: int) -> None:
    for i in range(0, length, LANES):
        store(target, i, load(source, i))


@kernel
def _solve_lines(m: Member, lines: Lines, count: int, scratch: Pointer) -> None:
    """Fewer than eight go through a copy, as the lines after them aren't ours. Spare lanes repeat the first."""
    whole = lines
    if count < LANES:
        _copy(lines.source, scratch, count * m.width)
        _clear(at(scratch, count * m.width), (LANES - count) * m.width)
        for row in range(LINE_WEIGHTS):
            for lane in range(count, LANES):
                lines.weights[row * LANES + lane] = lines.weights[row * LANES]
        whole = Lines(scratch, scratch, lines.back1, lines.back2, lines.weights, scratch, scratch)
    if m.wide:
        solve_five_bands(m.s_table, whole, m.width, at(scratch, LANES * m.width))
    else:
        solve_three_bands(m.s_table, whole, m.width, at(scratch, LANES * m.width))
    if count < LANES:
        _copy(scratch, lines.target, count * m.width)


@kernel
def _note_line(m: Member, w: Weights, k: int, j: int, factors: Pointer, lane: Pointer) -> None:
    """Fill a line's lane of `Lines.weights`. With three bands, the whole drift goes with Dup."""
    drift = m.r_profiles[DRIFT * m.rates + k]
    falling = min(drift, 0.0) if m.wide else 0.0
    lane[0] = -w.theta * m.v_profiles[DIFFUSION * m.variances + j]
    lane[LANES], lane[2 * LANES] = -w.theta * (drift - falling), -w.theta * falling
    lane[3 * LANES] = 1 - w.theta * m.r_profiles[DECAY * m.rates + k]
    lane[4 * LANES], lane[5 * LANES], lane[6 * LANES] = factors[5 * j], factors[5 * j + 1], factors[5 * j + 2]
    lane[7 * LANES] = m.v_free[j]


@kernel
def _finish_rows(m: Member, w: Weights, lines: Lines, count: int, values: Pointer, inner: Pointer) -> None:
    if m.wide:
        along_s(m, lines.weights, -w.axes / w.theta, count, values, inner, lines.source, True)
    else:
        along_s(m, lines.weights, -w.axes / w.theta, count, values, inner, lines.source, False)
    for lane in range(count):
        if lines.weights[7 * LANES + lane] == 0:
            _clear(at(lines.source, lane * m.width), m.width)


@kernel
def stage(m: Member, w: Weights, predict: bool, first_plane: int, last_plane: int, scratch: Pointer) -> None:
    """PREDICT or CORRECT on the planes from `first_plane` up to `last_plane`."""
    size, width, plane, solid = m.variances, m.width, m.variances * m.width, m.rates > 1
    values, target = (m.state, m.change) if predict else (m.change, m.rhs)
    source, carried = ((m.multiplier, m.dt) if m.splits else (values, 0.0)) if predict else (m.rhs, 1.0)
    ring, zeros, inner = scratch, at(scratch, RING * width), at(scratch, (RING + 1) * width + LANES)
    tile = at(inner, LANES * width + LANES)
    lanes = at(tile, 4 * LANES * width)
    r_weights = at(lanes, LINE_WEIGHTS * LANES)
    v_weights = at(r_weights, 2 * LANES)
    factors, finishing = at(v_weights, ROW_WEIGHTS * size), at(v_weights, (ROW_WEIGHTS + 5) * size)
    _clear(scratch, (RING + 1 + LANES) * width + 2 * LANES)  # a NaN from another problem would survive a weight of 0

    decays = at(m.r_profiles, DECAY * m.rates)
    crosses = scale_rows(m, w, 0.0 if solid else w.own + w.axes * (2 * decays[0] + m.r_bands[2]), v_weights)
    waiting, unfinished, start = 0, first_plane, first_plane * plane
    for k in range(first_plane, last_plane):
        if k == first_plane or decays[k] != decays[k - 1]:
            factorise(m.v_bands, size, w.theta, decays[k], factors)
        for band in range(5):
            r_weights[band] = w.mixed * m.r_slope[band * m.rates + k]
            r_weights[5 + band] = w.axes * m.r_bands[band * m.rates + k]
        r_weights[7] += w.own + 2 * w.axes * decays[k]
        r_offsets, begun, slot = neighbours(k, m.rates, plane), k * plane, 0
        for j in range(size):
            line, offsets = k * plane + j * width, neighbours(j, size, width)
            row, out, sums = at(values, line), at(m.rhs, line), at(inner, waiting * width)
            weights = at(v_weights, j * ROW_WEIGHTS)
            if solid:
                along_r_and_v(r_weights, r_offsets, weights, offsets, row, width, at(source, line), carried, out, sums)
            else:
                along_v_alone(weights, row, offsets, width, at(source, line), carried, out, sums)
            if crosses:
                while begun <= line + offsets[4]:  # the ring must hold the rows that this one's stencil reaches
                    fill_ring(r_weights, r_offsets, at(values, begun), width, at(ring, slot * LANES))
                    begun, slot = begun + width, slot + 1 if slot + 1 < RING else 0
                across_v_and_r(weights, ring, width, out)
            _note_line(m, w, k, j, factors, at(lanes, waiting))
            waiting += 1
            if waiting < LANES and (k + 1 < last_plane or j + 1 < size):
                continue

            solved, coming = at(target, start), line + width
            back1 = back2 = zeros
            if start > first_plane * plane:
                back1, back2 = at(solved, -width), at(solved, -2 * width)
            soon, later = at(values, coming + r_offsets[4]), at(m.rhs, coming)
            lines = Lines(at(m.rhs, start), solved, back1, back2, lanes, soon, later)
            _finish_rows(m, w, lines, waiting, at(values, start), inner)
            _solve_lines(m, lines, waiting, tile)
            waiting, start = 0, line + width
            while (unfinished + 1) * plane <= start:
                its = factors
                if decays[unfinished] != decays[k]:
                    its = finishing
                    factorise(m.v_bands, size, w.theta, decays[unfinished], its)
                substitute(its, size, at(target, unfinished * plane), width, width)
                unfinished += 1
