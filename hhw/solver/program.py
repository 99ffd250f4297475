"""The time loop, written out as a program that any back end can run."""

from collections.abc import Sequence
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from hhw._loops import Loop, Vector
from hhw._types import Array
from hhw.solver.problem import CORRECTION, INSTRUCTION, Op
from hhw.solver.schemes import DAMPER, Scheme

Events = Sequence[tuple[Op, int]]  # each with the number of its table
_MOST_REMEMBERED_STEPS = 200


class Leg(NamedTuple):
    """A stretch of time without events. Times are to maturity, so they rise as the solve goes on."""

    times: Array  # the step boundaries, both ends included
    rough: bool = True  # it starts from a kink or a jump
    obstacle: int | None = None  # the event table to stay above after every step
    then: Events = ()  # at its end
    s_row: int = 0  # of the tables along s
    damped_end: bool = False  # its last step is damped too, which clears the ripples that splitting leaves


class _Outline(NamedTuple):
    """A leg without its times."""

    steps: int
    first_damped: bool
    last_damped: bool
    obstacle: int | None
    s_row: int
    then: Events


class Timeline(NamedTuple):
    times: Array  # the boundaries of all steps, damping half steps included
    program: Array  # may be shared, so it must not be changed


def timeline(legs: Sequence[Leg], scheme: Scheme, *, pointwise_rate: bool = False, first: Events = ()) -> Timeline:
    """Lay out every step. With damping, a rough leg's first step is two Douglas half steps with theta = 1.

    With `pointwise_rate`, A3 has a row for each step boundary, as in the paper; otherwise one for each step. The
    events `first` come before any step.
    """
    times, outlines = list[Array](), []
    for leg in legs:
        steps = len(leg.times) - 1
        first_damped = scheme.damping and leg.rough
        last_damped = scheme.damping and leg.damped_end and steps > first_damped
        times.append(_with_half_steps(leg.times, first_damped, last_damped)[bool(times) :])
        outlines.append(_Outline(steps, first_damped, last_damped, leg.obstacle, leg.s_row, tuple(leg.then)))
    boundaries = times[0] if len(times) == 1 else np.concatenate(times)
    write = _remembered_program if len(boundaries) <= _MOST_REMEMBERED_STEPS else _program
    return Timeline(boundaries, write(tuple(first), tuple(outlines), scheme, pointwise_rate))


@Loop
def _with_half_steps(times: Vector, first: bool, last: bool) -> Array:
    halved, size = np.empty(len(times) + first + last), 0
    for n in range(len(times)):
        if (first and n == 1) or (last and n == len(times) - 1):
            halved[size], size = (times[n - 1] + times[n]) / 2, size + 1
        halved[size], size = times[n], size + 1
    return halved


def _program(first: Events, legs: Sequence[_Outline], scheme: Scheme, pointwise_rate: bool) -> Array:
    text = bytearray().join(_event(op, table, 0) for op, table in first)
    for steps, first_damped, last_damped, obstacle, s_row, then in legs:
        halves = 2 * _one_step(DAMPER, obstacle, s_row, pointwise_rate)
        whole = _one_step(scheme, obstacle, s_row, pointwise_rate)
        text += first_damped * halves + (steps - first_damped - last_damped) * whole + last_damped * halves
        text += b"".join(_event(op, table, s_row) for op, table in then)
    program = np.frombuffer(text, INSTRUCTION)
    program["step"] = numbers = np.maximum((program["op"] == Op.PREDICT.value).cumsum() - 1, 0)
    program["r_row"] += numbers
    return program


_remembered_program = lru_cache(maxsize=128)(_program)  # a program holds no times, so unlike contracts share one


@lru_cache(maxsize=64)
def _one_step(scheme: Scheme, obstacle: int | None, s_row: int, pointwise_rate: bool) -> bytes:
    text, filled, presplit = b"", set(), False
    for op, target, mixed, axes, own in scheme.step():
        if op == Op.RETIME and not (pointwise_rate and axes):
            continue
        r_row = pointwise_rate and op != Op.PREDICT
        added = presplit and op == Op.FINISH  # CHANGE is in U already
        text += _packed(op, target, target in filled, 0, s_row, r_row, 0, 0, scheme.theta, mixed, axes, own - added)
        filled.add(target)
        # λ is renewed after the first stage too, which cuts the splitting's error by two thirds.
        if obstacle is not None and op in (Op.SWEEP, Op.FINISH):
            presplit = op == Op.SWEEP
            text += _event(Op.PRESPLIT if presplit else Op.SPLIT, obstacle, s_row)
            filled.add(CORRECTION)
    return text


def _event(op: Op, table: int, s_row: int) -> bytes:
    return _packed(op, 0, 0, 0, s_row, 0, table, 0, 0, 0, 0, 0)


def _packed(*fields: float) -> bytes:
    return np.array(fields, INSTRUCTION).tobytes()
