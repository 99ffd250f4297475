"""The terms of the PDE on fitted meshes, as stencils and profiles."""

from typing import NamedTuple, Self

import numpy as np

from hhw._loops import Loop, Table, Tables, Vector, helper
from hhw._types import Array
from hhw.grids.stencils import dissipation, parabola, weight
from hhw.market.dynamics import Coefficients, Dynamics
from hhw.market.mean_rate import MeanRate, decayed, log_discount, rate_integral
from hhw.solver.problem import DDOWN, DIFFUSION, DRIFT, DS, DSS, DUP, SR, SV, VR

# Stencils along v: ∂v for the mixed terms; ∂v, one-sided at the ends; v·∂vv; upwinding where the drift outweighs that.
V_SLOPE, _DRIFT, _DIFFUSION, _SMOOTHING = range(4)
Three = tuple[Array, Array, Array]
NO_RATE = np.zeros(1)  # the rate axis of a solve in two dimensions


@helper
def variance_profiles(model: Coefficients, volatilities: Array) -> Array:
    """The coefficients of s²·∂ss, s·∂sv, s·∂sr and ∂vr, which are the same for all steps."""
    table = np.empty((1, 4, len(volatilities)))
    for j in range(len(volatilities)):
        variance, with_rate = volatilities[j] * volatilities[j], model.rate_sigma * volatilities[j]
        table[0, DIFFUSION, j], table[0, SV, j] = variance / 2, model.spot_variance * model.sigma * variance
        table[0, SR, j], table[0, VR, j] = model.spot_rate * with_rate, model.variance_rate * model.sigma * with_rate
    return table


@helper
def fill_spot_stencils(table: Array, nodes: Array, held_low: bool, held_high: bool, upwind: bool) -> None:
    """From zeros [4, 5, node]: s²·∂ss, s·∂s for a rising and a falling drift, and s·∂s for the mixed terms.

    They are exact for functions linear in s, which is what the solution is taken to be at an end that isn't held.
    `upwind` biases the drift. That is needed where it outweighs the diffusion, as it does near v = 0 in the layer at
    a barrier or an exercise boundary.
    """
    size = len(nodes)
    for n in range(int(held_low), size - int(held_high) if size > 1 else 0):
        spot = nodes[n]
        if n == 0 or n == size - 1:
            side = 1 if n == 0 else -1
            slope = spot / (nodes[n + side] - spot)
            for drift in (DUP, DDOWN):
                table[drift, 2, n], table[drift, 2 + side, n] = -slope, slope
            continue
        below, above = nodes[n - 1] - spot, nodes[n + 1] - spot
        firsts, seconds = parabola(below, above)
        for tap, band in enumerate((2, 1, 3)):
            table[DSS, band, n] = spot * spot * seconds[tap]
            table[DUP, band, n] = table[DDOWN, band, n] = spot * firsts[tap]
        # The plain chord keeps the mixed terms below the diffusion on any mesh; a parabola doesn't where spacing jumps.
        chord = spot / (above - below)
        table[DS, 1, n], table[DS, 3, n] = -chord, chord
        for drift, side in ((DUP, 1), (DDOWN, -1)):
            if upwind and 0 <= n + 2 * side < size:  # a third of the way to the one-sided stencil
                firsts, _ = parabola(nodes[n + side] - spot, nodes[n + 2 * side] - spot)
                table[drift, 2 - side, n] *= 2 / 3
                for tap in range(3):
                    table[drift, 2 + tap * side, n] += (spot * firsts[tap] - table[drift, 2 + tap * side, n]) / 3


class VarianceStencils(NamedTuple):
    """Five-point stencils on a mesh in √v. Its ends have no diffusion, and only a drift that points inward."""

    volatilities: Vector
    tables: Tables

    @classmethod
    def on(cls, volatilities: Array, dynamics: Dynamics) -> Self:
        """The upwinding belongs to the mesh: it stays as it is when a parameter is bumped."""
        return cls(volatilities, _variance_tables(dynamics.coefficients, volatilities))


@Loop
def _variance_tables(model: Coefficients, roots: Vector) -> Array:
    size, spread = len(roots), model.sigma * model.sigma / 8
    tables = np.zeros((4, 5, size))
    for j in range(size):
        start, stop, root = max(j - 2, 0), min(j + 3, size), roots[j]
        for other in range(start, stop):
            band, (_, slope, curvature) = 2 + other - j, weight(roots, start, stop, other, root, True)
            tables[_DRIFT, band, j] = slope
            if 0 < j < size - 1:
                tables[V_SLOPE, band, j], tables[_DIFFUSION, band, j] = slope, (curvature - 2 * slope) / 4
            if 1 < j < size - 2:
                speed = abs(model.kappa * (model.theta - root * root)) / (2 * root)
                transport = speed * (roots[j + 1] - roots[j - 1]) / 4
                share = transport * transport / (transport * transport + spread * spread + 1e-300)
                tables[_SMOOTHING, band, j] = speed * share * dissipation(roots, j, other)
    return tables


