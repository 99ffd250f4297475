"""The time loop, written out as a program that any back end can run."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from hhw._types import Array
from hhw.pde.problem import CORRECTION, INSTRUCTION, Op
from hhw.pde.schemes import DAMPER, Scheme


@dataclass(frozen=True)
class Leg:
    """A stretch of time without events. Times are to maturity, so they rise as the solve goes on."""

    times: Array  # the step boundaries, both ends included
    rough: bool = True  # it starts from a kink or a jump
    obstacle: int | None = None  # the event table to stay above after every step
    then: Sequence[tuple[Op, int]] = ()  # the events at its end, each with its table


@dataclass(frozen=True)
class Timeline:
    times: Array  # the boundaries of all steps, damping half steps included
    program: Array
    leg_ends: tuple[int, ...]  # for each leg, the position in the program of the events at its end


def timeline(legs: Sequence[Leg], scheme: Scheme, *, pointwise_rate: bool = False) -> Timeline:
    """Lay out every step. With damping, a rough leg's first step is two Douglas half steps with theta = 1.

    With `pointwise_rate`, A3 has a row for each step boundary, as in the paper; otherwise one for each step.
    """
    times, pieces, leg_ends = [legs[0].times[:1]], [], []
    step = length = 0
    for leg in legs:
        damped = leg.rough and scheme.damping
        runs = [(DAMPER, 2), (scheme, len(leg.times) - 2)] if damped else [(scheme, len(leg.times) - 1)]
        times += [(leg.times[:1] + leg.times[1:2]) / 2, leg.times[1:]] if damped else [leg.times[1:]]
        for stepper, count in runs:
            one = _one_step(stepper, leg.obstacle, pointwise_rate)
            piece, steps = one.take(np.arange(count * len(one)), mode="wrap"), np.arange(step, step + count)
            piece["step"] = steps.repeat(len(one))
            piece["r_row"] += piece["step"]
            pieces.append(piece)
            step, length = step + count, length + len(piece)
        leg_ends.append(length)
        pieces.append(np.array([_event(op, step - 1, table) for op, table in leg.then], INSTRUCTION))
        length += len(leg.then)
    program = np.concatenate([piece.view(np.int64) for piece in pieces]).view(INSTRUCTION)
    return Timeline(np.concatenate(times), program, tuple(leg_ends))


@lru_cache(maxsize=64)
def _one_step(scheme: Scheme, obstacle: int | None, pointwise_rate: bool) -> Array:
    rows, filled = [], set()
    for op, target, mixed, axes, own in scheme.step():
        if op == Op.RETIME and not (pointwise_rate and axes):
            continue
        r_row = pointwise_rate and op != Op.PREDICT
        rows.append((op, target, target in filled, 0, r_row, 0, scheme.theta, mixed, axes, own))
        filled.add(target)
        # λ is renewed after the first stage too, which cuts the splitting's error by two thirds.
        if obstacle is not None and op in (Op.SWEEP, Op.FINISH):
            rows.append(_event(Op.PRESPLIT if op == Op.SWEEP else Op.SPLIT, 0, obstacle))
            filled.add(CORRECTION)
    return np.array(rows, INSTRUCTION)


def _event(op: Op, step: int, table: int) -> tuple[float, ...]:
    return op, 0, 0, step, 0, table, 0, 0, 0, 0
