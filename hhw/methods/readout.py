"""Points at which a solution is read, and the price and Greeks that follow from its derivatives there."""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from hhw._loops import Block, Loop, Vector, helper
from hhw._types import Array
from hhw.market.dynamics import Coefficients

#: Rows of a reading [row, spot, variance, rate]. The first eight are the fields of a surface.
PRICE, DELTA, GAMMA, VEGA, VANNA, VOLGA, RHO, THETA, BY_VARIANCE = range(9)
ROWS = 9
GREEKS = slice(DELTA, THETA + 1)
SPOT_ORDERS = np.array([0, 1, 2, 0, 1, 0, 0, 0, 0])  # how often each row is differentiated by the spot


@dataclass(eq=False, slots=True)
class Points:
    """A grid of states, with short rates as `shifts` from today's, so that they follow a bumped curve.

    Where options share a solve, `which` gives the option for each entry of `spots`.
    """

    spots: Array
    variances: Array
    shifts: Array
    which: Array

    @property
    def shape(self) -> tuple[int, int, int]:
        return len(self.spots), len(self.variances), len(self.shifts)

    def first(self, count: int) -> "Points":
        """At so many of the spots. Today's points begin with one for each contract, and any probes follow."""
        return Points(self.spots[:count], self.variances, self.shifts, self.which[:count])


def all_finite(values: Array | None) -> bool:
    return values is None or 0 not in np.isfinite(values).tobytes()  # on a small array, `all` is far slower


class Derivatives(NamedTuple):
    """The price u and its derivatives by spot, variance and short rate; y is √v."""

    u: float
    s: float
    ss: float
    v: float
    yy: float
    sv: float
    r: float
    rr: float
    sr: float
    vr: float


@helper
def reading_rows(d: Derivatives, model: Coefficients, s: float, v: float, shift: float) -> tuple[float, ...]:
    """Theta is what the PDE makes of the other derivatives, so it needs no further step."""
    root, rate, sigma, rate_sigma = math.sqrt(v), model.short_rate + shift, model.sigma, model.rate_sigma
    diffusion = v / 2 * s * s * d.ss + sigma * sigma / 8 * (d.yy - 2 * d.v) + rate_sigma * rate_sigma / 2 * d.rr
    mixed = model.spot_variance * sigma * v * s * d.sv
    mixed = mixed + rate_sigma * root * (model.spot_rate * s * d.sr + model.variance_rate * sigma * d.vr)
    drift = (rate - model.short_yield) * s * d.s + model.kappa * (model.theta - v) * d.v
    theta = rate * d.u - diffusion - mixed - drift - (model.rate_drift - model.reversion * shift) * d.r
    return d.u, d.s, d.ss, 2 * root * d.v, 2 * root * d.sv, d.yy, d.r, theta, d.v


@Loop
def reading(derivatives: Block, model: Coefficients, spots: Vector, variances: Vector, shifts: Vector) -> Array:
    """From the `Derivatives` at each point, as [spot, variance, rate, derivative]."""
    result = np.empty((ROWS, len(spots), len(variances), len(shifts)))
    for i in range(len(spots)):
        for j in range(len(variances)):
            for k in range(len(shifts)):
                u, s, ss, v, yy, sv, r, rr, sr, vr = derivatives[i, j, k]
                d = Derivatives(u, s, ss, v, yy, sv, r, rr, sr, vr)
                for row, value in enumerate(reading_rows(d, model, spots[i], variances[j], shifts[k])):
                    result[row, i, j, k] = value
    return result
