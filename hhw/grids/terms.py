"""Tables along the spot that are sums of terms, each a line that is held in a region.

The terms of a claim are the same on every mesh, so they are listed once, and each level only sums them.
"""

from collections.abc import Sequence

import numpy as np

from hhw._loops import helper
from hhw._types import Array
from hhw.contracts.events import Cash
from hhw.grids.averaging import share_above

_TABLE, _ROW, _AVERAGED, _FIXED, _SHARES, _LOW, _HIGH, _INCLUDES_LOW, _INCLUDES_HIGH, _COLUMNS = range(10)
_NO_ROWS = np.zeros((0, 0))


class Terms:
    def __init__(self) -> None:
        self._numbers: list[float] = []

    def add(self, table: int, row: int, lines: Sequence[Cash], *, averaged: bool = False) -> None:
        """If `averaged`, a node has the share of its hat function that is in the region. Else it is in or out."""
        for fixed, shares, where in lines:
            if (fixed or shares) and not where.is_empty:
                self._numbers += table, row, averaged, fixed, shares, *where

    def listed(self) -> Array:
        """For `add_terms`."""
        return as_table(self._numbers, _COLUMNS)


def as_table(numbers: Sequence[float], columns: int) -> Array:
    return np.array(numbers, float).reshape(-1, columns) if numbers else _NO_ROWS


@helper
def add_terms(tables: Array, nodes: Array, terms: Array) -> None:
    """To tables [table, row, node]."""
    for term in terms:
        table, row, low, high = int(term[_TABLE]), int(term[_ROW]), term[_LOW], term[_HIGH]
        for n in range(len(nodes)):
            spot = nodes[n]
            if term[_AVERAGED]:
                share = share_above(nodes, n, low) - share_above(nodes, n, high)
            else:
                is_above = spot > low or (spot == low and term[_INCLUDES_LOW] != 0)
                share = 1.0 if is_above and (spot < high or (spot == high and term[_INCLUDES_HIGH] != 0)) else 0.0
            if share != 0:
                tables[table, row, n] += share * (term[_FIXED] + term[_SHARES] * spot)
