"""A claim's layers at maturity, where its last events leave each a broken line in the spot."""

from collections.abc import Sequence
from itertools import chain, pairwise

import numpy as np

from hhw.contracts.claim import Claim
from hhw.contracts.events import Cash, Choice, Drop, Event, Mix, break_points
from hhw.contracts.moments import Moment
from hhw.grids.averaging import Pieces
from hhw.methods.settlement import TIE

Line = tuple[float, float]  # its intercept and slope
_NEAR, _FAR = 1e-8, 1e6  # a piece is sampled this near its ends; one without an end, this many times past its start


def at_maturity(claim: Claim, moment: Moment) -> Pieces:
    """The amounts that the last events pay in each layer, whatever their lag."""
    levels = break_points(moment.events)
    while True:
        edges: list[float] = []
        for level in sorted(levels):
            if level > (edges[-1] * (1 + 4 * _NEAR) if edges else 0):
                edges.append(level)
        numbers, crossings = _pieces(moment.events, claim.layers, edges)
        if crossings <= levels:
            return Pieces(np.array(edges, float), np.array(numbers, float).reshape(-1, claim.layers, 2))
        levels |= crossings


def _pieces(events: Sequence[Event], layers: int, edges: list[float]) -> tuple[list[float], set[float]]:
    """Their lines, flattened; and where a choice changes within a piece, as the lines at its two ends meet."""
    numbers, crossings, has_choice = list[float](), set(), Choice in map(type, events)
    for low, high in pairwise([edges[0] / _FAR, *edges, edges[-1] * _FAR] if edges else [1 / _FAR, _FAR]):
        first, last = low * (1 + _NEAR), high * (1 - _NEAR)
        numbers += chain(*(lines := _lines(events, layers, first)))
        if not has_choice or lines == (at_last := _lines(events, layers, last)):
            continue
        for one, other in zip(lines, at_last, strict=True):
            crossing = (one[0] - other[0]) / bend if (bend := other[1] - one[1]) else 0.0
            if first * (1 + 4 * _NEAR) < crossing < last * (1 - 4 * _NEAR):
                crossings.add(crossing)
    return numbers, crossings


def _lines(events: Sequence[Event], layers: int, spot: float) -> list[Line]:
    """Each layer's value around this spot, before the events."""
    if not events:
        return [(0.0, 0.0)] * layers
    event = events[0]
    if isinstance(event, Drop):
        if (after := event.unfloored(spot)) <= 0:
            return [(fixed, 0.0) for fixed, _ in _lines(events[1:], layers, 0.0)]
        return [event.on_earlier_spot(Cash(*line))[:2] for line in _lines(events[1:], layers, after)]
    later = _lines(events[1:], layers, spot) if len(events) > 1 else [(0.0, 0.0)] * layers
    return _mixed(event, later, spot) if isinstance(event, Mix) else _chosen(event, later, spot)


def _mixed(mix: Mix, later: list[Line], spot: float) -> list[Line]:
    lines = later.copy()
    for layer, holdings, cash in mix.sums:
        fixed = shares = 0.0
        for one in cash:
            if one.where.holds(spot):
                fixed, shares = fixed + one.fixed, shares + one.shares
        for source, weight, where in holdings:
            if where.holds(spot):
                fixed, shares = fixed + weight * later[source][0], shares + weight * later[source][1]
        lines[layer] = fixed, shares
    return lines


def _chosen(choice: Choice, lines: list[Line], spot: float) -> list[Line]:
    fixed, shares, where = choice.cash
    for layer in choice.layers if where.holds(spot) else ():
        waiting, offered = lines[layer][0] + lines[layer][1] * spot, fixed + shares * spot
        if waiting >= offered if choice.ceiling else waiting <= offered * TIE:
            lines[layer] = fixed, shares
    return lines
