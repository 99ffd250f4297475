"""A batch as the compiled kernels hold it: its tables where they are, and one aligned block for all that is padded."""

from collections.abc import Sequence
from functools import lru_cache
from itertools import accumulate
from typing import Any, NamedTuple

import numpy as np

from cpu_fallback.numba_backend.compilation import DirectEntry
from cpu_fallback.numba_backend.helpers import kernel
from cpu_fallback.numba_backend.layout import DS_TILE, MARGIN, Member, padded, scratch_layout
from cpu_fallback.numba_backend.pointers import (
    Pointer,
    address,
    aligned,
    as_number,
    at,
    from_number,
    whereabouts,
)
from cpu_fallback.numba_backend.simd import CACHE_LINE, LANES
from hhw._types import Array
from hhw.solver.problem import EVENT_TAPS, INSTRUCTION, OUTFLOW, Layer, Op, Problem

# The parts of a problem's share of the block. Each has an entry for every layer, but there is one multiplier, if any.
_STATE, _CHANGE, _CORRECTION, _MULTIPLIER, _S_TABLE, _EVENTS, _END = range(7)
# An entry of the s table is a vector of four notes; `s_free`; `s_inflow`; and `s_slope` with its zeros.
WIDE, CHORDS, PLAIN_FROM, PLAIN_TO = range(4)
_S_ROWS, _S_EXTRA = 5, LANES + DS_TILE
_NO_TAPE, _INSTRUCTION_BYTES = np.zeros(1), INSTRUCTION.itemsize
#: The number of each of a layer's tables in `Memory.places`. Its problem's program and tape follow them.
TABLE: Any = Layer._make(range(len(Layer._fields)))
_PROGRAM, _TAPE, _PLACES = range(len(TABLE), len(TABLE) + 3)


class Sizes(NamedTuple):
    layers: int
    rates: int
    variances: int
    spots: int
    width: int  # of a row of the state
    s_rows: int
    events: int
    splits: int  # 1 if there is a multiplier


class Memory(NamedTuple):
    """A problem's."""

    sizes: Sizes
    starts: Pointer  # of the parts of `block`, and where the last one ends
    scratch_starts: Pointer
    block: Pointer
    places: Pointer  # [layer, table]: its address, the bytes in one of its rows, and the number of those


#: A row of `LaidOut.plans` has the problem's start in the block, its first row of `places`, and then these.
_SIZES = 2
_STARTS = _SIZES + len(Sizes._fields)
_SCRATCH_STARTS = _STARTS + _END + 1


class _Plan(NamedTuple):
    numbers: tuple[int, ...]  # the `Sizes`, `starts` and `scratch_starts`
    size: int  # in the block
    shape: tuple[int, ...]  # of the state, with its strides and offset in bytes
    strides: tuple[int, ...]
    offset: int


@lru_cache(maxsize=256)
def _plan(layers: int, shape: tuple[int, int, int], s_rows: int, events: int, splits: bool) -> _Plan:
    (rates, variances, _), width = shape, padded(shape[-1])
    each = (MARGIN + rates * variances) * width
    nodes, s_size = layers * each, layers * s_rows * (_S_ROWS * width + _S_EXTRA)
    parts = nodes, nodes, nodes, splits * each, s_size, layers * events * (EVENT_TAPS + 1) * width
    sizes, starts = Sizes(layers, *shape, width, s_rows, events, int(splits)), list(accumulate(parts, initial=0))
    return _Plan(
        numbers=(*sizes, *starts, *scratch_layout(rates, variances, width, layers)),
        size=padded(starts[_END], CACHE_LINE),
        shape=(layers, *shape),
        strides=(8 * each, 8 * variances * width, 8 * width, 8),
        offset=8 * MARGIN * width,
    )


class LaidOut:
    """The block is left blank. The thread that starts a problem fills its share in, and so has it in its cache."""

    def __init__(self, problems: Sequence[Problem]) -> None:
        self._tables: list[tuple[Array, ...]] = []  # that `places` points into
        self._plans: list[tuple[int, _Plan]] = []  # each with its start in the block
        self.places = np.empty((sum([len(problem.layers) for problem in problems]), _PLACES, 3), np.int64)
        self.shapes, self.scratch_size, rows, size = list[tuple[int, ...]](), 0, list[int](), 0
        for problem in problems:
            program, first = np.ascontiguousarray(problem.program), len(self._tables)
            tape = _NO_TAPE if problem.tape is None else problem.tape.ravel()
            for layer in problem.layers:
                self._tables.append(tables := (*map(np.ascontiguousarray, layer), program, tape))
                splits = _note_places.run(self.places, len(self._tables) - 1, tables)
            plan = _plan(len(problem.layers), layer.shape, len(layer.s_free), len(layer.event_offset), splits)
            rows += size, first, *plan.numbers
            self._plans.append((size, plan))
            self.shapes.append(plan.shape)
            size, self.scratch_size = size + plan.size, max(self.scratch_size, plan.numbers[-1])
        self.block, self.plans = np.empty(size + CACHE_LINE), np.array(rows).reshape(len(problems), -1)
        self._skipped = _before_a_cache_line.run(self.block)

    def state(self, problem: int) -> Array:
        start, plan = self._plans[problem]
        return np.ndarray(plan.shape, float, self.block, self._skipped + 8 * start + plan.offset, plan.strides)


