"""A layer's initial values and its tables along the spot, on any mesh."""

from typing import NamedTuple

import numpy as np

from hhw._loops import Loop, Vector
from hhw._types import Array
from hhw.grids.averaging import Pieces, averaged
from hhw.methods.spot.event_tables import EventTerms, event_tables
from hhw.methods.spot.regimes import RegimeTerms, regime_tables


class LayerTerms(NamedTuple):
    """All that they depend on but the mesh."""

    layer: int
    absorbed: bool
    at_maturity: Pieces  # of all layers
    regimes: RegimeTerms
    events: EventTerms


@Loop
def layer_tables(terms: LayerTerms, spots: Vector, upwind: bool) -> tuple[Array, tuple[Array, ...], tuple[Array, ...]]:
    """The initial values, the tables along s, and those of the events but for their scales; each in `Layer`'s order."""
    stencils, free, flows, held_values = regime_tables(terms.regimes, spots, upwind)
    levels, lines = terms.at_maturity
    paid, initial = averaged(spots, levels, lines[:, terms.layer : terms.layer + 1])[0], np.empty(len(spots))
    for n in range(len(spots)):
        initial[n] = paid[n] if free[0, n] else held_values[n]
    return initial, (stencils, free, flows), event_tables(terms.events, spots, initial)
