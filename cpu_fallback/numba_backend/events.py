"""The compiled events and the splitting, which act on each s line alone. Each takes a range of r planes."""

from cpu_fallback.numba_backend.helpers import kernel, routine
from cpu_fallback.numba_backend.iteration import vectors
from cpu_fallback.numba_backend.layout import Member
from cpu_fallback.numba_backend.pointers import Pointer, at
from cpu_fallback.numba_backend.simd import Vector, larger, load, load_like, splat, store
from hhw.solver.problem import EVENT_TAPS, TAP_LAYER, TAP_SHIFT


@routine
def remap(
    m: Member, layer: int, firsts: Pointer, taps: Pointer, event: Pointer, scales: Pointer, first: int, last: int
) -> None:
    """Writes to CHANGE, since other layers may still read this one. `event` holds each tap's weights, then offsets."""
    width, nodes, in_place = m.width, m.members_apart, True
    for i in range(m.spots):
        in_place = in_place and firsts[i] == i
    for k in range(first, last):
        for line in range(k * m.variances * width, (k + 1) * m.variances * width, width):
            out = at(m.change, line)
            for i in vectors(0, width):
                store(out, i, scales[k] * load(event, EVENT_TAPS * width + i))
            for tap in range(EVENT_TAPS):
                shift, weights = taps[TAP_SHIFT * EVENT_TAPS + tap], at(event, tap * width)
                row = at(m.state, (taps[TAP_LAYER * EVENT_TAPS + tap] - layer) * nodes + line)
                if in_place and shift == 0:
                    for i in vectors(0, width):
                        store(out, i, load(out, i) + load(weights, i) * load(row, i))
                else:
                    for i in range(m.spots):
                        out[i] += weights[i] * row[firsts[i] + shift]


@kernel
def end_remap(m: Member, first: int, last: int) -> None:
    for node in vectors(first * m.variances * m.width, last * m.variances * m.width):
        store(m.state, node, load(m.change, node))
        if m.splits:
            store(m.multiplier, node, splat(0.0))


@kernel
def clamp(m: Member, event: Pointer, scales: Pointer, first: int, last: int) -> None:
    width = m.width
    for k in range(first, last):
        for line in range(k * m.variances * width, (k + 1) * m.variances * width, width):
            for i in vectors(0, width):
                value, bound = load(m.state, line + i), scales[k] * load(event, EVENT_TAPS * width + i)
                excess = larger(load(event, width + i) * (bound - value), splat(0.0))
                store(m.state, line + i, value + load(event, i) * excess)


@kernel
def _credit(m: Member, presplit: bool, node: int, gain: Vector) -> None:
    if presplit:
        change, state = load(m.change, node), load(m.state, node)
        store(m.change, node, change + gain)
        store(m.state, node, state + change)
        store(m.correction, node, gain)
    else:
        store(m.state, node, load(m.state, node) + gain)


@kernel
def gain_from(shortfall: Vector, multiplier: Pointer, dt: float) -> Vector:
    """What splitting adds to a value that is `shortfall` below the obstacle. Updates the multiplier."""
    before = load_like(shortfall, multiplier, 0)
    # Adding gain/dt would leave a rounding error, which dwindles to a slow subnormal number.
    store(multiplier, 0, larger(before + (1 / dt) * shortfall, 0.0))
    return larger(shortfall, -dt * before)


@kernel
def _split(m: Member, layers: int, obstacle: Pointer, presplit: bool, first: int, last: int) -> None:
    """For a single layer, `layers` and `presplit` are constants."""
    width = m.width
    for line in range(first * m.variances * width, last * m.variances * width, width):
        for i in vectors(0, width):
            shortfall = load(obstacle, i) - load(at(m.state, line), i)
            if presplit:
                shortfall = shortfall - load(at(m.change, line), i)
            gain = gain_from(shortfall, at(at(m.multiplier, line), i), m.dt)
            for layer in range(layers):
                free = load(at(m.s_free, layer * m.s_tables_apart), i)
                _credit(m, presplit, layer * m.members_apart + line + i, free * gain)


@kernel
def obstacle_of(m: Member, event: Pointer) -> Pointer:
    return at(event, EVENT_TAPS * m.width)


@routine
def split(m: Member, layers: int, obstacle: Pointer, presplit: bool, first: int, last: int) -> None:
    """SPLIT or PRESPLIT, on layer 0 and those that follow it in memory."""
    if layers > 1:
        _split(m, layers, obstacle, presplit, first, last)
    elif presplit:
        _split(m, 1, obstacle, True, first, last)
    else:
        _split(m, 1, obstacle, False, first, last)
