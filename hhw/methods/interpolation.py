"""A state's derivatives at any point, by a local polynomial along each axis in turn.

Where a claim can be exercised at any instant, its time value is read. That is 0 on one side of the exercise boundary,
and rises from it as a square on the other. A polynomial through nodes on both sides would be wrong by as much as a
cell's worth of curvature. So only nodes where the holder waits are used, and the boundary is placed where their
polynomial has its least value.
"""

import math
from bisect import bisect_left
from typing import NamedTuple

import numpy as np

from hhw._loops import Loop, Tables, Vector, helper
from hhw._types import Array
from hhw.grids.operators import Three
from hhw.grids.stencils import first_around, interpolation, nodes_within, weight
from hhw.solver.problem import AT_OBSTACLE

_WIDEST = 6  # nodes in a polynomial
_REACH = 7  # nodes from a point to the farthest one that is looked at
#: Where each of the `Derivatives` is among the 27 of orders up to 2 along each axis, which are nested [r][v][s].
_WANTED = 0, 1, 2, 3, 6, 4, 9, 18, 10, 12


class Fit(NamedTuple):
    spot_nodes: int = 6  # in a polynomial along the spot
    other_nodes: int = 6
    fixed: float = 0.0  # of the line that exercise pays, if any
    shares: float = 0.0
    low: float = -math.inf  # no node beyond these spots is used
    high: float = math.inf


SMOOTH, KINKED = Fit(), Fit(spot_nodes=4)  # a wider polynomial would ring where gamma jumps


def across_boundary(fixed: float, shares: float) -> Fit:
    return Fit(4, 5, float(fixed), float(shares))


def window(nodes: Array, low: float, high: float) -> slice:
    """All the nodes along an axis that points from `low` to `high` can draw on."""
    start, stop = bisect_left(nodes.data, low), bisect_left(nodes.data, high)
    return slice(start - _REACH if start > _REACH else 0, stop + _REACH)


@Loop
def derivatives(
    whole_state: Tables,
    all_spot_nodes: Vector,
    volatilities: Vector,
    offsets: Vector,
    spots: Vector,
    variances: Vector,
    shifts: Vector,
    fit: Fit,
) -> Array:
    """From the state [r, v, s] to [spot, variance, rate, derivative]. Beyond the mesh it is linear in the spot."""
    result, roots = np.zeros((len(spots), len(variances), len(shifts), len(_WANTED))), np.empty(len(variances))
    for j in range(len(variances)):
        roots[j] = math.sqrt(variances[j])
    start, stop = nodes_within(all_spot_nodes, fit.low, fit.high)
    state, spot_nodes = whole_state[:, :, start:stop], all_spot_nodes[start:stop]
    if fit.fixed == 0 and fit.shares == 0:
        _read_smooth(result, state, (spot_nodes, volatilities, offsets), (spots, roots, shifts), fit)
        return result
    width = fit.other_nodes
    for i in range(len(spots)):
        for slack in (0, width - 1):  # the other lines are needed only if the holder exercises on a central one
            r_first, r_stop = _span(offsets, shifts, width, slack)
            v_first, v_stop = _span(volatilities, roots, width, slack)
            by_spot, exercised = _along_spot(state[r_first:r_stop, v_first:v_stop], spot_nodes, spots[i : i + 1], fit)
            if not exercised.any():
                break
        rates, sizes = r_stop - r_first, v_stop - v_first
        for j in range(len(roots)):
            lines, flags = by_spot.reshape(3, rates, sizes), exercised.reshape(rates, sizes)
            by_variance, at_variance = _along(lines, flags, volatilities[v_first:v_stop], roots[j], width, True)
            for k in range(len(shifts)):
                lines, flags = by_variance.reshape(9, 1, rates), at_variance.reshape(1, rates)
                by_rate, at_rate = _along(lines, flags, offsets[r_first:r_stop], shifts[k], width, False)
                for n in range(0 if at_rate[0] else len(_WANTED)):
                    result[i, j, k, n] = by_rate[_WANTED[n], 0]
                result[i, j, k, 0] += fit.fixed + fit.shares * spots[i]
                result[i, j, k, 1] += fit.shares
    return result


