"""The compiled loop that carries out a program. It holds no lock of Python's and allocates nothing."""

from typing import NamedTuple

from cpu_fallback.columns import floor, remap, retime, sweep
from cpu_fallback.compilation import entry_point
from cpu_fallback.layout import GUARD, Member, Weights
from cpu_fallback.simd import Pointer, address, at, fetch_add, kernel, load_atomic, yield_core
from cpu_fallback.stage import stage
from hhw._types import Array
from hhw.pde.problem import CHANGE, Op

_SPINS = 2000  # before a waiting thread gives its core away


class Memory(NamedTuple):
    """A batch's arrays, each with the member as its first axis."""

    state: Array
    change: Array
    rhs: Array
    multiplier: Array  # one for each problem
    shape: tuple[int, int, int]  # of a member's state, between its guards
    dt: Array
    s_table: Array
    v_free: Array
    v_slope: Array
    v_bands: Array
    v_profiles: Array
    r_slope: Array
    r_bands: Array
    r_profiles: Array
    event_first: Array
    events: Array  # [member, event, taps + 1, s]


@kernel
def _row(table: Array, member: int, row: int) -> Pointer:
    """A table's entry for one member; a table with one row serves every step."""
    return at(address(table), (member * table.strides[0] + min(row, table.shape[1] - 1) * table.strides[1]) // 8)


@kernel
def _member(memory: Memory, member: int, layers: int, wide: bool, step: int, r_row: int) -> Member:
    rates, variances, width = memory.shape
    return Member(
        rates,
        variances,
        width,
        wide,
        memory.multiplier.size > 0,
        memory.dt[member, step],
        _row(memory.state, member, GUARD),
        _row(memory.change, member, GUARD),
        _row(memory.rhs, member, GUARD),
        _row(memory.multiplier, member // layers, GUARD),
        _row(memory.s_table, member, 0),
        _row(memory.v_free, member, 0),
        _row(memory.v_slope, member, 0),
        _row(memory.v_bands, member, step),
        _row(memory.v_profiles, member, step),
        _row(memory.r_slope, member, 0),
        _row(memory.r_bands, member, r_row),
        _row(memory.r_profiles, member, step),
    )


@kernel
def _meet(counter: Pointer, goal: int) -> None:
    """A barrier: wait until the team has counted up to `goal`."""
    fetch_add(counter, 1)
    spins = 0
    while load_atomic(counter) < goal:
        spins += 1
        if spins > _SPINS:
            yield_core()


@entry_point
def advance(
    memory: Memory, program: Array, layers: int, wide: bool, scratch: Array, counter: Array, rank: int, team: int
) -> None:
    """Run `program` on every problem.

    With a team of more than one, its threads share each problem and `counter` is their barrier. Otherwise any
    number of threads may call this, and `counter` deals whole problems out to them.
    """
    members, (rates, variances, _) = len(memory.state), memory.shape
    planes = rank * rates // team, (rank + 1) * rates // team
    first, last = rank * variances // team, (rank + 1) * variances // team
    work, meetings, by_planes = address(scratch), 0, False
    problem = 0 if team > 1 else fetch_add(address(counter), 1)
    while problem * layers < members:
        for n in range(len(program)):
            now = program[n]
            is_stage = now.op == Op.PREDICT or now.op == Op.CORRECT
            if team > 1 and (is_stage or by_planes):  # two operations on a thread's own rows need no barrier
                meetings += team
                _meet(address(counter), meetings)
            by_planes = is_stage
            for member in range(problem * layers, (problem + 1) * layers):
                m = _member(memory, member, layers, wide, now.step, now.r_row)
                w = Weights(now.theta * m.dt, now.mixed * m.dt, now.axes * m.dt, now.own)
                target = m.change if now.target == CHANGE else m.rhs
                event = _row(memory.events, member, now.event)
                if is_stage:
                    stage(m, w, now.op == Op.PREDICT, planes[0], planes[1], work)
                elif now.op == Op.SWEEP or now.op == Op.FINISH:
                    sweep(m, w, target, now.op == Op.FINISH, first, last, work)
                elif now.op == Op.RETIME:
                    retime(m, w, target, first, last)
                elif now.op == Op.REMAP:
                    remap(m, _row(memory.event_first, member, now.event), event, first, last, work)
                elif member % layers == 0:
                    follower = _member(memory, member + layers - 1, layers, wide, now.step, now.r_row)
                    floor(m, follower, layers, event, now.op, first, last)
        problem = problem + 1 if team > 1 else fetch_add(address(counter), 1)
