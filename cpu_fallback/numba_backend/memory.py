"""A batch as the compiled kernels hold it: its tables where they are, and one aligned block for all that is padded."""

from collections.abc import Sequence
from functools import lru_cache
from itertools import accumulate
from typing import Any, NamedTuple

import numpy as np

from cpu_fallback.numba_backend.compilation import entry_point
from cpu_fallback.numba_backend.helpers import kernel
from cpu_fallback.numba_backend.iteration import any_differs, opaque, vectors
from cpu_fallback.numba_backend.layout import DS_TILE, MARGIN, Member, padded, scratch_layout
from cpu_fallback.numba_backend.pointers import Pointer, address, aligned, as_number, at, from_number, whereabouts
from cpu_fallback.numba_backend.simd import CACHE_LINE, LANES, load_up_to, store
from hhw._types import Array
from hhw.solver.problem import DDOWN, DS, DUP, EVENT_TAPS, INFLOW, OUTFLOW, Layer, Op, Problem

# The block's parts. Each has an entry for every member, but the multiplier has one for every problem, if any.
_STATE, _CHANGE, _CORRECTION, _MULTIPLIER, _S_TABLE, _EVENTS = range(6)
# An entry of the s table is a vector of four notes; `s_free`; `s_inflow`; and `s_slope` with its zeros.
_WIDE, _SLOPE_CENTRE, _PLAIN_FROM, _PLAIN_TO = range(4)
_S_ROWS, _S_EXTRA = 5, LANES + DS_TILE
_NO_TAPE = np.zeros(1)
#: The number of each of a layer's tables in `Memory.places`.
TABLE: Any = Layer._make(range(len(Layer._fields)))


class Sizes(NamedTuple):
    members: int  # member m is layer m % layers of problem m // layers
    layers: int
    rates: int
    variances: int
    spots: int
    width: int  # of a row of the state
    s_rows: int
    events: int
    splits: int  # 1 if there is a multiplier


class Memory(NamedTuple):
    sizes: Sizes
    starts: tuple[int, ...]  # of the block's parts, from its first cache line; and where the last one ends
    scratch_starts: tuple[int, ...]
    block: Array
    places: Array  # [member, table]: its address, the bytes in one of its rows, and the number of those
    tape: Array  # flat, and not padded


class LaidOut(NamedTuple):
    memory: Memory
    state: Array  # a view, as [member, r, v, s]
    tables: Sequence[Layer]  # that `memory` points into, and so can't outlive


def lay_out(problems: Sequence[Problem]) -> LaidOut:
    first = problems[0]
    tables = [Layer._make(map(np.ascontiguousarray, layer)) for problem in problems for layer in problem.layers]
    layer, splits = tables[0], _splits(first.program)
    plan = _plan(len(tables), len(first.layers), layer.shape, len(layer.s_free), len(layer.event_offset), splits)
    block, places = np.zeros(plan.starts[-1] + CACHE_LINE), np.empty((len(tables), len(TABLE), 3), np.int64)
    tape = _NO_TAPE if first.tape is None else first.tape.ravel()
    memory = Memory(plan.sizes, plan.starts, plan.scratch_starts, block, places, tape)
    for member, layer in enumerate(tables):
        skipped = _fill(memory, member, layer)
    return LaidOut(memory, np.ndarray(plan.shape, float, block, skipped + plan.offset, plan.strides), tables)


class _Plan(NamedTuple):
    sizes: Sizes
    starts: tuple[int, ...]
    scratch_starts: tuple[int, ...]
    shape: tuple[int, ...]  # of the state, with its strides and offset in bytes
    strides: tuple[int, ...]
    offset: int


@lru_cache(maxsize=256)
def _plan(members: int, layers: int, shape: tuple[int, int, int], s_rows: int, events: int, splits: bool) -> _Plan:
    (rates, variances, _), width = shape, padded(shape[-1])
    each = (MARGIN + rates * variances) * width
    nodes, s_size = members * each, members * s_rows * (_S_ROWS * width + _S_EXTRA)
    parts = nodes, nodes, nodes, splits * nodes // layers, s_size, members * events * (EVENT_TAPS + 1) * width
    return _Plan(
        Sizes(members, layers, *shape, width, s_rows, events, int(splits)),
        tuple(accumulate(parts, initial=0)),
        scratch_layout(rates, variances, width, layers),
        shape=(members, *shape),
        strides=(8 * each, 8 * variances * width, 8 * width, 8),
        offset=8 * MARGIN * width,
    )


@entry_point
def _splits(program: Array) -> bool:
    """Whether the multiplier λ is in use."""
    n = 0
    while n < len(program) and program[n].op != Op.SPLIT and program[n].op != Op.PIN:
        n += 1
    return n < len(program)


@kernel
def _part(memory: Memory, part: int, offset: int) -> Pointer:
    return at(aligned(address(memory.block), CACHE_LINE), memory.starts[part] + offset)


