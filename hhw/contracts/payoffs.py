"""Payoffs as functions of the spot, and their smoothing onto a mesh."""

from collections.abc import Callable, Iterable

import numpy as np

from hhw._types import Array
from hhw.contracts.option import Option

_NEAR = 1e-8  # the relative distance at which a function is sampled on either side of a break


def in_the_money(option: Option, spots: Array) -> Array:
    """A digital pays at its strike too, as a call and as a put."""
    if option.strike is None:
        return np.ones(spots.shape, bool)
    return spots >= option.strike if option.type == "call" else spots <= option.strike


def paying_line(option: Option) -> tuple[float, float]:
    """Intercept and slope of the payoff where it is in the money."""
    if option.payoff.cash is not None:
        return option.payoff.cash, 0.0
    if option.payoff.kind == "asset_or_nothing":
        return 0.0, 1.0
    assert option.strike is not None
    return (-option.strike, 1.0) if option.type == "call" else (option.strike, -1.0)


def payoff(option: Option, spots: Array) -> Array:
    intercept, slope = paying_line(option)
    return np.where(in_the_money(option, spots), intercept + slope * spots, 0.0)


def share_above(nodes: Array, level: float) -> Array:
    """The part of each node's hat function that lies above `level`."""
    share = (nodes > level).astype(float)
    for node, above, _ in _straddling(nodes, level):
        share[node] = above
    return share


def smoothed(function: Callable[[Array], Array], breaks: Iterable[float], nodes: Array) -> Array:
    """Average a function that is linear between `breaks` against each node's hat function.

    The error of a solve then barely depends on where a kink or jump falls between nodes, which extrapolation
    needs. Linear pieces are left exactly as they are, so put-call parity holds on the mesh.
    """
    values, previous = function(nodes), 0.0
    for level in sorted(breaks):
        if not nodes[0] < level < nodes[-1] or level < previous * (1 + 4 * _NEAR):
            continue
        previous, step = level, _NEAR * level
        far_below, below, beyond, far_beyond = function(np.array([level + n * step for n in (-2, -1, 1, 2)])).tolist()
        bend = (far_beyond - beyond - below + far_below) / step
        below, beyond = 2 * below - far_below, 2 * beyond - far_beyond
        for node, above, ramp in _straddling(nodes, level):
            gap = nodes[node] - level
            if abs(gap) <= 1e-4 * step:
                values[node] += below - function(nodes[node : node + 1])[0]
            elif gap > 0:
                values[node] -= beyond - below + bend * gap
            values[node] += (beyond - below) * above + bend * ramp
    return values


def _straddling(nodes: Array, level: float) -> Iterable[tuple[int, float, float]]:
    """For each inner node whose hat covers `level`: its averages of the step and of the ramp that start there."""
    right = int(nodes.searchsorted(level))
    for node in (right - 1, right):
        if not 0 < node < len(nodes) - 1:
            continue
        low, middle, high = nodes[node - 1 : node + 2].tolist()
        offset = (low + high - 2 * middle) / 3  # from the node to the hat's centre of mass
        if level >= middle:
            above = (high - level) ** 2 / ((high - low) * (high - middle))
            ramp = above * (high - level) / 3
        else:
            below = (level - low) ** 2 / ((high - low) * (middle - low))
            above, ramp = 1 - below, middle + offset - level + below * (level - low) / 3
        yield node, above, ramp - offset * above
