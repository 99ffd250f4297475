"""Fits the three axes to a claim that is solved in the spot itself."""

import math
from typing import NamedTuple, Self

import numpy as np

from hhw.contracts.claim import Claim
from hhw.grids import domain
from hhw.grids.meshes import SinhAxis, SpotAxis
from hhw.market.dynamics import Dynamics
from hhw.methods.spot.boundary_guess import BoundaryGuess, guess_boundary
from hhw.methods.spot.foci import Foci, cash_paid, drift
from hhw.methods.spot.reach import Reach

# Of the short rate's deviation. A little of the rate moves an exercise boundary a long way.
_RATE_WIDTH, _RATE_WIDTH_BESIDE_BOUNDARY = 0.7, 0.5
_WILD_RATES = 0.5  # the rate's part of the log spot's variance, past which a boundary guessed at mean rates says little
_ALONG_THE_WAY = np.linspace(0, 1, 9)  # shares of the maturity


class SpotAxes(NamedTuple):
    spot: SpotAxis
    volatility: SinhAxis
    rate: SinhAxis  # of the short rate's distance from its mean path
    carried: bool  # the spot's drift outweighs its diffusion
    jumps_soon: bool  # the value is still sharp today, near where it is read
    boundary: BoundaryGuess | None
    beside_boundary: bool
    boundary_swings: bool  # with the rate, so widely that a coarse rate axis misses it

    @property
    def variance_sticks(self) -> bool:
        """Whether the variance swings so widely that it comes near 0."""
        return self.volatility.low == 0

    @classmethod
    def fit(cls, dynamics: Dynamics, claim: Claim, reach: Reach, tail: float) -> Self:
        maturity, offsets = claim.maturity, reach.shifts
        knots = _knots(claim, *_ends(dynamics, claim, reach, tail))
        volatility = domain.volatility_axis(dynamics, maturity, reach.variances, tail)
        volatility = volatility._replace(anchor=math.sqrt(dynamics.model.heston.v0))
        core, moved = domain.core_width(dynamics, maturity), drift(dynamics, maturity)
        foci, boundary = Foci(dynamics, claim, reach.spots, knots, core, moved), guess_boundary(dynamics, claim)
        spot = SpotAxis(knots, foci.all(boundary, blurred=volatility.low == 0))
        wild = claim.early_exercise is not None and dynamics.rate_variance(maturity) > _WILD_RATES
        beside = boundary is not None and foci.is_beside(boundary) and not wild
        low, high, deviation = domain.rate_range(dynamics, maturity, tail)
        spread = max((_RATE_WIDTH_BESIDE_BOUNDARY if beside else _RATE_WIDTH) * deviation, -offsets[0], offsets[-1])
        rate = SinhAxis(low + min(offsets[0], 0), high + max(offsets[-1], 0), spread, anchor=0.0)
        return cls(spot, volatility, rate, moved > 2 * core, bool(foci.at_jumps_soon), boundary, beside, bool(wild))


def _ends(dynamics: Dynamics, claim: Claim, reach: Reach, tail: float) -> tuple[float, float]:
    maturity, spot, offsets = claim.maturity, dynamics.market.spot, reach.shifts
    lowest, highest = max(reach.spots[0], 1e-6 * spot), max(reach.spots[-1], 1e-6 * spot)
    below, above = domain.levered_spot_range(dynamics, maturity, reach.variances[-1], tail, (lowest, highest))
    path = [0.0, *np.log(dynamics.forward(maturity * _ALONG_THE_WAY) / spot).tolist()]
    margin = (max(path) - min(path)) / 3  # a kink that the drift carries along must stay clear of the ends
    below, above = max(below, margin), max(above, margin)
    below -= min(path) + min(offsets[0], 0) * dynamics.duration(maturity)
    above += max(path) + max(offsets[-1], 0) * dynamics.duration(maturity)
    if claim.absorption is not None:  # from beyond an edge, the mesh must still reach its other side
        lowest, highest = min(lowest, claim.absorption.survive.high), max(highest, claim.absorption.survive.low)
    paid = cash_paid(dynamics, claim)
    low = max((lowest - paid) * math.exp(-below), lowest * math.exp(-below) - paid)
    floor = lowest * min(tail, math.exp(-below))
    return max(low, floor), highest * math.exp(above)


def _knots(claim: Claim, low: float, high: float) -> list[float]:
    """The ends, and the levels between them that must be nodes."""
    absorption = claim.absorption
    levels = [*(absorption.survive.edges if absorption else ()), *claim.nodes]
    room = (high / low) ** (1 / 8)  # that an end leaves beyond a level
    for level in sorted(levels):
        high = max(high, level * room) if level < high else high
    for level in sorted(levels, reverse=True):
        low = min(low, level / room) if level > low else low
    always = absorption and absorption.is_continuous_at(0.0) and absorption.is_continuous_at(claim.maturity)
    if absorption and always and len(absorption.layers) == claim.layers:  # nothing lives beyond the edges
        low, high = max(low, absorption.survive.low), min(high, absorption.survive.high)
    return sorted({low, high, *(level for level in levels if low < level < high)})
