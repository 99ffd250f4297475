"""Compiled operations that run along r, or on each s line alone. Each takes a range of v rows."""

from cpu_fallback.layout import S_FREE, S_TABLE, Member, Weights
from cpu_fallback.lines import factorise, substitute
from cpu_fallback.rows import combine, neighbours, weights_at
from cpu_fallback.simd import LANES, Pointer, Vector, at, kernel, larger, load, prefetch, splat, store
from hhw.pde.problem import EVENT_TAPS, Op

_BLOCK = 256  # nodes of each plane that are swept together, so that the backward pass finds them in cache


@kernel
def sweep(m: Member, w: Weights, target: Pointer, finish: bool, first: int, last: int, factors: Pointer) -> None:
    """SWEEP or FINISH."""
    plane, stop = m.variances * m.width, last * m.width
    factorise(m.r_bands, m.rates, w.theta, 0.0, factors)
    if m.rates == 1 and (factors[2] == 1 or finish):  # nothing to solve, or only a division
        for i in range(first * m.width, stop if finish else 0, LANES):
            _add(m, w, i, factors[2] * load(target, i))
        return
    for start in range(first * m.width, stop, _BLOCK):
        length, row = min(_BLOCK, stop - start), at(target, start)
        back1 = back2 = row
        for k in range(m.rates):
            low2, low1, inverse = factors[5 * k], factors[5 * k + 1], factors[5 * k + 2]
            ahead = at(row, 2 * plane)
            for i in range(0, length, LANES):
                prefetch(ahead, i)
                store(row, i, inverse * load(row, i) - low2 * load(back2, i) - low1 * load(back1, i))
            row, back1, back2 = at(row, plane), row, back1
        if not finish:
            substitute(factors, m.rates, at(target, start), plane, length)
            continue
        next1 = next2 = back1
        for k in range(m.rates - 1, -1, -1):
            offset, near, far = start + k * plane, factors[5 * k + 3], factors[5 * k + 4]
            row, ahead = at(target, offset), at(m.state, offset - plane)
            for i in range(0, length, LANES):
                prefetch(ahead, i)
                value = load(row, i) - far * load(next2, i) - near * load(next1, i)
                store(row, i, value)
                _add(m, w, offset + i, value)
            next1, next2 = row, next1


@kernel
def _add(m: Member, w: Weights, node: int, value: Vector) -> None:
    total = load(m.state, node) + value
    store(m.state, node, total + w.own * load(m.change, node) if w.own != 0 else total)


@kernel
def retime(m: Member, w: Weights, target: Pointer, first: int, last: int) -> None:
    plane = m.variances * m.width
    for k in range(m.rates):
        offsets = neighbours(k, m.rates, plane)
        new, old = weights_at(m.r_bands, m.rates, k, 1.0), weights_at(at(m.r_bands, -5 * m.rates), m.rates, k, 1.0)
        bands = (new[0] - old[0], new[1] - old[1], new[2] - old[2], new[3] - old[3], new[4] - old[4])
        for j in range(first, last):
            row, out = at(m.state, k * plane + j * m.width), at(target, k * plane + j * m.width)
            scale = w.axes * m.v_free[j]
            for i in range(0, m.width, LANES):
                free = scale * load(m.s_table, i * S_TABLE + S_FREE * LANES)
                store(out, i, load(out, i) + free * combine(bands, row, offsets, i))


@kernel
def remap(m: Member, sources: Pointer, event: Pointer, first: int, last: int, scratch: Pointer) -> None:
    """`event` holds a row for each tap's weights, then the offsets."""
    width = m.width
    for k in range(m.rates):
        for j in range(first, last):
            line = (k * m.variances + j) * width
            row = at(m.state, line)
            for i in range(width):
                total = event[EVENT_TAPS * width + i]
                for tap in range(EVENT_TAPS):
                    total += event[tap * width + i] * row[sources[i] + tap]
                scratch[i] = total
            for i in range(0, width, LANES):
                store(row, i, load(scratch, i))
                if m.splits:
                    store(m.multiplier, line + i, splat(0.0))


@kernel
def _credit(m: Member, op: int, node: int, gain: Vector) -> None:
    if op == Op.PRESPLIT:
        store(m.change, node, load(m.change, node) + gain)
        store(m.rhs, node, load(m.rhs, node) + gain)
    else:
        store(m.state, node, load(m.state, node) + gain)


@kernel
def floor(m: Member, follower: Member, layers: int, event: Pointer, op: int, first: int, last: int) -> None:
    """FLOOR, SPLIT or PRESPLIT on layer 0, and on `follower` if there are two layers."""
    width, multiplier, dt, per_dt = m.width, m.multiplier, m.dt, 1 / m.dt
    for k in range(m.rates):
        for j in range(first, last):
            line = (k * m.variances + j) * width
            for i in range(0, width, LANES):
                node, free = line + i, i * S_TABLE + S_FREE * LANES
                shortfall = load(event, EVENT_TAPS * width + i) - load(m.state, node)
                if op == Op.FLOOR:
                    gain = load(event, i) * larger(shortfall, splat(0.0))
                else:
                    if op == Op.PRESPLIT:
                        shortfall = shortfall - load(m.change, node)
                    gain = larger(shortfall, -dt * load(multiplier, node))
                    store(multiplier, node, load(multiplier, node) + per_dt * gain)
                _credit(m, op, node, load(m.s_table, free) * gain)
                if layers == 2:
                    _credit(follower, op, node, load(follower.s_table, free) * gain)