@kernel
def _row_address(memory: Memory, member: int, table: int, row: int) -> int:
    place = at(address(memory.places), 3 * (member * len(TABLE) + table))
    return int(place[0] + min(row, place[2] - 1) * place[1])


@kernel
def table_row(memory: Memory, member: int, table: int, row: int) -> Pointer:
    """Of one of a member's tables. A table with one row serves every step."""
    return from_number(_row_address(memory, member, table, row), address(memory.block))


@kernel
def integer_row(memory: Memory, member: int, table: int, row: int) -> Pointer:
    """The same for a table of integers."""
    return from_number(_row_address(memory, member, table, row), address(memory.places))


@kernel
def event_table(memory: Memory, member: int, event: int) -> Pointer:
    """A padded row for each tap's weights, then one of the offsets."""
    return _part(memory, _EVENTS, (member * memory.sizes.events + event) * (EVENT_TAPS + 1) * memory.sizes.width)


@kernel
def tape_slot(memory: Memory, m: Member, slot: int) -> Pointer:
    """A member's part of it."""
    return at(address(memory.tape), (slot * memory.sizes.layers + m.layer) * m.rates * m.variances * m.spots)


@kernel
def member_at(memory: Memory, member: int, step: int, s_row: int, r_row: int) -> Member:
    _, layers, rates, variances, spots, width, s_rows, _, splits = memory.sizes
    nodes, s_size = (MARGIN + rates * variances) * width, _S_ROWS * width + _S_EXTRA
    s_table = _part(memory, _S_TABLE, (member * s_rows + s_row) * s_size)
    return Member(
        member % layers,
        rates,
        variances,
        spots,
        width,
        nodes,
        s_rows * s_size,
        s_table[_WIDE] != 0,
        splits != 0,
        s_table[_SLOPE_CENTRE] != 0,
        int(s_table[_PLAIN_FROM]),
        int(s_table[_PLAIN_TO]),
        table_row(memory, member, TABLE.dt, step)[0],
        _part(memory, _STATE, member * nodes + MARGIN * width),
        _part(memory, _CHANGE, member * nodes + MARGIN * width),
        _part(memory, _CORRECTION, member * nodes + MARGIN * width),
        _part(memory, _MULTIPLIER, member // layers * nodes + MARGIN * width),
        at(s_table, LANES),
        at(s_table, LANES + width),
        at(s_table, _S_EXTRA + 2 * width),
        table_row(memory, member, TABLE.s_stencils, s_row),
        at(table_row(memory, member, TABLE.s_flows, s_row), OUTFLOW * spots),
        table_row(memory, member, TABLE.v_free, 0),
        table_row(memory, member, TABLE.v_slope, 0),
        table_row(memory, member, TABLE.v_bands, step),
        table_row(memory, member, TABLE.v_profiles, step),
        table_row(memory, member, TABLE.r_slope, 0),
        table_row(memory, member, TABLE.r_bands, r_row),
        table_row(memory, member, TABLE.r_profiles, step),
    )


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
def _fill_s_table(m: Member, free: Pointer) -> None:
    inflow = at(m.s_outflow, (INFLOW - OUTFLOW) * m.spots)
    _copy(free, m.spots, m.s_free, 1)
    _copy(inflow, m.spots, m.s_inflow, 1)
    for band in range(3):
        _copy(at(m.s_stencils, (5 * DS + 1 + band) * m.spots), m.spots, at(m.s_slope, band * LANES), 3)
    notes = at(m.s_free, -LANES)
    notes[_WIDE] = _is_upwind(m.s_stencils, m.spots) or any_differs(m.s_outflow, m.spots, 0.0)
    notes[_SLOPE_CENTRE] = any_differs(at(m.s_stencils, (5 * DS + 2) * m.spots), m.spots, 0.0)
    notes[_PLAIN_FROM], notes[_PLAIN_TO] = _plain_vectors(free, inflow, m.spots, m.width)


@entry_point
def _fill(memory: Memory, member: int, layer: Layer) -> int:
    """Returns the bytes of the block that come before its first cache line."""
    for n, number in enumerate(whereabouts(layer)):
        address(memory.places)[3 * member * len(TABLE) + n] = number
    m = member_at(memory, member, 0, 0, 0)
    for line in range(m.rates * m.variances):
        initial = address(layer.initial_top if (line + 1) % m.variances == 0 else layer.initial)
        _copy(initial, m.spots, at(m.state, line * m.width), 1)
    for s_row in range(memory.sizes.s_rows):
        _fill_s_table(member_at(memory, member, 0, s_row, 0), table_row(memory, member, TABLE.s_free, s_row))
    for event in range(memory.sizes.events):
        rows, weights = event_table(memory, member, event), table_row(memory, member, TABLE.event_weights, event)
        for tap in range(EVENT_TAPS):
            _copy(at(weights, tap * m.spots), m.spots, at(rows, tap * m.width), 1)
        _copy(table_row(memory, member, TABLE.event_offset, event), m.spots, at(rows, EVENT_TAPS * m.width), 1)
    return int(as_number(_part(memory, _STATE, 0)) - as_number(address(memory.block)))
