"""The compiled loop that carries out a program. It holds no lock of Python's and allocates nothing."""

from typing import Any

from cpu_fallback.numba_backend.atomics import fetch_add
from cpu_fallback.numba_backend.columns import Sweep, retime, sweep
from cpu_fallback.numba_backend.compilation import entry_point
from cpu_fallback.numba_backend.events import clamp, end_remap, obstacle_of, remap, split
from cpu_fallback.numba_backend.filling import clear, fill
from cpu_fallback.numba_backend.fusion import can_join, is_large, splits_next, sweeps_next
from cpu_fallback.numba_backend.helpers import kernel
from cpu_fallback.numba_backend.joint_sweep import joint_sweep
from cpu_fallback.numba_backend.layout import Member, Scratch, Weights, carve
from cpu_fallback.numba_backend.memory import (
    TABLE,
    Memory,
    event_table,
    instruction_address,
    integer_row,
    member_at,
    memory_of,
    table_row,
    tape_slot,
)
from cpu_fallback.numba_backend.pointers import Pointer, address, aligned, array_at, as_number, at, from_number
from cpu_fallback.numba_backend.simd import CACHE_LINE
from cpu_fallback.numba_backend.stage import stage
from cpu_fallback.numba_backend.tape import from_tape, gate, pin, scatter, to_tape
from cpu_fallback.numba_backend.team import (
    FORWARD,
    Team,
    announce,
    counters_size,
    follow,
    meet,
    meet_and_balance,
    round_trip,
)
from cpu_fallback.numba_backend.transposed_stage import begin_transposed_step, transposed_stage
from hhw._types import Array
from hhw.solver.problem import CHANGE, INSTRUCTION, Op


@kernel
def _carry_out_event(memory: Memory, m: Member, now: Any, event: Pointer, first: int, last: int) -> None:
    """Any operation that acts on each s line alone, in the r planes from `first` up to `last`."""
    layers, taped = memory.sizes.layers, tape_slot(memory, m, now.slot)
    firsts = integer_row(memory, m.layer, TABLE.event_first, now.event)
    taps = integer_row(memory, m.layer, TABLE.event_taps, now.event)
    scales = table_row(memory, m.layer, TABLE.event_scale, now.event)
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
        pin(m, layers, taped, obstacle_of(m, event), now.op == Op.PREPIN, first, last)
    elif m.layer == 0:
        split(m, layers, obstacle_of(m, event), now.op == Op.PRESPLIT, first, last)


def work_size(scratch_size: int, threads: int) -> int:
    """Room to reach a cache line; then the counters, and each thread's scratch memory."""
    return CACHE_LINE + counters_size(threads) + threads * scratch_size


@entry_point
def advance(
    block: Array,
    plans: Array,
    places: Array,
    spans: Array,
    zeros: Array,
    scratch_size: int,
    fuses_large: bool,
    joins: bool,
    thread: int,
    size: int,
    longest_trip: float,
) -> bool:
    """Run each problem of a `LaidOut` over its span, from `spans[0]` up to `spans[1]`.

    All threads are given the same `zeros`, of `work_size`, to work in. With a `size` above one, a team of that many
    threads shares each problem. Otherwise any number may call this, and the first counter deals whole problems out.
    A team does that too if its `round_trip` is over `longest_trip`. Returns whether it stayed a team.
    """
    start = aligned(address(zeros), CACHE_LINE)
    counters = from_number(as_number(start), address(places))
    scratch = at(start, counters_size(size) + thread * scratch_size)
    if size > 1 and round_trip(Team(thread, size, 0, 0, counters)) > longest_trip:
        size = 1
    rank, problem = thread % size, 0 if size > 1 else fetch_add(counters, 1)
    while problem < len(plans):
        memory, done, stop = memory_of(block, plans, places, problem), spans[0, problem], spans[1, problem]
        team = Team(rank, size, rank * memory.sizes.rates // size, (rank + 1) * memory.sizes.rates // size, counters)
        if done == 0 and rank == 0:
            fill(memory)
        follow(team, rank - 1, FORWARD)  # so that the whole team waits for that
        announce(team, FORWARD)
        clear(scratch, scratch_size)
        program = array_at(instruction_address(memory, done), max(stop - done, 0), INSTRUCTION)
        _carry_out(memory, program, team, carve(scratch, memory.scratch_starts), fuses_large, joins)
        problem = problem + 1 if size > 1 else fetch_add(counters, 1)
    return size > 1


@kernel
def _carry_out(memory: Memory, program: Array, team: Team, work: Scratch, fuses_large: bool, joins: bool) -> None:
    layers, rates, plane = memory.sizes.layers, memory.sizes.rates, memory.sizes.variances * memory.sizes.width
    fuses, n = team.size == 1 and (rates > 1 or layers == 1) and (fuses_large or not is_large(rates, plane)), 0
    while n < len(program):
        now = program[n]
        eliminates, eliminated = fuses and sweeps_next(program, n), fuses and sweeps_next(program, n - 1)
        splits = fuses and layers == 1 and (rates > 1 or eliminated) and splits_next(program, n)
        may_join = joins and (eliminates or eliminated) and not (layers == 1 and splits_next(program, n + eliminates))
        n += 2 if splits else 1
        is_sweep = now.op == Op.SWEEP or now.op == Op.FINISH
        if now.op == Op.PREDICT or now.op == Op.FINISH_T:
            team = meet_and_balance(team, plane)
        elif not is_sweep:  # a sweep waits for its neighbours block by block
            meet(team)
        for layer in range(layers):
            m = member_at(memory, layer, now.step, now.s_row, now.r_row)
            w = Weights(now.theta * m.dt, now.mixed * m.dt, now.axes * m.dt, now.own)
            target = m.change if now.target == CHANGE else m.correction
            event = event_table(memory, layer, program[n - 1].event)  # the splitting's, if that is fused
            is_joint = may_join and can_join(m)
            if now.op == Op.PREDICT or now.op == Op.CORRECT:
                leaves_v = is_joint or (eliminates and rates == 1)
                stage(m, w, now.op == Op.PREDICT, now.carries != 0, eliminates and not is_joint, leaves_v, team, work)
            elif is_joint:
                joint_sweep(m, w, target, now.op == Op.FINISH, work)
            elif now.op == Op.PREDICT_T or now.op == Op.CORRECT_T:
                transposed_stage(m, w, now.op == Op.PREDICT_T, team, work)
            elif is_sweep or now.op == Op.FINISH_T:
                if not is_sweep:
                    begin_transposed_step(m, target, now.own, team.first, team.last)
                task = Sweep(target, now.op == Op.FINISH, eliminated, splits, obstacle_of(m, event))
                sweep(m, w, task, team, work)
            elif now.op == Op.RETIME:
                retime(m, w, target, now.carries != 0, team.first, team.last)
            else:
                _carry_out_event(memory, m, now, event, team.first, team.last)
        replaces = now.op == Op.REMAP or now.op == Op.SCATTER or now.op == Op.LOAD
        for layer in range(layers if replaces else 0):
            end_remap(member_at(memory, layer, 0, 0, 0), team.first, team.last)
