"""Fitted meshes. An axis fixes the shape of its mesh, and gives nodes at any resolution."""

import math
from collections.abc import Sequence
from itertools import chain, pairwise
from typing import Any, NamedTuple

import numpy as np

from hhw._lazy import lazy
from hhw._loops import Loop, Table, Vector, helper
from hhw._types import Array

GRADING = 1.5  # the power that spaces time steps after a kink or jump
_CLOSE = 1e-4  # in the coordinate in which nodes are even: one more step leaves about the cube of this


class Focus(NamedTuple):
    """Nodes gather around `centre`, evenly within `width` of it, and thin out geometrically beyond."""

    centre: float
    width: float
    weight: float = 1.0


class SinhAxis(NamedTuple):
    """Nodes gather within `width` of 0. The nearest inner node moves to `anchor`, and the others make room."""

    low: float
    high: float
    width: float
    anchor: float = -math.inf

    def nodes(self, cells: int) -> Array:
        return _sinh_nodes(self, cells)


@Loop
def _sinh_nodes(axis: SinhAxis, cells: int) -> Array:
    low, high, width, anchor = axis
    first, last, mark = math.asinh(low / width), math.asinh(high / width), math.asinh(anchor / width)
    place = cells * (mark - first) / (last - first)
    moved = round(place) if 1.5 <= place < cells - 1.5 else 0
    nodes, mark = np.zeros(cells + 1), mark if moved else first
    for n in range(cells + 1):
        step = (mark - first) / moved if n < moved else (last - mark) / (cells - moved)
        nodes[n] = width * math.sinh(mark + (n - moved) * step)
    nodes[0] = low
    return nodes


class SpotAxis:
    """A mesh with a node at each of `knots`, the first and last of which are its ends. Foci are in the log spot."""

    def __init__(self, knots: Sequence[float], foci: Sequence[Focus]) -> None:
        self.knots, self._given = knots, foci
        self._foci = np.array([*chain.from_iterable(foci)], float).reshape(len(foci), -1)

    @lazy
    def length(self) -> float:
        """In the coordinate in which nodes are even. Near a focus, cells grow by a factor of exp(length/cells)."""
        return self._mark(self.knots[-1]) - self._mark(self.knots[0])

    def within(self, low: float, high: float) -> "SpotAxis":
        """With its ends no further out than these, which must lie beyond its other knots."""
        first, *inner, last = self.knots
        return SpotAxis([max(first, low), *inner, min(last, high)], self._given)

    def spacing(self, log_spot: float, cells: int) -> float:
        """The width of a cell there, in the log spot."""
        return self.length / cells / _stretch(self._foci, log_spot)[1]

    def nodes(self, cells: int, split: int = 1) -> Array:
        """`cells` cells, each split in `split`. Knots keep their place under splitting, so errors fall regularly."""
        if len(self.knots) == 2:
            return _between(self._foci, self.knots[0], self.knots[1], cells * split)
        counts = split * allot(np.diff([self._mark(knot) for knot in self.knots]), cells, least=1 if split > 1 else 2)
        pieces = [_between(self._foci, *ends, count) for ends, count in zip(pairwise(self.knots), counts, strict=True)]
        return np.concatenate([pieces[0], *(piece[1:] for piece in pieces[1:])])

    def _mark(self, spot: float) -> float:
        return _stretch(self._foci, math.log(spot))[0]


@Loop
def _stretch(foci: Table, log: float) -> tuple[float, float, float]:
    """The coordinate in which nodes are even, a sum of asinh; and its first two derivatives."""
    mark, slope, bend, product = 0.0, 0.0, 0.0, 1.0  # most weights are 1, and those terms share one logarithm
    for n in range(len(foci)):
        per_width, weight = 1 / foci[n, 1], foci[n, 2]
        distance = (log - foci[n, 0]) * per_width
        root = math.sqrt(1 + distance * distance)
        per_root, exponential = 1 / root, root + distance if distance >= 0 else 1 / (root - distance)
        if weight == 1 and 1e-100 < product < 1e100:
            product *= exponential
        else:
            mark += weight * math.log(exponential)
        rate = per_width * per_root
        slope, bend = slope + weight * rate, bend - weight * rate * rate * distance * per_root
    mark += math.log(product)
    return mark, slope, bend


@helper
def _halley_step(gap: float, slope: float, bend: float) -> float:
    """It is no more than twice Newton's."""
    return gap / max(slope + gap * bend / (2 * slope), slope / 2)


@Loop
def _between(foci: Table, first: float, last: float, cells: int) -> Array:
    """Each node by Halley's method from the one before. A step that would leave the bracket halves it instead."""
    nodes, log, end = np.zeros(cells + 1), math.log(first), math.log(last)
    mark, slope, bend = _stretch(foci, log)
    start, spacing = mark, (_stretch(foci, end)[0] - mark) / cells
    for n in range(1, cells):
        wanted, low, high = start + n * spacing, log, end
        for _ in range(100):
            guess = log + _halley_step(wanted - mark, slope, bend)
            log = guess if low < guess < high else (low + high) / 2
            mark, slope, bend = _stretch(foci, log)
            if abs(mark - wanted) < _CLOSE * min(spacing, 1.0):
                break
            low, high = (log, high) if mark < wanted else (low, log)
        nodes[n] = math.exp(log + _halley_step(wanted - mark, slope, bend))
    nodes[0], nodes[cells] = first, last
    return nodes


def allot(sizes: Array, total: int, least: int) -> Array:
    """Share `total` out in proportion to `sizes`, giving each at least `least`."""
    if len(sizes) == 1:
        return np.array([total])
    spare = total - least * len(sizes)
    wishes = np.maximum(sizes * (total / sizes.sum()) - least, 1e-12)
    return least + np.diff(np.rint(wishes.cumsum() * (spare / wishes.sum())), prepend=0).astype(int)


@helper
def graded_time(leg: Array, place: Any) -> Any:
    """As the place goes evenly from 0 to 1, steps are short at `start` by `power`, and at `stop` by `end_power`."""
    start, stop, power, end_power = leg
    return start + (stop - start) * (1 - (1 - place**power) ** end_power)


@Loop
def graded_times(legs: Table, steps: Vector) -> Array:
    """The boundaries of so many steps in each of some legs in a row."""
    total = 0
    for count in steps:
        total += int(count)
    times, done = np.empty(total + 1), 0
    for leg in range(len(legs)):
        for n in range(int(steps[leg])):
            times[done], done = graded_time(legs[leg], n / steps[leg]), done + 1
    times[total] = legs[-1, 1]
    return times
