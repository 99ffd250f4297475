"""The time loop, written out as a program that any back end can run."""

from collections.abc import Sequence
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from hhw._loops import Loop, Vector
from hhw._types import Array
from hhw.solver.problem import CORRECTION, INSTRUCTION, Op
from hhw.solver.schemes import DAMPER, Scheme

Events = tuple[tuple[Op, int], ...]  # each with the number of its table
_MOST_REMEMBERED_STEPS = 200


class Leg(NamedTuple):
    """A stretch of time without events."""

    rough: bool = True  # it starts from a kink or a jump
    obstacle: int | None = None  # the event table to stay above after every step
    then: Events = ()  # at its end
    s_row: int = 0  # of the tables along s
    damped_end: bool = False  # its last step is damped too, which clears the ripples that splitting leaves


class Outline(NamedTuple):
    """All that a program depends on but its numbers of steps.

    If the scheme has damping, a rough leg's first step is two Douglas half steps with theta = 1.
    """

    scheme: Scheme
    legs: tuple[Leg, ...] = (Leg(),)
    first: Events = ()  # before any step
    pointwise_rate: bool = False  # A3 has a row for each step boundary, as in the paper; otherwise one for each step


class Timeline(NamedTuple):
    times: Array  # the boundaries of all steps, damping half steps included
    program: Array  # may be shared, so it must not be changed


def timeline(outline: Outline, steps: tuple[int, ...], times: Array) -> Timeline:
    """With so many `steps` in each leg. Their boundaries are `times` to maturity, which rise as the solve goes on."""
    write = _remembered_program if len(times) <= _MOST_REMEMBERED_STEPS else _program
    program, halved = write(outline, steps)
    return Timeline(_with_half_steps(times, halved), program)


@Loop
def _with_half_steps(times: Vector, halved: Vector) -> Array:
    result, added = np.empty(len(times) + len(halved)), 0
    for n in range(len(times)):
        result[n + added] = times[n]
        if added < len(halved) and halved[added] == n:
            result[n + added + 1], added = (times[n] + times[n + 1]) / 2, added + 1
    return result


def _program(outline: Outline, steps: Sequence[int]) -> tuple[Array, Array]:
    """With the numbers of the steps that are damped."""
    scheme, legs, first, pointwise_rate = outline
    text, halved, done = bytearray().join(_event(op, table, 0) for op, table in first), list[int](), 0
    for (rough, obstacle, then, s_row, damped_end), count in zip(legs, steps, strict=True):
        first_damped = scheme.damping and rough
        last_damped = scheme.damping and damped_end and count > first_damped
        halves = 2 * _one_step(DAMPER, obstacle, s_row, pointwise_rate)
        whole = _one_step(scheme, obstacle, s_row, pointwise_rate)
        text += first_damped * halves + (count - first_damped - last_damped) * whole + last_damped * halves
        text += b"".join(_event(op, table, s_row) for op, table in then)
        halved += first_damped * [done] + last_damped * [done + count - 1]
        done += count
    program = np.frombuffer(text, INSTRUCTION)
    program["step"] = numbers = np.maximum((program["op"] == Op.PREDICT.value).cumsum() - 1, 0)
    program["r_row"] += numbers
    return program, np.array(halved, float)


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


@lru_cache(maxsize=256)
def _event(op: Op, table: int, s_row: int) -> bytes:
    return _packed(op, 0, 0, 0, s_row, 0, table, 0, 0, 0, 0, 0)


def _packed(*fields: float) -> bytes:
    return np.array(fields, INSTRUCTION).tobytes()
