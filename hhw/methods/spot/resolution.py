"""How many cells and steps a solve in the spot gets, and where its steps fall."""

import math
from bisect import bisect_left, bisect_right
from collections.abc import Sequence
from itertools import pairwise
from typing import NamedTuple, Self

import numpy as np

from hhw._loops import Loop, Vector
from hhw._types import Array
from hhw.contracts.claim import Claim
from hhw.contracts.moments import Moment
from hhw.market.dynamics import Dynamics
from hhw.market.market import SAME_TIME
from hhw.methods.spot.axes import SpotAxes
from hhw.methods.spot.drains import Drain
from hhw.methods.spot.steps import CutLeg, Grading
from hhw.solver.cells import Cells

# At level 1. All were tuned on random contracts.
_SPOT_CELLS, _VARIANCE_CELLS, _VARIANCE_CELLS_IF_IT_STICKS, _RATE_CELLS = 16, 4, 6, 2
_STEPS, _STEPS_IF_LONG, _LONG = 8, 12, 2.0  # years
_MOST_STEPS_FOR_DISCOUNTING = 64
_SWINGS = (0.5, 1.5, 5, 9)  # of the bond's log price over the rate axis; each one passed earns that axis a cell
_AT_A_SHARP_BOUNDARY = 1.5  # times the spot's cells and the steps, if a calm variance doesn't blur exercise
_FULL_STENCIL = 4  # cells
_SLIGHT_SWING = 0.7  # of the log spot's core width
_SPOT_CELLS_WITH_JUMPS, _STEPS_TO_THE_FIRST_JUMPS = 24, (3, 2, 2, 2)  # later jumps are smoothed away by today
_SPARE_IN_A_PASS = 0.5  # of a step. With a leg for each maturity and dividend, rounding up would double the steps.
_BEND = 1e-3  # a change in the spot's drift, times the time for which it lasts within a step, that ends a step


class Resolution(NamedTuple):
    """The grid at level 1. Axes along which little happens get few cells."""

    cells: Cells
    steps: Sequence[int]  # between each moment and the next
    pieces: Sequence[CutLeg] | None  # of each of those legs, under a leverage

    @classmethod
    def fit(
        cls,
        dynamics: Dynamics,
        claim: Claim,
        moments: Sequence[Moment],
        axes: SpotAxes,
        *,
        has_rate_axis: bool,
        drains: Sequence[Drain],
        transposed: bool,
    ) -> Self:
        maturity, rates, horizon = claim.maturity, axes.rate, dynamics.horizon(claim.maturity)
        is_sharp = claim.early_exercise is not None and not axes.variance_sticks
        # Away from a sharp boundary, the error is mostly from how the rate moves it.
        moved_by_rate = is_sharp and has_rate_axis and not axes.beside_boundary
        finer = _AT_A_SHARP_BOUNDARY if is_sharp and not moved_by_rate else 1
        steps = finer * (_STEPS if maturity <= _LONG else _STEPS_IF_LONG)
        rate = 0
        if has_rate_axis:
            swing = (rates.high - rates.low) * horizon.duration
            swings = bisect_left(_SWINGS, swing)
            kinked = claim.has_choices and claim.early_exercise is None  # exercise at any instant leaves no kink
            rate = _RATE_CELLS + swings + (kinked or moved_by_rate or axes.beside_boundary or swings > 0)
            if drains and not claim.has_choices and swing < _SLIGHT_SWING * horizon.core_width:
                rate = 1  # exact looks multiply the steps, and the value is all but quadratic in such a rate
            discounting = maturity * max(-rates.low, rates.high)  # a step must not discount by much
            steps = max(steps, min(discounting, _MOST_STEPS_FOR_DISCOUNTING))
        times = [moment.time for moment in moments]
        shares = [math.sqrt((later - earlier) / maturity) for earlier, later in pairwise(times)]
        scale = steps / math.sqrt(sum(shares))
        spare = _SPARE_IN_A_PASS if transposed and any(moment.drop for moment in moments) else 1e-9
        between = [max(math.ceil(scale * share - spare), 1) for share in shares]
        jumps = sorted({time for time, _ in claim.triggers if time > SAME_TIME}) if claim.triggers else []
        for time, least in zip(jumps, _STEPS_TO_THE_FIRST_JUMPS, strict=False):
            leg = bisect_left(times, time - 2 * SAME_TIME) - 1
            between[max(leg, 0)] = max(between[max(leg, 0)], least)
        if axes.jumps_soon:
            between[0] = max(between[0], _STEPS_TO_THE_FIRST_JUMPS[0])
        if drains:  # the looks before the first drain are those that today's spot feels most
            for leg in range(bisect_right(times, drains[0].start + SAME_TIME) - 1):
                between[leg] = max(between[leg], _STEPS_TO_THE_FIRST_JUMPS[-1])
        cells = _SPOT_CELLS_WITH_JUMPS if jumps or drains or axes.beside_boundary else finer * _SPOT_CELLS
        spot = 4 * math.ceil(max(cells * axes.kept, axes.spot.length / 2) / 4)  # cells that grow fast are unstable
        variance = _VARIANCE_CELLS_IF_IT_STICKS if axes.variance_sticks else _VARIANCE_CELLS
        pieces = None
        if (leverage := dynamics.model.leverage) is not None:
            pieces = [
                CutLeg.of(leverage.changes, times[n], after.time, Grading.before(after, is_first=n == 0), between[n])
                for n, after in enumerate(moments[1:])
            ]
            between = [sum(leg.steps) for leg in pieces]
        return cls(Cells(spot, variance, rate, sum(between)), between, pieces)


def smooth_rate_cells(first: int, level: int) -> int:
    """From those at level 1, for a claim in which nobody has a choice.

    Its value is smooth in the rate, so the five-point stencils are of order 4. Past level 2, cells that grow half as
    fast as the level keep up with the other axes. Their number is even, since odd ones upset the rate's sensitivities.
    """
    if first == 1:  # the error of three nodes is so unlike that of five that it would swell the estimate
        return max(level, min(level + 1, _FULL_STENCIL))
    return min(first * level, 2 * math.ceil(first * (level + 2) / 4))


def bends(dynamics: Dynamics, maturity: float) -> list[float]:
    """The market's pillars at which the spot's drift changes by so much that a step must end there."""
    inner = [time for time in dynamics.pillar_times if 1e-6 < time < maturity - 1e-6]
    if not inner:
        return []
    times = np.array([0.0, *inner, maturity])
    return times[_bent(times, dynamics.log_growths(times))].tolist()


@Loop
def _bent(times: Vector, growths: Vector) -> Array:
    bent = np.zeros(len(times), np.bool_)
    for n in range(1, len(times) - 1):
        before, after = times[n] - times[n - 1], times[n + 1] - times[n]
        change = (growths[n + 1] - growths[n]) / after - (growths[n] - growths[n - 1]) / before
        bent[n] = abs(change) * min(before, after, times[-1] / _STEPS) > _BEND
    return bent
