"""A problem's memory before its first instruction: its initial state, and the padded copies of its tables along s."""

from cpu_fallback.numba_backend.helpers import kernel, routine
from cpu_fallback.numba_backend.iteration import any_differs, opaque, vectors
from cpu_fallback.numba_backend.layout import Member
from cpu_fallback.numba_backend.memory import (
    CHORDS,
    PLAIN_FROM,
    PLAIN_TO,
    TABLE,
    WIDE,
    Memory,
    block_size,
    event_table,
    member_at,
    table_row,
)
from cpu_fallback.numba_backend.pointers import Pointer, at
from cpu_fallback.numba_backend.simd import LANES, load_up_to, splat, store
from hhw.solver.problem import DDOWN, DS, DUP, EVENT_TAPS, INFLOW, OUTFLOW


@kernel
def clear(numbers: Pointer, size: int) -> None:
    for i in vectors(0, size):
        store(numbers, i, splat(0.0))


@kernel
def _copy(row: Pointer, size: int, out: Pointer, apart: int) -> None:
    """Pad a row with zeros to whole vectors, which go `apart` vectors from one another."""
    for i in vectors(0, size):
        store(out, i * apart, load_up_to(row, i, size - i))


@kernel
def _plain_vectors(free: Pointer, inflow: Pointer, spots: int, width: int) -> tuple[int, int]:
    """The longest run of vectors in which every node is free and has no inflow."""
    longest, start = (0, 0), 0
    for i in vectors(0, width):
        count = min(LANES, spots - i)
        if any_differs(at(free, i), count, 1.0) or any_differs(at(inflow, i), count, 0.0):
            start = i + LANES
        elif i + LANES - start > longest[1] - longest[0]:
            longest = start, i + LANES
    return longest


@kernel
def _is_upwind(stencils: Pointer, spots: int) -> bool:
    """If not, A1 has three bands, and Dup is Ddown."""
    rising, falling, n = at(stencils, 5 * DUP * spots), at(stencils, 5 * DDOWN * spots), 0
    while n < 5 * spots and rising[n] == falling[n]:
        n = opaque(n + 1)
    return n < 5 * spots


@kernel
def _are_chords(stencil: Pointer, spots: int) -> bool:
    n = 0
    while n < spots and stencil[2 * spots + n] == 0 and stencil[spots + n] == -stencil[3 * spots + n]:
        n = opaque(n + 1)
    return n == spots


@kernel
def _fill_s_table(m: Member, free: Pointer) -> None:
    inflow = at(m.s_outflow, (INFLOW - OUTFLOW) * m.spots)
    _copy(free, m.spots, m.s_free, 1)
    _copy(inflow, m.spots, m.s_inflow, 1)
    for band in range(3):
        _copy(at(m.s_stencils, (5 * DS + 1 + band) * m.spots), m.spots, at(m.s_slope, band * LANES), 3)
    notes = at(m.s_free, -LANES)
    notes[WIDE] = _is_upwind(m.s_stencils, m.spots) or any_differs(m.s_outflow, m.spots, 0.0)
    notes[CHORDS] = _are_chords(at(m.s_stencils, 5 * DS * m.spots), m.spots)
    notes[PLAIN_FROM], notes[PLAIN_TO] = _plain_vectors(free, inflow, m.spots, m.width)


@routine
def fill(memory: Memory) -> None:
    clear(memory.block, block_size(memory))
    for layer in range(memory.sizes.layers):
        m = member_at(memory, layer, 0, 0, 0)
        below, top = table_row(memory, layer, TABLE.initial, 0), table_row(memory, layer, TABLE.initial_top, 0)
        for line in range(m.rates * m.variances):
            _copy(below if (line + 1) % m.variances else top, m.spots, at(m.state, line * m.width), 1)
        for s_row in range(memory.sizes.s_rows):
            _fill_s_table(member_at(memory, layer, 0, s_row, 0), table_row(memory, layer, TABLE.s_free, s_row))
        for event in range(memory.sizes.events):
            rows, weights = event_table(memory, layer, event), table_row(memory, layer, TABLE.event_weights, event)
            for tap in range(EVENT_TAPS):
                _copy(at(weights, tap * m.spots), m.spots, at(rows, tap * m.width), 1)
            _copy(table_row(memory, layer, TABLE.event_offset, event), m.spots, at(rows, EVENT_TAPS * m.width), 1)
