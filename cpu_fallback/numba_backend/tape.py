"""The compiled operations on the tape, and the transposes of the events. Each takes a range of r planes."""

import math

from cpu_fallback.numba_backend.helpers import kernel, routine
from cpu_fallback.numba_backend.iteration import vectors
from cpu_fallback.numba_backend.layout import Member
from cpu_fallback.numba_backend.pointers import Pointer, at
from cpu_fallback.numba_backend.simd import LANES, if_at_most, load, load_up_to, prefetch, splat, store
from hhw.solver.problem import AT_OBSTACLE, EVENT_TAPS, TAP_LAYER, TAP_SHIFT

#: Nodes to prefetch by. A tape is seldom in a near cache, and masked loads wait for each line of it.
TAPE_AHEAD = 512


@routine
def to_tape(m: Member, nodes: Pointer, taped: Pointer, first: int, last: int) -> None:
    whole = m.spots - m.spots % LANES
    for line in range(first * m.variances, last * m.variances):
        row, out = at(nodes, line * m.width), at(taped, line * m.spots)
        for i in vectors(0, whole):
            store(out, i, load(row, i))
        for i in range(whole, m.spots):
            out[i] = row[i]


@routine
def from_tape(m: Member, taped: Pointer, first: int, last: int) -> None:
    """Into CHANGE, as REMAP goes."""
    for line in range(first * m.variances, last * m.variances):
        for i in vectors(0, m.width):
            store(m.change, line * m.width + i, load_up_to(taped, line * m.spots + i, m.spots - i))


@routine
def scatter(m: Member, layers: int, firsts: Pointer, taps: Pointer, event: Pointer, first: int, last: int) -> None:
    """Adds to CHANGE in the layers that this one draws on. Layer 0 clears them all first."""
    width, nodes, in_place = m.width, m.members_apart, True
    start, stop = first * m.variances * width, last * m.variances * width
    for layer in range(0 if m.layer else layers):
        for node in vectors(start, stop):
            store(m.change, layer * nodes + node, splat(0.0))
    for i in range(m.spots):
        in_place = in_place and firsts[i] == i
    for tap in range(EVENT_TAPS):
        shift, weights = taps[TAP_SHIFT * EVENT_TAPS + tap], at(event, tap * width)
        for line in range(start, stop, width):
            row, out = at(m.state, line), at(m.change, (taps[TAP_LAYER * EVENT_TAPS + tap] - m.layer) * nodes + line)
            if in_place and shift == 0:
                for i in vectors(0, width):
                    store(out, i, load(out, i) + load(weights, i) * load(row, i))
            else:
                for i in range(m.spots):
                    out[firsts[i] + shift] += weights[i] * row[i]


@kernel
def _half_above_zero(here: float, beside: float) -> float:
    """What the half of a node's cell toward a neighbour adds to its `share_above_zero`."""
    if (here > 0) == (beside > 0):
        return 0.5 * (here > 0)
    nearer = min(here / (here - beside), 0.5)
    return nearer if here > 0 else 0.5 - nearer


@routine
def gate(m: Member, taped: Pointer, event: Pointer, scales: Pointer, first: int, last: int) -> None:
    signs, offsets = at(event, m.width), at(event, EVENT_TAPS * m.width)
    for line in range(first * m.variances, last * m.variances):
        row, values, scale = at(m.state, line * m.width), at(taped, line * m.spots), scales[line // m.variances]
        here = after = signs[0] * (scale * offsets[0] - values[0])
        for i in range(m.spots):
            before, here, beyond = here, after, min(i + 1, m.spots - 1)
            after = signs[beyond] * (scale * offsets[beyond] - values[beyond])
            row[i] *= 1 - event[i] * signs[i] * (_half_above_zero(here, before) + _half_above_zero(here, after))


@kernel
def _pin(m: Member, layers: int, taped: Pointer, obstacle: Pointer, prepin: bool, first: int, last: int) -> None:
    """For a single layer, `layers` and `prepin` are constants."""
    zero, frequency = splat(0.0), 1 / m.dt
    for line in range(first * m.variances, last * m.variances):
        for i in vectors(0, m.width):
            node, gained, height = line * m.width + i, zero, load(obstacle, i)
            for layer in range(layers):
                its = layer * m.members_apart + node
                weight = load(m.change, its) + load(m.correction, its) if prepin else load(m.state, its)
                gained = gained + load(m.s_free, layer * m.s_tables_apart + i) * weight
            prefetch(taped, line * m.spots + i + TAPE_AHEAD)
            above = load_up_to(taped, line * m.spots + i, m.spots - i) - height
            slack = if_at_most(height, zero, splat(math.nan), AT_OBSTACLE * height)  # nothing is at most a NaN
            multiplier = load(m.multiplier, node)
            lost = if_at_most(above, slack, gained + frequency * multiplier, zero)
            store(m.state, node, load(m.state, node) - load(m.s_free, i) * lost)
            store(m.multiplier, node, if_at_most(above, slack, multiplier, -m.dt * gained))
            for layer in range(layers if prepin else 0):
                its = layer * m.members_apart + node
                store(m.change, its, load(m.change, its) + load(m.state, its))


@routine
def pin(m: Member, layers: int, taped: Pointer, obstacle: Pointer, prepin: bool, first: int, last: int) -> None:
    """PIN or PREPIN, on layer 0 and those that follow it in memory."""
    if layers > 1:
        _pin(m, layers, taped, obstacle, prepin, first, last)
    elif prepin:
        _pin(m, 1, taped, obstacle, True, first, last)
    else:
        _pin(m, 1, taped, obstacle, False, first, last)
