"""What holds between a claim's moments, as tables on any mesh along the spot."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from hhw._loops import Table, helper
from hhw._types import Array
from hhw.contracts.claim import Absorption, Claim
from hhw.contracts.events import Cash
from hhw.grids.operators import fill_spot_stencils
from hhw.grids.stencils import nodes_within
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


class RegimeTerms(NamedTuple):
    """Regimes that are alike share a row of the tables along s. Row 0 is that of the last."""

    rows: int
    terms: Table = _NO_TERMS
    low: float = -math.inf  # where any node is held, the stencils are among those from here to `high`
    high: float = math.inf


def living_nodes(claim: Claim, spots: Array) -> slice:
    """The nodes from one edge of the region in which layers survive to the other, both included."""
    assert claim.absorption is not None
    return slice(*nodes_within(spots, *claim.absorption.survive[:2]))


def paid_if_absorbed(absorption: Absorption, regime: Regime) -> Sequence[Cash]:
    return absorption.cash_if_exercisable if regime.exercisable else absorption.cash


def regime_rows(regimes: Sequence[Regime]) -> tuple[list[int], list[Regime]]:
    """The row of each regime, and what holds in each row."""
    kinds: dict[Regime, int] = {}
    rows = [kinds.setdefault(one if one.absorbing or one.draining else _PLAIN, len(kinds)) for one in regimes[::-1]]
    return rows[::-1], list(kinds)


def absorbed_terms(absorption: Absorption, kinds: Sequence[Regime]) -> RegimeTerms:
    """For the layers that it ends."""
    terms, outside = Terms(), absorption.survive.outside
    for row, regime in enumerate(kinds):
        if regime.absorbing:
            terms.add(row, _HELD, [Cash(1.0, 0.0, side) for side in outside])
        elif regime.draining:
            terms.add(row, _DRAINING, [Cash(regime.draining, 0.0, side) for side in outside], averaged=True)
        terms.add(row, _PAID, paid_if_absorbed(absorption, regime))
    return RegimeTerms(len(kinds), terms.listed(), *absorption.survive[:2])


@helper
def regime_tables(regimes: RegimeTerms, spots: Array, upwind: bool) -> tuple[Array, Array, Array, Array]:
    """A layer's tables along s, and what its held nodes are worth in the last regime."""
    rows, terms, low, high = regimes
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
