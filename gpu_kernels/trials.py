"""What a card goes through before it is used: a comparison with the CPU, and a measurement of its costs."""

import math
from collections.abc import Sequence
from functools import cache

from gpu_kernels.card import Card
from gpu_kernels.effort import Costs, Effort
from hhw._types import Array
from hhw.solver import sample
from hhw.solver.backend import CORNER, Backend, DeviceError
from hhw.solver.problem import Problem

_REPEATS = 3
_MANY = 32  # small problems, whose time is nearly all the host's


@cache
def middling() -> Problem:
    """Of a book's problems, about half are smaller."""
    return sample.typical((7, 19, 49), steps=4)


def results(backend: Backend) -> list[list[Array]]:
    """Of problems that take in every pass, the adjoint's too, and a team of several blocks."""
    taped = sample.taped(backend, rates=3, wide=True, variances=4, spots=9, layers=2)
    return [*sample.looks(backend, *sample.mixed()), *taped]


def compare(backend: Backend, expected: list[list[Array]]) -> None:
    if not (gap := sample.gap(results(backend), expected)) <= sample.AGREEMENT:
        raise DeviceError(f"it differs from the CPU by {gap:.2g}")


def measure(backend: Backend, card: Card) -> Costs:
    """`backend` has no other card. The best of a few runs counts."""

    def timed(problems: Sequence[Problem]) -> tuple[float, float]:
        """The seconds in the kernel, and those outside it for one launch."""
        inside = outside = math.inf
        for _ in range(_REPEATS):
            start, before, launches = card.clock(), card.seconds, card.launches
            sample.looks(backend, problems, [CORNER] * len(problems))
            inside = min(inside, card.seconds - before)
            outside = min(outside, (card.clock() - start - (card.seconds - before)) / (card.launches - launches))
        return inside, max(outside, 0.0)

    blocks, threads = card.device.blocks, card.device.threads
    small, large = sample.typical((1, 7, 9), steps=1), sample.typical((17, 49, 129), steps=8)
    (_, one), (_, many) = timed([small]), timed([small] * _MANY)
    effort = Effort.of(large, threads)
    return Costs(
        round_trip=one,
        per_problem=max(many - one, 0.0) / (_MANY - 1),
        alone=timed([large])[0] / effort.visits(effort.best_team(blocks)),
        crowded=timed([middling()] * blocks)[0] / Effort.of(middling(), threads).visits(1),
    )
