"""The compiled loop that carries out a program. It holds no lock of Python's and allocates nothing."""

from typing import Any

from cpu_fallback.numba_backend.atomics import fetch_add
from cpu_fallback.numba_backend.columns import Sweep, retime, sweep
from cpu_fallback.numba_backend.compilation import entry_point
from cpu_fallback.numba_backend.events import clamp, end_remap, remap, split
from cpu_fallback.numba_backend.fusion import splits_next, sweeps_next
from cpu_fallback.numba_backend.helpers import kernel
from cpu_fallback.numba_backend.layout import Member, Weights, carve
from cpu_fallback.numba_backend.memory import TABLE, Memory, event_table, integer_row, member_at, table_row, tape_slot
from cpu_fallback.numba_backend.pointers import Pointer, address, aligned, as_number, at, from_number
from cpu_fallback.numba_backend.simd import CACHE_LINE
from cpu_fallback.numba_backend.stage import stage
from cpu_fallback.numba_backend.tape import from_tape, gate, pin, scatter, to_tape
from cpu_fallback.numba_backend.team import Team, counters_size, meet, meet_and_balance
from cpu_fallback.numba_backend.transposed_stage import begin_transposed_step, transposed_stage
from hhw._types import Array
from hhw.solver.problem import CHANGE, EVENT_TAPS, Op


@kernel
def _carry_out_event(memory: Memory, member: int, m: Member, now: Any, event: Pointer, first: int, last: int) -> None:
    """Any operation that acts on each s line alone, in the r planes from `first` up to `last`."""
    layers, taped = memory.sizes.layers, tape_slot(memory, m, now.slot)
    firsts = integer_row(memory, member, TABLE.event_first, now.event)
    taps = integer_row(memory, member, TABLE.event_taps, now.event)
    scales = table_row(memory, member, TABLE.event_scale, now.event)
    if now.op == Op.REMAP:
        remap(m, m.layer, firsts, taps, event, scales, first, last)
    elif now.op == Op.SCATTER:
        scatter(m, layers, firsts, taps, event, first, last)
    elif now.op == Op.CLAMP:
        clamp(m, event, scales, first, last)
    elif now.op == Op.GATE:
        gate(m, taped, event, scales, first, last)
    elif now.op == Op.STORE or now.op == Op.STORE_CHANGE:
        to_tape(m, m.state if now.op == Op.STORE else m.change, taped, first, last)
    elif now.op == Op.LOAD:
        from_tape(m, taped, first, last)
    elif m.layer == 0 and (now.op == Op.PIN or now.op == Op.PREPIN):
        pin(m, layers, taped, event, now.op == Op.PREPIN, first, last)
    elif m.layer == 0:
        split(m, layers, event, now.op == Op.PRESPLIT, first, last)


def work_size(memory: Memory, threads: int) -> int:
    """Room to reach a cache line; then the counters, and each thread's scratch memory."""
    return CACHE_LINE + counters_size(threads) + threads * memory.scratch_starts[-1]


@entry_point
def advance(memory: Memory, program: Array, zeros: Array, thread: int, size: int) -> None:
    """Run `program` on every problem. All threads are given the same `zeros`, of `work_size`, to work in.

    With a `size` above one, a team of that many threads shares each problem. Otherwise any number of threads may
    call this, and the first counter deals whole problems out to them.
    """
    members, layers, rates = memory.sizes.members, memory.sizes.layers, memory.sizes.rates
    plane, rank, each = memory.sizes.variances * memory.sizes.width, thread % size, memory.scratch_starts[-1]
    start = aligned(address(zeros), CACHE_LINE)
    work = carve(at(start, counters_size(size) + thread * each), memory.scratch_starts)
    counters = from_number(as_number(start), address(memory.places))
    team = Team(rank, size, rank * rates // size, (rank + 1) * rates // size, counters)
    fuses = size == 1 and (rates > 1 or layers == 1)
    problem = 0 if size > 1 else fetch_add(team.counters, 1)
    while problem * layers < members:
        n = 0
        while n < len(program):
            now = program[n]
            eliminates, eliminated = fuses and sweeps_next(program, n), fuses and sweeps_next(program, n - 1)
            splits = fuses and layers == 1 and (rates > 1 or eliminated) and splits_next(program, n)
            n += 2 if splits else 1
            is_sweep = now.op == Op.SWEEP or now.op == Op.FINISH
            if now.op == Op.PREDICT or now.op == Op.FINISH_T:
                team = meet_and_balance(team, plane)
            elif not is_sweep:  # a sweep waits for its neighbours block by block
                meet(team)
            for member in range(problem * layers, (problem + 1) * layers):
                m = member_at(memory, member, now.step, now.s_row, now.r_row)
                w = Weights(now.theta * m.dt, now.mixed * m.dt, now.axes * m.dt, now.own)
                target = m.change if now.target == CHANGE else m.correction
                event = event_table(memory, member, program[n - 1].event)  # the splitting's, if that is fused
                if now.op == Op.PREDICT or now.op == Op.CORRECT:
                    stage(m, w, now.op == Op.PREDICT, now.carries != 0, eliminates, team, work)
                elif now.op == Op.PREDICT_T or now.op == Op.CORRECT_T:
                    transposed_stage(m, w, now.op == Op.PREDICT_T, team, work)
                elif is_sweep or now.op == Op.FINISH_T:
                    if not is_sweep:
                        begin_transposed_step(m, target, now.own, team.first, team.last)
                    task = Sweep(target, now.op == Op.FINISH, eliminated, splits, at(event, EVENT_TAPS * m.width))
                    sweep(m, w, task, team, work)
                elif now.op == Op.RETIME:
                    retime(m, w, target, now.carries != 0, team.first, team.last)
                else:
                    _carry_out_event(memory, member, m, now, event, team.first, team.last)
            replaces = now.op == Op.REMAP or now.op == Op.SCATTER or now.op == Op.LOAD
            for member in range(problem * layers, (problem + 1) * layers if replaces else 0):
                end_remap(member_at(memory, member, 0, 0, 0), team.first, team.last)
        problem = problem + 1 if size > 1 else fetch_add(team.counters, 1)
