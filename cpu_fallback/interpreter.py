"""The compiled loop that carries out a program. It holds no lock of Python's and allocates nothing."""

from typing import NamedTuple

from cpu_fallback.columns import floor, remap, retime, sweep
from cpu_fallback.compilation import entry_point
from cpu_fallback.layout import Member, Weights, carve
from cpu_fallback.simd import Pointer, address, at, fetch_add, kernel
from cpu_fallback.stage import stage
from cpu_fallback.team import Team, meet, meet_and_balance
from hhw._types import Array
from hhw.pde.problem import CHANGE, Op


class Memory(NamedTuple):
    """A batch's arrays, each with the member as its first axis."""

    state: Array
    change: Array
    correction: Array
    multiplier: Array  # one for each problem
    shape: tuple[int, int, int]  # of a member's state
    wide: bool
    holds: bool
    scratch_layout: tuple[int, ...]
    dt: Array
    s_table: Array  # a tile of zeros comes first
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
def _member(memory: Memory, member: int, layers: int, step: int, r_row: int) -> Member:
    rates, variances, width = memory.shape
    return Member(
        rates,
        variances,
        width,
        memory.wide,
        memory.multiplier.size > 0,
        memory.holds,
        memory.dt[member, step],
        _row(memory.state, member, 0),
        _row(memory.change, member, 0),
        _row(memory.correction, member, 0),
        _row(memory.multiplier, member // layers, 0),
        _row(memory.s_table, member, 1),
        _row(memory.v_free, member, 0),
        _row(memory.v_slope, member, 0),
        _row(memory.v_bands, member, step),
        _row(memory.v_profiles, member, step),
        _row(memory.r_slope, member, 0),
        _row(memory.r_bands, member, r_row),
        _row(memory.r_profiles, member, step),
    )


@entry_point
def advance(
    memory: Memory, program: Array, layers: int, scratch: Array, counters: Array, rank: int, size: int
) -> None:
    """Run `program` on every problem.

    With a `size` above one, a team of that many threads shares each problem. Otherwise any number of threads may
    call this, and the first counter deals whole problems out to them.
    """
    members, rates, work = len(memory.state), memory.shape[0], carve(address(scratch), memory.scratch_layout)
    team = Team(rank, size, rank * rates // size, (rank + 1) * rates // size, address(counters))
    problem = 0 if size > 1 else fetch_add(team.counters, 1)
    while problem * layers < members:
        for n in range(len(program)):
            now = program[n]
            is_sweep = now.op == Op.SWEEP or now.op == Op.FINISH
            if now.op == Op.PREDICT:
                team = meet_and_balance(team, memory.shape[1] * memory.shape[2])
            elif not is_sweep:  # a sweep waits for its neighbours block by block
                meet(team)
            for member in range(problem * layers, (problem + 1) * layers):
                m = _member(memory, member, layers, now.step, now.r_row)
                w = Weights(now.theta * m.dt, now.mixed * m.dt, now.axes * m.dt, now.own)
                target = m.change if now.target == CHANGE else m.correction
                event = _row(memory.events, member, now.event)
                if now.op == Op.PREDICT or now.op == Op.CORRECT:
                    stage(m, w, now.op == Op.PREDICT, now.carries != 0, team.first, team.last, work)
                elif is_sweep:
                    sweep(m, w, target, now.op == Op.FINISH, team, work.factors)
                elif now.op == Op.RETIME:
                    retime(m, w, target, now.carries != 0, team.first, team.last)
                elif now.op == Op.REMAP:
                    remap(m, _row(memory.event_first, member, now.event), event, team.first, team.last, work.tiles)
                elif member % layers == 0:
                    follower = _member(memory, member + layers - 1, layers, now.step, now.r_row)
                    floor(m, follower, layers, event, now.op, team.first, team.last)
        problem = problem + 1 if size > 1 else fetch_add(team.counters, 1)
