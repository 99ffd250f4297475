"""Fitted meshes. An axis fixes the shape of its mesh, and gives nodes at any resolution."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from hhw._types import Array

GRADING = 1.5  # the power that spaces time steps after a kink or jump


class Cells(NamedTuple):
    """The paper's m1, m2, m3 and N. A rate of 0 means a solve in two dimensions."""

    spot: int
    variance: int
    rate: int
    time: int

    @property
    def nodes(self) -> int:
        return (self.spot + 1) * (self.variance + 1) * (self.rate + 1)


class Focus(NamedTuple):
    """Nodes gather around `centre`, evenly within `width` of it, and thin out geometrically beyond."""

    centre: float
    width: float
    weight: float = 1.0


@dataclass(frozen=True)
class SinhAxis:
    """Nodes gather within `width` of 0. The nearest inner node moves to `anchor`, and the others make room."""

    low: float
    high: float
    width: float
    anchor: float | None = None

    def nodes(self, cells: int) -> Array:
        positions, marks = [0, cells], [math.asinh(self.low / self.width), math.asinh(self.high / self.width)]
        if self.anchor is not None:
            mark = math.asinh(self.anchor / self.width)
            if 1 < (position := round(cells * (mark - marks[0]) / (marks[1] - marks[0]))) < cells - 1:
                positions.insert(1, position)
                marks.insert(1, mark)
        return self.width * np.sinh(np.interp(np.arange(cells + 1), positions, marks))


@dataclass(frozen=True)
class SpotAxis:
    """A mesh with a node at each of `knots`, the first and last of which are its ends. Foci are in the log spot."""

    knots: Sequence[float]
    foci: Sequence[Focus]

    @property
    def length(self) -> float:
        """In the coordinate in which nodes are even. Near a focus, cells grow by a factor of exp(length/cells)."""
        return float(self._table[0][-1] - self._table[0][0])

    def nodes(self, cells: int, split: int = 1) -> Array:
        """`cells` cells, each split in `split`. Knots keep their place under splitting, so errors fall regularly."""
        marks = self._stretch(np.log(self.knots))[0]
        counts = split * allot(np.diff(marks), cells, least=1 if split > 1 else 2)
        positions = np.concatenate([[0], counts.cumsum()])
        wanted = np.interp(np.arange(positions[-1] + 1), positions, marks)
        logs = np.interp(wanted, *self._table)
        for _ in range(2):  # Newton's method
            found, slope = self._stretch(logs)
            logs -= (found - wanted) / slope
        nodes = np.exp(logs)
        nodes[positions] = self.knots
        return nodes

    def _stretch(self, logs: Array) -> tuple[Array, Array]:
        centres, widths, weights = self._foci
        distances = (logs - centres) / widths
        return (weights * np.arcsinh(distances)).sum(0), (weights / widths / np.hypot(1, distances)).sum(0)

    @cached_property
    def _foci(self) -> Array:
        return np.array(self.foci).T[:, :, None]

    @cached_property
    def _table(self) -> tuple[Array, Array]:
        centres, widths, _ = self._foci
        low, high = math.log(self.knots[0]), math.log(self.knots[-1])
        start, stop = np.arcsinh((low - centres) / widths), np.arcsinh((high - centres) / widths)
        logs = np.sort((centres + widths * np.sinh(start + (stop - start) * _SAMPLES)).ravel())
        return self._stretch(logs)[0], logs


_SAMPLES = np.linspace(0, 1, 129)


def allot(sizes: Array, total: int, least: int) -> Array:
    """Share `total` out in proportion to `sizes`, giving each at least `least`."""
    if len(sizes) == 1:
        return np.array([total])
    spare = total - least * len(sizes)
    wishes = np.maximum(sizes * (total / sizes.sum()) - least, 1e-12)
    return least + np.diff(np.rint(wishes.cumsum() * (spare / wishes.sum())), prepend=0).astype(int)


def graded_times(start: float, stop: float, steps: int, power: float) -> Array:
    """Steps that are short at `start`, where the solution is least smooth."""
    times = start + (stop - start) * (np.arange(steps + 1) / steps) ** power
    times[-1] = stop
    return times
