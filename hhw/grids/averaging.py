"""Kinks and jumps, averaged against each node's hat function.

The error of a solve then barely depends on where they fall between nodes, which extrapolation needs.
"""

from typing import NamedTuple

import numpy as np

from hhw._loops import Loop, Table, Tables, Vector, each, helper
from hhw._types import Array


class Pieces(NamedTuple):
    """Functions that are linear between rising `levels`."""

    levels: Vector
    lines: Tables  # [piece, function, intercept or slope]

    def on(self, nodes: Array) -> Array:
        """[function, node]. Linear pieces are left exactly as they are, so put-call parity holds on the mesh."""
        return averaged(nodes, *self)


@helper
def share_above(nodes: Array, n: int, level: float) -> float:
    """The part of a node's hat function that lies above `level`."""
    if _straddles(nodes, n, level):
        return _hat_averages(nodes, n, level)[0]
    return 1.0 if nodes[n] > level else 0.0


@Loop
def averaged(nodes: Vector, levels: Vector, lines: Tables) -> Array:
    intercepts, slopes = lines[:, :, 0].T, lines[:, :, 1].T
    values, piece = np.empty((len(slopes), len(nodes))), 0
    for n in range(len(nodes)):
        while piece < len(levels) and (levels[piece] < nodes[n] or levels[piece] == nodes[0]):
            piece += 1
        for function in range(len(slopes)):
            values[function, n] = intercepts[function, piece] + slopes[function, piece] * nodes[n]
        for edge in range(len(levels)):
            if not _straddles(nodes, n, levels[edge]):
                continue
            step, ramp = _hat_averages(nodes, n, levels[edge])
            if edge < piece:  # the node's own value has them already
                step, ramp = step - 1, ramp - (nodes[n] - levels[edge])
            for function in range(len(slopes)):
                bend = slopes[function, edge + 1] - slopes[function, edge]
                jump = intercepts[function, edge + 1] - intercepts[function, edge] + bend * levels[edge]
                values[function, n] += jump * step + bend * ramp
    return values


@Loop
def sums_above(nodes: Vector, weights: Table, levels: Vector) -> Array:
    """[2, row, level]: the sums of each row of weights times the step, and the ramp, that start at each level."""
    size = len(nodes)
    beyond = np.zeros((2, len(weights), size + 1))  # the same from each node on, for the step and ramp that start there
    for n in range(size - 1, -1, -1):
        gap = nodes[min(n + 1, size - 1)] - nodes[n]
        for row in each(len(weights)):
            beyond[0, row, n] = beyond[0, row, n + 1] + weights[row, n]
            beyond[1, row, n] = beyond[1, row, n + 1] + gap * beyond[0, row, n + 1]
    sums = np.empty((2, len(weights), len(levels)))
    for m, level in enumerate(levels):
        above = 0
        while above < size and nodes[above] <= level:
            above += 1
        height = nodes[min(above, size - 1)] - level
        for row in each(len(weights)):
            sums[0, row, m] = beyond[0, row, above]
            sums[1, row, m] = beyond[1, row, above] + height * beyond[0, row, above]
        for n in range(above - 1, above + 1):
            if _straddles(nodes, n, level):
                step, ramp = _hat_averages(nodes, n, level)
                if n == above:  # the sums have the node's own value already
                    step, ramp = step - 1, ramp - height
                for row in each(len(weights)):
                    sums[0, row, m] += weights[row, n] * step
                    sums[1, row, m] += weights[row, n] * ramp
    return sums


@helper
def _straddles(nodes: Array, n: int, level: float) -> bool:
    return 0 < n < len(nodes) - 1 and nodes[n - 1] < level < nodes[n + 1]


@helper
def _hat_averages(nodes: Array, n: int, level: float) -> tuple[float, float]:
    """Over the hat of an inner node that straddles `level`: of the step and of the ramp that start there."""
    low, middle, high = nodes[n - 1], nodes[n], nodes[n + 1]
    offset = (low + high - 2 * middle) / 3  # from the node to the hat's centre of mass
    if level >= middle:
        above = (high - level) * (high - level) / ((high - low) * (high - middle))
        ramp = above * (high - level) / 3
    else:
        below = (level - low) * (level - low) / ((high - low) * (middle - low))
        above, ramp = 1 - below, middle + offset - level + below * (level - low) / 3
    return above, ramp - offset * above
