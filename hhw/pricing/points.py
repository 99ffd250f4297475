"""Where a solution is read: at today's point, at probes near it, and on a surface."""

import math
from typing import NamedTuple

import numpy as np

from hhw._loops import Loop, Vector, each
from hhw._types import Array
from hhw.errors import LimitError
from hhw.methods.method import Sites
from hhw.methods.readout import Points
from hhw.pricing.request import SurfaceAxes
from hhw.pricing.resolved import ResolvedRequest
from hhw.solver.control import Limits

PROBES = 3  # with error control, each contract is read at today's spot, then twice again nearby
# Probes lie this share of each factor's spread away: of the spot's, and of the others' without and with choices. Near
# an exercise boundary, vega and rho are far noisier than the price.
_SPOT_SHARE, _SMOOTH_SHARE, _KINKED_SHARE = 0.3, 0.2, 0.05


class ProbeSteps(NamedTuple):
    """From today's point to its probes. An error that happens to vanish at the point doesn't there too."""

    log_spot: float
    volatility: float
    rate: float


def surface_axes(resolved: ResolvedRequest, limits: Limits) -> SurfaceAxes | None:
    """The surface with every axis filled in."""
    request, dynamics = resolved.request, resolved.dynamics
    spot, v0, axes = request.market.spot, request.model.heston.v0, request.surface
    if not axes:
        return None
    if axes is True:
        reach = min(max(1.5 * resolved.horizon.deviation, 0.02), 0.5)
        volatility = math.sqrt(v0 or request.model.heston.theta or 0.01)
        variances = np.minimum((volatility * np.linspace(0.5, 1.5, 11)) ** 2, 1e3)
        axes = SurfaceAxes(
            spot=np.minimum(spot * (1 + reach * np.linspace(-1, 1, 21)), 1e15).tolist(), variance=variances.tolist()
        )
    filled = {
        "spot": axes.spot or (spot,),
        "variance": axes.variance or (v0,),
        "rate": axes.rate or (dynamics.short_rate,),
    }
    for name, values in filled.items():
        if len(values) > limits.surface_axis:
            raise LimitError(f"surface.{name}", f"has {len(values):,} values, but the limit is {limits.surface_axis:,}")
    if (size := math.prod(map(len, filled.values()))) > limits.surface_points:
        raise LimitError("surface", f"has {size:,} points, but the limit is {limits.surface_points:,}")
    return SurfaceAxes(**filled, fields=axes.fields)


def points_to_read(resolved: ResolvedRequest, axes: SurfaceAxes | None) -> Sites[Points]:
    request, count = resolved.request, len(resolved.request.contracts)
    spots, v0 = np.array([request.market.spot] * count), np.array([request.model.heston.v0])
    today = Points(spots if resolved.scales is None else spots / resolved.scales, v0, np.zeros(1), np.arange(count))
    if axes is None:
        return Sites(today)
    spots, variances, rates = np.array(axes.spot), np.array(axes.variance), np.array(axes.rate)
    return Sites(today, Points(spots, variances, rates - resolved.dynamics.short_rate, np.zeros(len(spots), int)))


def probe_steps(resolved: ResolvedRequest, has_rate_axis: bool) -> ProbeSteps:
    horizon, typical = resolved.horizon, resolved.horizon.volatility
    spread = horizon.variance_spread + abs(typical - math.sqrt(resolved.request.model.heston.v0))
    rate = horizon.rate_spread if has_rate_axis else 0.0
    share = _KINKED_SHARE if resolved.claim.has_choices else _SMOOTH_SHARE
    if resolved.claim.early_exercise is not None:  # rho is the noisiest, though the rate axis adds little error
        share, rate = share / 2, 0.0
    width = min(horizon.core_width, 0.5)
    return ProbeSteps(_SPOT_SHARE * width, share * min(typical, spread), share * rate)


def with_probes(resolved: ResolvedRequest, points: Sites[Points], steps: ProbeSteps) -> Sites[Points]:
    """The value is noisy across an exercise boundary, so with early exercise both probes lie out of the money."""
    early, today, sides = resolved.claim.early_exercise, points.today, (-1.0, 1.0)
    if early is not None:
        sides = (-0.4, -1.0) if early.cash.where.low > 0 else (0.4, 1.0)
    probed = _probed(today.spots, steps.log_spot * sides[0], steps.log_spot * sides[1])
    return Sites(Points(probed, today.variances, today.shifts, np.array(today.which.tolist() * PROBES)), points.surface)


@Loop
def _probed(spots: Vector, first: float, second: float) -> Array:
    """The spots, then again after each of these moves in their logarithm."""
    count, probed = len(spots), np.empty(PROBES * len(spots))
    for probe, move in enumerate((0.0, first, second)):
        for n in each(count):
            probed[probe * count :][n] = math.exp(move) * spots[n]
    return probed
