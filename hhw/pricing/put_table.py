"""The ladders of many calls and puts that share a solve, from one table of the put of strike 1.

Their strikes, spots and rates matter only through the forward over the strike. So the solve is read at a few of those
ratios, which costs far less than reading it for every option in every scenario, and cubics fill in the rest.
"""

import math
from typing import Self

import numpy as np

from hhw._types import Array
from hhw.market.dynamics import Dynamics
from hhw.methods.readout import DELTA, PRICE, Points
from hhw.methods.unit_put import Europeans, forward_bounds
from hhw.pricing.resolved import ResolvedRequest
from hhw.risk.scenarios import Ladder

_NODES_A_DEVIATION = 8  # of the log spot, at the lowest variance
_FEWEST_PAIRS, _MOST_PAIRS = 8, 200  # of cells
_LEAST_SPAN = 1e-3  # in the log of the ratio
_HALVING_GAIN = 4  # by which half the spacing is taken to cut a cubic's error; in the limit it is 16


class PutTable:
    def __init__(self, europeans: Europeans, dynamics: Dynamics, ladder: Points) -> None:
        self._europeans, self._ladder, maturity = europeans, ladder, europeans.maturity
        forwards = europeans.forwards(dynamics, ladder)
        self._forwards, self._bonds, self._logs = forwards.prices, forwards.bonds, np.log(forwards.ratios)
        low, span = self._logs.min(), max(np.ptp(self._logs), _LEAST_SPAN)
        variance = dynamics.integrated_variance(maturity, ladder.variances.min()) + dynamics.rate_variance(maturity)
        pairs = np.clip(_NODES_A_DEVIATION / 2 * span / max(math.sqrt(variance), 1e-9), _FEWEST_PAIRS, _MOST_PAIRS)
        self._nodes = np.linspace(low, low + span, 2 * int(pairs) + 1)
        self._size = europeans.strikes[0] * dynamics.bond(maturity)
        spots = self._size * np.exp(self._nodes) / dynamics.carry(maturity)
        self.points = Points(spots, ladder.variances, np.zeros(1), np.zeros(len(spots), int))  # of the first option

    @classmethod
    def of(cls, resolved: ResolvedRequest, ladder: Points) -> Self | None:
        """None unless it spares most of the reading."""
        europeans = resolved.europeans
        if europeans is None or europeans.kind != "vanilla" or resolved.depends_on_path:
            return None
        if len(resolved.request.contracts) == 1:
            return None
        table = cls(europeans, resolved.dynamics, ladder)
        return table if 2 * len(table.points.spots) < len(ladder.spots) * len(ladder.shifts) else None

    def ladders(self, reading: Array, errors: Array | None) -> list[Ladder]:
        """From the reading at `points`, and the errors of its prices."""
        europeans, nodes, which = self._europeans, self._nodes, self._ladder.which
        calls, ratios, step = europeans.slopes > 0, np.exp(nodes)[:, None], nodes[1] - nodes[0]
        puts = reading[PRICE, :, :, 0] / self._size - calls[0] * (ratios - 1)
        slopes = step * (reading[DELTA, :, :, 0] * self.points.spots[:, None] / self._size - calls[0] * ratios)
        places = (self._logs[:, None] - nodes[0]) / step  # [spot, 1, rate]
        cells = np.minimum(places.astype(int), len(nodes) - 2)
        left = cells, np.arange(puts.shape[1])[:, None]
        right, t = (cells + 1, left[1]), places - cells
        rise = puts[right] - puts[left]
        put = puts[left] + t * (rise + (1 - t) * ((1 - t) * (slopes[left] - rise) - t * (slopes[right] - rise)))

        strikes, signs, forwards = (
            europeans.strikes[which, None, None],
            europeans.slopes[which, None, None],
            self._forwards[:, None],
        )
        values = strikes * put + (signs > 0) * (forwards - strikes)
        shape = len(calls), -1, *values.shape[1:]
        values = (self._bonds * np.clip(values, *forward_bounds(-signs * strikes, signs, forwards))).reshape(shape)
        if errors is None:
            return [Ladder(value, None) for value in values]
        # What a cubic over each two cells misses at the node between them.
        misses = np.abs((puts[:-2:2] + puts[2::2]) / 2 + (slopes[:-2:2] - slopes[2::2]) / 4 - puts[1::2])
        by_cell = np.maximum(errors[:-1], errors[1:])[:, :, 0] / self._size + misses.repeat(2, axis=0) / _HALVING_GAIN
        return list(map(Ladder, values, (self._bonds * strikes * by_cell[left]).reshape(shape)))
