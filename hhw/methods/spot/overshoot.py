"""How far a unit Brownian motion has gone past an edge when it is caught there, given the gaps between looks.

The density of the paths that survive is followed near the edge, at 0. Far from it, the density rises with slope 1.
"""

import math
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from hhw._types import Array

EVEN_OVERSHOOT = 0.5826  # −ζ(½)/√(2π), in deviations of a gap; its variance is ¼ (Siegmund, 1979)
_REACH = 6  # deviations of the longest gap, over which the density is followed
_SETTLING = 20  # gaps, which are run through three times first
_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(32)
_PLACES = (1 + _NODES) / 2  # as shares of the reach


class Catches(NamedTuple):
    """For each look: the time since the one before, the mass that it catches, and two moments of the overshoot."""

    gaps: Array
    masses: Array
    firsts: Array
    seconds: Array

    def part(self, looks: slice) -> "Catches":
        return Catches(*(column[looks] for column in self))

    @property
    def overshoot(self) -> float:
        return float(self.firsts.sum() / self.masses.sum())

    @property
    def surplus(self) -> float:
        """How much more is alive after the last look than behind a continuous edge that is moved by the overshoot.

        Over time its mean is half the overshoot's variance. It grows steadily, and falls by what each look catches.
        """
        growth = self.gaps * self.masses.sum() / self.gaps.sum()
        after_looks = np.cumsum(growth - self.masses)
        mean = np.average(np.append(0, after_looks[:-1]) + growth / 2, weights=self.gaps)
        return float((self.seconds.sum() / self.masses.sum() - self.overshoot**2) / 2 + after_looks[-1] - mean)


def catches(gaps: Array) -> Catches:
    if is_even(gaps):
        return Catches(gaps, gaps / 2, EVEN_OVERSHOOT * gaps**1.5 / 2, (EVEN_OVERSHOOT**2 + 1 / 4) * gaps**2 / 2)
    rounded = np.round(gaps, 9).tolist()
    reach = _REACH * math.sqrt(max(rounded))
    nodes, steps = reach * _PLACES, {gap: _step(gap, reach) for gap in set(rounded)}
    matrices = [steps[gap] for gap in rounded[:_SETTLING] * 3 + rounded]
    states = np.zeros((len(matrices) + 1, len(nodes) + 4))
    states[0, :-3] = np.append(nodes + EVEN_OVERSHOOT * math.sqrt(gaps.mean()), 1.0)
    for matrix, before, after in zip(matrices, states[:, :-3], states[1:], strict=False):
        matrix.dot(before, after)
    return Catches(gaps, *states[-len(gaps) :, -3:].T)


def is_even(gaps: Array) -> bool:
    return bool(gaps.max() < 1.001 * gaps.min())


@lru_cache(maxsize=32)  # a calendar's gaps are a few whole numbers of days
def _step(gap: float, reach: float) -> Array:
    """From the density at the nodes and a 1, to the same a gap later, then three moments of what the look catches."""
    root, nodes, weights = math.sqrt(gap), reach * _PLACES, reach * _WEIGHTS / 2
    beyond, near = (reach - nodes) / root, nodes / root
    matrix = np.zeros((len(nodes) + 4, len(nodes) + 1))
    matrix[:-4, :-1] = _gauss((nodes[:, None] - nodes) / root) / root * weights
    matrix[:-4, -2] += (past := _tail(beyond))  # past the last node the density goes on in a straight line
    matrix[:-4, -1] = root * _gauss(beyond) + (nodes - nodes[-1]) * past
    matrix[-4, -1] = 1
    tail, peak = _tail(near), _gauss(near)
    moments = tail, root * (peak - near * tail), gap * ((1 + near**2) * tail - near * peak)
    matrix[-3:, :-1] = weights * np.array(moments)
    return matrix


def _tail(x: Array) -> Array:
    return np.array([math.erfc(one / math.sqrt(2)) / 2 for one in x.tolist()])


def _gauss(x: Array) -> Array:
    return np.exp(-x * x / 2) / math.sqrt(2 * math.pi)