@helper
def variance_bands(model: Coefficients, roots: Array, tables: Array, durations: Array) -> Array:
    """A2 for each step, under the forward measure of a bond with that step's duration."""
    size, tilt = len(roots), model.variance_rate * model.sigma * model.rate_sigma
    bands, drifts = np.empty((len(durations), 5, size)), np.empty(size)
    diffusing, drifting = np.empty((5, size)), np.empty((5, size))  # contiguous, so that the last loop is vectorised
    for band, j in np.ndindex((5, size)):
        diffusing[band, j] = model.sigma * model.sigma / 2 * tables[_DIFFUSION, band, j] + tables[_SMOOTHING, band, j]
        drifting[band, j] = tables[_DRIFT, band, j]
    for step in range(len(durations)):
        for j in range(size):
            drifts[j] = model.kappa * (model.theta - roots[j] * roots[j]) - tilt * durations[step] * roots[j]
        drifts[0], drifts[-1] = max(drifts[0], 0.0), min(drifts[-1], 0.0)
        for band in range(5):
            for j in range(size):
                bands[step, band, j] = diffusing[band, j] + drifts[j] * drifting[band, j]
    return bands


@Loop
def model_tables(
    model: Coefficients,
    variance: VarianceStencils,
    offsets: Vector,
    times: Vector,
    rate: MeanRate,
    yields: Table,
    shift: float,
    spread: float,
) -> tuple[Array, ...]:
    """A layer's `dt`, and its tables along v and r in their order. `times` are the steps' boundaries, from maturity.

    The `offsets` are from the mean `rate`, once today's short rate is moved by `shift`. The `spread` discounts, but is
    no part of the spot's drift.
    """
    (roots, stencils), dt = variance, np.empty(len(times) - 1)
    of_rate, of_yield = np.empty(len(times)), np.empty(len(times))  # their integrals from today
    for step in range(len(dt)):
        dt[step] = times[step + 1] - times[step]
    for n in range(len(times)):
        time = times[-1] - times[n]
        of_rate[n] = rate_integral(rate, time) + (shift * decayed(rate.reversion, time) if shift else 0.0)
        of_yield[n] = -log_discount(yields, time)
    bands, profiles = variance_bands(model, roots, stencils, np.zeros(1)), variance_profiles(model, roots)
    r_slope, r_bands, r_profiles = _rate_tables(model, offsets, dt, of_rate, of_yield, spread)
    return dt, np.ones(len(roots)), stencils[V_SLOPE], bands, profiles, r_slope, r_bands, r_profiles


@helper
def _rate_tables(model: Coefficients, offsets: Array, dt: Array, rates: Array, yields: Array, spread: float) -> Three:
    """∂r for the mixed terms, then A3 and the profiles along r for each step. The ends keep only their inward drift."""
    size, steps, reversion, sigma = len(offsets), len(dt), model.reversion, model.rate_sigma
    slopes, still = np.zeros((5, size)), np.zeros((5, size))
    for k in range(size):
        start, stop, inner = max(k - 2, 0), min(k + 3, size), 0 < k < size - 1
        for other in range(start, stop):
            _, slope, curvature = weight(offsets, start, stop, other, offsets[k], False)
            slopes[2 + other - k, k] = slope * inner
            still[2 + other - k, k] = sigma * sigma / 2 * curvature * inner - reversion * offsets[k] * slope
    bands, profiles = np.empty((steps, 5, size)), np.zeros((steps, 2, size))
    flat_bands, flat_still = bands.reshape(steps, 5 * size), still.reshape(5 * size)  # so that copying is vectorised
    for step in range(steps):
        mean_rate, mean_yield = (rates[step] - rates[step + 1]) / dt[step], (yields[step] - yields[step + 1]) / dt[step]
        for n in range(5 * size):
            flat_bands[step, n] = flat_still[n]
        for k in range(size):
            rate = mean_rate + offsets[k]
            bands[step, 2, k], profiles[step, DRIFT, k] = still[2, k] - (rate + spread), rate - mean_yield
    return slopes, bands, profiles
