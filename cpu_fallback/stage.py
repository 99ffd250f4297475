"""The compiled explicit stage, fused with the sweeps along s and v.

Lines pass through once: each row is differenced, every eight rows are solved along s and eliminated along v
while they are in L1, and each plane is substituted back along v while it is in L2.
"""

from cpu_fallback.layout import LINE_WEIGHTS, RING, ROW_WEIGHTS, Member, Weights
from cpu_fallback.lines import Lines, factorise, solve_five_bands, solve_three_bands, substitute
from cpu_fallback.rows import along_r, along_s, along_v, along_v_alone, neighbours, scale_rows
from cpu_fallback.simd import LANES, Pointer, at, kernel, load, splat, store
from hhw.pde.problem import DDOWN, DECAY, DIFFUSION, DRIFT, DUP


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
def stage(m: Member, w: Weights, predict: bool, first_plane: int, last_plane: int, scratch: Pointer) -> None:
    """PREDICT or CORRECT on the planes from `first_plane` up to `last_plane`."""
    size, width, plane, solid = m.variances, m.width, m.variances * m.width, m.rates > 1
    values, target = (m.state, m.change) if predict else (m.change, m.rhs)
    source, carried = ((m.multiplier, m.dt) if m.splits else (values, 0.0)) if predict else (m.rhs, 1.0)
    ring, zeros, inner = scratch, at(scratch, RING * width), at(scratch, (RING + 1) * width + LANES)
    tile = at(inner, width + LANES)
    lanes = at(tile, 4 * LANES * width)
    r_weights = at(lanes, LINE_WEIGHTS * LANES)
    v_weights = at(r_weights, 2 * LANES)
    factors, finishing = at(v_weights, ROW_WEIGHTS * size), at(v_weights, (ROW_WEIGHTS + 5) * size)
    _clear(scratch, (RING + 2) * width + 2 * LANES)  # a NaN left by another problem would survive a weight of 0

    decays = at(m.r_profiles, DECAY * m.rates)
    scale_rows(m, w, 0.0 if solid else w.own + w.axes * (2 * decays[0] + m.r_bands[2]), v_weights)
    waiting, unfinished, start = 0, first_plane, first_plane * plane
    for k in range(first_plane, last_plane):
        if k == first_plane or decays[k] != decays[k - 1]:
            factorise(m.v_bands, size, w.theta, decays[k], factors)
        for band in range(5):
            r_weights[band] = w.mixed * m.r_slope[band * m.rates + k]
            r_weights[5 + band] = w.axes * m.r_bands[band * m.rates + k]
        r_weights[7] += w.own + 2 * w.axes * decays[k]
        drift, r_offsets, slot, newest = m.r_profiles[DRIFT * m.rates + k], neighbours(k, m.rates, plane), 0, 0
        begun = k * plane
        for j in range(size):
            line = k * plane + j * width
            row, out, weights, offsets = (
                at(values, line),
                at(m.rhs, line),
                at(v_weights, j * ROW_WEIGHTS),
                neighbours(j, size, width),
            )
            if solid:
                while begun <= line + offsets[4]:
                    along_r(
                        r_weights,
                        at(values, begun),
                        r_offsets,
                        width,
                        at(source, begun),
                        carried,
                        at(m.rhs, begun),
                        at(ring, newest * LANES),
                    )
                    begun, newest = begun + width, newest + 1 if newest + 1 < RING else 0
                along_v(weights, row, offsets, width, ring, at(ring, slot * LANES), out, inner)
                slot = slot + 1 if slot + 1 < RING else 0
            else:
                along_v_alone(weights, row, offsets, width, at(source, line), carried, out, inner)
            diffusion = m.v_profiles[DIFFUSION * size + j]
            lanes[waiting] = -w.theta * diffusion
            lanes[LANES + waiting] = -w.theta * max(drift, 0.0)
            lanes[2 * LANES + waiting] = -w.theta * min(drift, 0.0)
            lanes[3 * LANES + waiting] = 1 - w.theta * decays[k]
            for n in range(3):
                lanes[(4 + n) * LANES + waiting] = factors[5 * j + n]
            if m.v_free[j] == 0:
                _clear(out, width)
            elif m.wide:
                along_s(
                    m.s_table,
                    row,
                    inner,
                    width,
                    w.axes * diffusion,
                    w.axes * drift,
                    DUP if drift > 0 else DDOWN,
                    True,
                    out,
                )
            else:
                along_s(m.s_table, row, inner, width, w.axes * diffusion, w.axes * drift, DUP, False, out)

            waiting += 1
            if waiting < LANES and (k + 1 < last_plane or j + 1 < size):
                continue
            solved, coming = at(target, start), line + 3 * width
            back1, back2 = (
                (zeros, zeros) if start == first_plane * plane else (at(solved, -width), at(solved, -2 * width))
            )
            soon, later = at(values, coming + r_offsets[4]), at(m.rhs, coming)
            _solve_lines(m, Lines(at(m.rhs, start), solved, back1, back2, lanes, soon, later), waiting, tile)
            waiting, start = 0, line + width
            while (unfinished + 1) * plane <= start:
                its = factors
                if decays[unfinished] != decays[k]:
                    its = finishing
                    factorise(m.v_bands, size, w.theta, decays[unfinished], its)
                substitute(its, size, at(target, unfinished * plane), width, width)
                unfinished += 1