@DirectEntry
def _note_places(places: Array, row: int, tables: tuple[Array, ...]) -> bool:
    """Returns whether the program among the tables uses the multiplier λ."""
    for n, number in enumerate(whereabouts(tables)):
        address(places)[3 * _PLACES * row + n] = number
    program, n = tables[_PROGRAM], 0
    while n < len(program) and program[n].op != Op.SPLIT and program[n].op != Op.PIN:
        n += 1
    return n < len(program)


@DirectEntry
def _before_a_cache_line(block: Array) -> int:
    """In bytes."""
    return int(as_number(aligned(address(block), CACHE_LINE)) - as_number(address(block)))


@kernel
def memory_of(block: Array, plans: Array, places: Array, problem: int) -> Memory:
    row = at(address(plans), problem * plans.shape[1])
    n = at(row, _SIZES)
    return Memory(
        Sizes(n[0], n[1], n[2], n[3], n[4], n[5], n[6], n[7]),
        at(row, _STARTS),
        at(row, _SCRATCH_STARTS),
        at(aligned(address(block), CACHE_LINE), row[0]),
        at(address(places), 3 * _PLACES * row[1]),
    )


@kernel
def block_size(memory: Memory) -> int:
    return int(memory.starts[_END])


@kernel
def _part(memory: Memory, part: int, offset: int) -> Pointer:
    return at(memory.block, memory.starts[part] + offset)


@kernel
def _row_address(memory: Memory, layer: int, table: int, row: int) -> int:
    place = at(memory.places, 3 * (layer * _PLACES + table))
    return int(place[0] + min(row, place[2] - 1) * place[1])


@kernel
def table_row(memory: Memory, layer: int, table: int, row: int) -> Pointer:
    """Of one of a layer's tables. A table with one row serves every step."""
    return from_number(_row_address(memory, layer, table, row), memory.block)


@kernel
def integer_row(memory: Memory, layer: int, table: int, row: int) -> Pointer:
    """The same for a table of integers."""
    return from_number(_row_address(memory, layer, table, row), memory.places)


@kernel
def instruction_address(memory: Memory, n: int) -> int:
    return _row_address(memory, 0, _PROGRAM, 0) + n * _INSTRUCTION_BYTES


@kernel
def event_table(memory: Memory, layer: int, event: int) -> Pointer:
    """A padded row for each tap's weights, then one of the offsets."""
    return _part(memory, _EVENTS, (layer * memory.sizes.events + event) * (EVENT_TAPS + 1) * memory.sizes.width)


@kernel
def tape_slot(memory: Memory, m: Member, slot: int) -> Pointer:
    """A layer's part of it."""
    return at(table_row(memory, 0, _TAPE, 0), (slot * memory.sizes.layers + m.layer) * m.rates * m.variances * m.spots)


@kernel
def member_at(memory: Memory, layer: int, step: int, s_row: int, r_row: int) -> Member:
    _, rates, variances, spots, width, s_rows, _, splits = memory.sizes
    nodes, s_size = (MARGIN + rates * variances) * width, _S_ROWS * width + _S_EXTRA
    s_table = _part(memory, _S_TABLE, (layer * s_rows + s_row) * s_size)
    return Member(
        layer,
        rates,
        variances,
        spots,
        width,
        nodes,
        s_rows * s_size,
        s_table[WIDE] != 0,
        splits != 0,
        s_table[CHORDS] != 0,
        int(s_table[PLAIN_FROM]),
        int(s_table[PLAIN_TO]),
        table_row(memory, layer, TABLE.dt, step)[0],
        _part(memory, _STATE, layer * nodes + MARGIN * width),
        _part(memory, _CHANGE, layer * nodes + MARGIN * width),
        _part(memory, _CORRECTION, layer * nodes + MARGIN * width),
        _part(memory, _MULTIPLIER, MARGIN * width),
        at(s_table, LANES),
        at(s_table, LANES + width),
        at(s_table, _S_EXTRA + 2 * width),
        table_row(memory, layer, TABLE.s_stencils, s_row),
        at(table_row(memory, layer, TABLE.s_flows, s_row), OUTFLOW * spots),
        table_row(memory, layer, TABLE.v_free, 0),
        table_row(memory, layer, TABLE.v_slope, 0),
        table_row(memory, layer, TABLE.v_bands, step),
        table_row(memory, layer, TABLE.v_profiles, step),
        table_row(memory, layer, TABLE.r_slope, 0),
        table_row(memory, layer, TABLE.r_bands, r_row),
        table_row(memory, layer, TABLE.r_profiles, step),
    )
