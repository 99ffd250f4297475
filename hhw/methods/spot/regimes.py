"""What holds between a claim's moments, as tables on any mesh along the spot."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from hhw._loops import Loop, Table, Vector
from hhw._types import Array
from hhw.contracts.claim import Absorption, Claim
from hhw.contracts.events import Cash
from hhw.grids.operators import fill_spot_stencils
from hhw.grids.terms import Terms, add_terms
from hhw.solver.problem import INFLOW, OUTFLOW

# Rows of a regime's terms: 1 at the nodes that it holds; the rate at which the others drain; what either then pays.
_HELD, _DRAINING, _PAID = range(3)
_NO_TERMS = Terms().listed()


class Regime(NamedTuple):
    """What holds between two moments."""

    exercisable: bool
    absorbing: bool  # at once, at the edges of the region
    draining: float = 0.0  # the rate of absorption outside the region, which stands in for frequent looks


_PLAIN = Regime(exercisable=False, absorbing=False)


class AlongSpot(NamedTuple):
    """A layer's tables along s, and what its held nodes are worth in the last regime."""

    stencils: Array
    free: Array
    flows: Array
    held_values: Array


def living_nodes(claim: Claim, spots: Array) -> slice:
    """The nodes from one edge of the region in which layers survive to the other, both included."""
    assert claim.absorption is not None
    survive = claim.absorption.survive
    return slice(int(spots.searchsorted(survive.low)), int(spots.searchsorted(survive.high, "right")))


def paid_if_absorbed(absorption: Absorption, regime: Regime) -> Sequence[Cash]:
    return absorption.cash_if_exercisable if regime.exercisable else absorption.cash


class RegimeTables:
    """Regimes that are alike share a row of the tables along s. Row 0 is that of the last."""

    def __init__(self, absorption: Absorption | None, regimes: Sequence[Regime]) -> None:
        rows: dict[Regime, int] = {}
        kinds = [regime if regime.absorbing or regime.draining else _PLAIN for regime in reversed(regimes)]
        self.rows = [rows.setdefault(kind, len(rows)) for kind in kinds][::-1]  # for each regime
        self._count, self._terms, self._edges = len(rows), _NO_TERMS, (-math.inf, math.inf)
        if absorption is not None:
            terms, outside = Terms(), absorption.survive.outside
            for regime, row in rows.items():
                if regime.absorbing:
                    terms.add(row, _HELD, [Cash(1.0, 0.0, side) for side in outside])
                elif regime.draining:
                    terms.add(row, _DRAINING, [Cash(regime.draining, 0.0, side) for side in outside], averaged=True)
                terms.add(row, _PAID, paid_if_absorbed(absorption, regime))
            self._terms, self._edges = terms.listed(), absorption.survive[:2]

    def on(self, spots: Array, upwind: bool, *, absorbed: bool) -> AlongSpot:
        terms = self._terms if absorbed else _NO_TERMS
        return AlongSpot(*_tables(spots, terms, self._count, *self._edges, upwind))


@Loop
def _tables(spots: Vector, terms: Table, rows: int, low: float, high: float, upwind: bool) -> tuple[Array, ...]:
    """Where any node is held, the stencils are among those from `low` to `high`."""
    size, sums = len(spots), np.zeros((rows, 3, len(spots)))
    add_terms(sums, spots, terms)
    stencils, free, flows = np.zeros((rows, 4, 5, size)), np.empty((rows, size)), np.empty((rows, 2, size))
    for row in range(rows):
        start, stop = 0, size
        for n in range(size):
            is_held, draining = sums[row, _HELD, n] != 0, sums[row, _DRAINING, n]
            free[row, n], flows[row, OUTFLOW, n] = 0.0 if is_held else 1.0, draining
            flows[row, INFLOW, n] = draining * sums[row, _PAID, n]
            start, stop = start + (is_held and spots[n] < low), stop - (is_held and spots[n] > high)
        if start < stop:
            held_low, held_high = free[row, start] == 0, free[row, stop - 1] == 0
            fill_spot_stencils(stencils[row, :, :, start:stop], spots[start:stop], held_low, held_high, upwind)
    return stencils, free, flows, sums[0, _PAID]
