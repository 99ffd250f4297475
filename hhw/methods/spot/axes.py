"""Fits the three axes to a claim that is solved in the spot itself."""

import math
from typing import NamedTuple, Self

import numpy as np

from hhw.contracts.claim import Claim
from hhw.contracts.moments import dividends_until
from hhw.grids import domain
from hhw.grids.meshes import SinhAxis, SpotAxis
from hhw.market.dynamics import Dynamics
from hhw.methods.spot.boundary_guess import BoundaryGuess, guess_boundary
from hhw.methods.spot.foci import Foci
from hhw.methods.spot.living_range import living_range
from hhw.methods.spot.reach import Reach

# Of the short rate's deviation. A little of the rate moves an exercise boundary a long way.
_RATE_WIDTH, _RATE_WIDTH_BESIDE_BOUNDARY = 0.7, 0.5
_WILD_RATES = 0.5  # the rate's part of the log spot's variance, past which a boundary guessed at mean rates says little
_ALONG_THE_WAY = np.linspace(0, 1, 9)  # shares of the maturity


class SpotAxes(NamedTuple):
    spot: SpotAxis
    volatility: SinhAxis
    rate: SinhAxis  # of the short rate's distance from its mean path
    kept: float  # the share of the spot axis's length that is left, without the ends where nothing lives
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
        model, horizon, (spots, variances, offsets) = dynamics.coefficients, dynamics.horizon(claim.maturity), reach
        path, paid = _path(dynamics, claim.maturity), 0.0
        if dynamics.market.dividends:
            paid = sum(dividend.amount for dividend in dividends_until(claim.maturity, dynamics.market))
        knots = _knots(claim, *_ends(dynamics, claim, reach, tail, path, paid))
        roots = domain.volatility_range(model, horizon, variances[0], variances[-1], tail)
        volatility = SinhAxis(*roots, anchor=math.sqrt(dynamics.model.heston.v0))
        drift, boundary = abs(path[-1]), guess_boundary(dynamics, claim)
        foci = Foci(dynamics, claim, spots, knots, drift, paid)
        spot, kept = SpotAxis(knots, foci.all(boundary, blurred=volatility.low == 0)), 1.0
        carried = drift > 2 * horizon.core_width
        if not carried and (living := living_range(dynamics, claim, spots, volatility.high, tail)):
            whole, spot = spot.length, spot.within(*living)
            kept = spot.length / whole
        wild = claim.early_exercise is not None and horizon.rate_variance > _WILD_RATES
        beside = boundary is not None and foci.is_beside(boundary) and not wild
        low, high, deviation = domain.rate_range(model, horizon, tail)
        spread = max((_RATE_WIDTH_BESIDE_BOUNDARY if beside else _RATE_WIDTH) * deviation, -offsets[0], offsets[-1])
        rate = SinhAxis(low + min(offsets[0], 0), high + max(offsets[-1], 0), spread, anchor=0.0)
        return cls(spot, volatility, rate, kept, carried, bool(foci.at_jumps_soon), boundary, beside, wild)


def _path(dynamics: Dynamics, maturity: float) -> list[float]:
    """Of the log forward over the spot, from 0 until maturity. It leaves cash dividends out."""
    times = maturity * _ALONG_THE_WAY
    path = dynamics.log_growths(times)
    if dynamics.market.dividends:
        path += np.log(dynamics.kept(times))
    return [0.0, *path.tolist()]


def _ends(
    dynamics: Dynamics, claim: Claim, reach: Reach, tail: float, path: list[float], paid: float
) -> tuple[float, float]:
    """`paid` is the sum of the cash dividends."""
    maturity, least, (spots, variances, offsets) = claim.maturity, 1e-6 * dynamics.market.spot, reach
    lowest, highest = max(spots[0], least), max(spots[-1], least)
    below, above = domain.levered_spot_range(dynamics, maturity, variances[-1], tail, (lowest, highest))
    bottom, top, duration = min(path), max(path), dynamics.horizon(maturity).duration
    margin = (top - bottom) / 3  # a kink that the drift carries along must stay clear of the ends
    fall = math.exp(bottom + min(offsets[0], 0) * duration - max(below, margin))
    rise = math.exp(top + max(offsets[-1], 0) * duration + max(above, margin))
    if claim.absorption is not None:  # from beyond an edge, the mesh must still reach its other side
        lowest, highest = min(lowest, claim.absorption.survive.high), max(highest, claim.absorption.survive.low)
    return max((lowest - paid) * fall, lowest * fall - paid, lowest * min(tail, fall)), highest * rise


def _knots(claim: Claim, low: float, high: float) -> list[float]:
    """The ends, and the levels between them that must be nodes."""
    absorption = claim.absorption
    levels = sorted([*(absorption.survive.edges if absorption else ()), *claim.nodes])
    if not levels:
        return [low, high]
    room = (high / low) ** (1 / 8)  # that an end leaves beyond a level
    for level in levels:
        high = max(high, level * room) if level < high else high
    for level in reversed(levels):
        low = min(low, level / room) if level > low else low
    always = absorption and absorption.is_continuous_at(0.0) and absorption.is_continuous_at(claim.maturity)
    if absorption and always and len(absorption.layers) == claim.layers:  # nothing lives beyond the edges
        low, high = max(low, absorption.survive.low), min(high, absorption.survive.high)
    return sorted({low, high, *(level for level in levels if low < level < high)})