@helper
def _read_smooth(result: Array, state: Array, axes: Three, points: Three, fit: Fit) -> None:
    """With no boundary to keep clear of, all lines have the same weights. So the spots share the sums along r and v."""
    (nodes, volatilities, offsets), (spots, roots, shifts) = axes, points
    inside = np.empty(len(spots))
    for i in range(len(spots)):
        inside[i] = min(max(spots[i], nodes[0]), nodes[-1])
    s_taps, s_weights = interpolation(nodes, inside, fit.spot_nodes, False)
    v_taps, v_weights = interpolation(volatilities, roots, fit.other_nodes, True)
    r_taps, r_weights = interpolation(offsets, shifts, fit.other_nodes, False)
    for i in range(len(spots)):
        for tap in range(s_taps.shape[1] if inside[i] != spots[i] else 0):
            s_weights[i, 0, tap] += (spots[i] - inside[i]) * s_weights[i, 1, tap]
            s_weights[i, 2, tap] = 0.0
    for j in range(len(roots)):
        for k in range(len(shifts)):
            sums, is_summed = np.zeros((len(nodes), 9)), np.zeros(len(nodes), np.bool_)
            for i in range(len(spots)):
                for tap in range(s_taps.shape[1]):
                    node = s_taps[i, tap]
                    if not is_summed[node]:
                        is_summed[node], plane = True, state[r_taps[k, 0] :, v_taps[j, 0] :, node]
                        _add_sums(sums[node], plane, r_weights[k], v_weights[j])
                    for n, place in enumerate(_WANTED):
                        result[i, j, k, n] += s_weights[i, place % 3, tap] * sums[node, place // 3]


@helper
def _add_sums(sums: Array, plane: Array, r_weights: Array, v_weights: Array) -> None:
    """Of each order along r and v, from the nodes at the start of a plane [r, v]."""
    for k in range(r_weights.shape[1]):
        for v_order in range(3):
            total = 0.0
            for j in range(v_weights.shape[1]):
                total += v_weights[v_order, j] * plane[k, j]
            for r_order in range(3):
                sums[3 * r_order + v_order] += r_weights[r_order, k] * total


@helper
def _span(nodes: Array, points: Array, width: int, slack: int) -> tuple[int, int]:
    """The nodes that these points draw on, if a polynomial may lie `slack` nodes to one side of the central one."""
    width, start, stop = min(width, len(nodes)), len(nodes), 0
    for point in points:
        first = first_around(nodes, point, width)
        start, stop = min(start, first), max(stop, first + width)
    return max(start - slack, 0), min(stop + slack, len(nodes))


@helper
def _along_spot(state: Array, nodes: Array, spot: Array, fit: Fit) -> tuple[Array, Array]:
    """As `_along`, of the time value, with a line for each rate and variance. `spot` has one entry."""
    (rates, variances, _), width = state.shape, fit.spot_nodes
    first, stop = _span(nodes, spot, width, width - 1)
    gaps, exercised = np.empty((1, rates * variances, stop - first)), np.empty((rates * variances, stop - first))
    for line, (k, j) in enumerate(np.ndindex((rates, variances))):
        for n in range(stop - first):
            payoff = fit.fixed + fit.shares * nodes[first + n]
            gaps[0, line, n] = state[k, j, first + n] - payoff
            exercised[line, n] = payoff > 0 and gaps[0, line, n] <= AT_OBSTACLE * payoff
    inside = min(max(spot[0], nodes[0]), nodes[-1])
    result, found = _along(gaps, exercised, nodes[first:stop], inside, width, False)
    for line in range(rates * variances if inside != spot[0] else 0):
        result[0, line] += (spot[0] - inside) * result[1, line]
        result[2, line] = 0.0
    return result, found


@helper
def _along(values: Array, exercised: Array, nodes: Array, point: float, width: int, even: bool) -> tuple[Array, Array]:
    """From fields [field, line, node] to them and two derivatives [3 × field, line]; and which lines are exercised.

    Field 0 is the time value.
    """
    (fields, lines, size), weights = values.shape, np.empty((_WIDEST, 3))
    result, found, width, known = np.zeros((3 * fields, lines)), np.ones(lines), min(width, size), (0, 0)
    central = first_around(nodes, point, width)
    for line in range(lines):
        start, stop, outward, touched = central, central + width, 0.0, False
        for node in range(start, stop):
            touched = touched or exercised[line, node] != 0
        if touched:
            start, stop, outward = _waiting_nodes(nodes, exercised[line], point, width)
        if (start, stop) != known:
            for node in range(start, stop):
                tap = node - start
                weights[tap, 0], weights[tap, 1], weights[tap, 2] = weight(nodes, start, stop, node, point, even)
            known = start, stop
        for order in range(3):
            for field in range(fields):
                for node in range(start, stop):
                    result[order * fields + field, line] += weights[node - start, order] * values[field, line, node]
        found[line] = start == stop or outward * result[fields, line] > 0  # past the least value
    return result, found


@helper
def _waiting_nodes(nodes: Array, exercised: Array, point: float, width: int) -> tuple[int, int, float]:
    """Up to `width` nodes in a row beside the point at which the holder waits, and how far it is outside them."""
    right = first_around(nodes, point, 2) + 1
    if right == len(nodes):  # there is only one node
        return 0, 0, 0.0
    nearest = right if nodes[right] - point < point - nodes[right - 1] else right - 1
    on_node = abs(nodes[nearest] - point) <= 1e-9 * (nodes[right] - nodes[right - 1])
    start = nearest if on_node or not exercised[nearest] else 2 * right - 1 - nearest
    if exercised[start]:
        return 0, 0, 0.0
    stop = start + 1
    while stop - start < width:  # grow on the nearer side where both are open
        can_fall, can_rise = start > 0 and not exercised[start - 1], stop < len(nodes) and not exercised[stop]
        if can_fall and (not can_rise or point - nodes[start - 1] < nodes[stop] - point):
            start -= 1
        elif can_rise:
            stop += 1
        else:
            break
    return start, stop, 0.0 if on_node else max(point - nodes[stop - 1], 0.0) + min(point - nodes[start], 0.0)
