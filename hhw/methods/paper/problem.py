"""The discretisation of Haentjens and in 't Hout, for calls and up-and-out calls."""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from hhw._types import Array
from hhw.contracts.claim import Claim
from hhw.grids import stencils
from hhw.grids.operators import variance_profiles
from hhw.market.dynamics import Dynamics
from hhw.solver.cells import Cells
from hhw.solver.problem import Layer, Problem, no_events
from hhw.solver.program import Outline, timeline
from hhw.solver.schemes import Scheme

S_MAX_IN_STRIKES, V_MAX, R_MAX = 14.0, 10.0, 1.0
_IDENTITY = np.array([[0.0], [0], [1], [0], [0]])


class PaperCall(NamedTuple):
    """The paper's two contracts: a call, and one that ends as soon as the spot rises to `knock_out`."""

    strike: float
    maturity: float
    knock_out: float | None = None

    @classmethod
    def of(cls, claim: Claim) -> "PaperCall":
        """From a claim that is known to be one of them."""
        return cls(claim.kinks[0], claim.maturity, claim.absorption.survive.high if claim.absorption else None)


@dataclass(frozen=True)
class ReferenceMesh:
    spots: Array
    variances: Array
    rates: Array
    upwind_from: float  # above this variance its drift is differenced backward


def reference_mesh(dynamics: Dynamics, option: PaperCall, cells: Cells, *, uniform: bool = False) -> ReferenceMesh:
    strike, level, theta = option.strike, dynamics.mean_level.c1, dynamics.model.heston.theta
    top = option.knock_out or S_MAX_IN_STRIKES * strike
    if uniform:
        ends = ((0, top), (0, V_MAX), (-R_MAX, R_MAX))
        spots, variances, rates = (np.linspace(*end, count + 1) for end, count in zip(ends, cells[:3], strict=True))
        return ReferenceMesh(spots, variances, rates, theta)
    d1, d2, d3 = strike / 20, V_MAX / 500, R_MAX / 400
    left = max(1 / 2, math.exp(-option.maturity / 4)) * strike
    inner = (strike - left) / d1
    xi = np.linspace(math.asinh(-left / d1), inner + math.asinh((top - strike) / d1), cells.spot + 1)
    even = np.clip(xi, 0, inner)
    spots = left + d1 * (even + np.sinh(xi - even))
    variances = d2 * np.sinh(np.linspace(0, math.asinh(V_MAX / d2), cells.variance + 1))
    zeta = np.linspace(math.asinh((-R_MAX - level) / d3), math.asinh((R_MAX - level) / d3), cells.rate + 1)
    spots[0], spots[-1] = 0, top
    return ReferenceMesh(spots, variances, level + d3 * np.sinh(zeta), theta)


def reference_problem(
    dynamics: Dynamics, option: PaperCall, mesh: ReferenceMesh, steps: int, scheme: Scheme
) -> Problem:
    """A call's state has one more s node than the mesh. It holds 1, which makes the paper's g part of A.

    A call is solved without its yield and proportional dividends: read it at the spot times their carry.
    """
    line = timeline(Outline(scheme, pointwise_rate=True), (steps,), np.linspace(0, option.maturity, steps + 1))
    s, v, r = mesh.spots, mesh.variances, mesh.rates
    initial, v_free = np.maximum(s - option.strike, 0), np.ones(len(v))
    if option.knock_out:
        s_stencils, s_free, initial[-1] = _barrier_stencils(s), np.r_[0, np.ones(len(s) - 2), 0], 0
        yields = -np.diff(dynamics.yield_integral(option.maturity - line.times)) / np.diff(line.times)
    else:
        s_stencils, s_free, initial = _call_stencils(s), np.r_[0, np.ones(len(s) - 1), 0], np.r_[initial, 1]
        yields, v_free[-1] = np.zeros(len(line.times) - 1), 0

    heston, level = dynamics.model.heston, dynamics.mean_level
    v_slope, v_curvature = _with_flat_ends(v)
    v_drift = np.where((v > mesh.upwind_from) & (np.arange(len(v)) > 1), stencils.backward(v), v_slope)
    v_drift[:, 0], v_drift[:, -1] = stencils.forward(v)[:, 0], 0
    v_bands = v_free * (heston.sigma**2 / 2 * v * v_curvature + heston.kappa * (heston.theta - v) * v_drift)

    r_slope, r_curvature = _with_flat_ends(r)
    levels = level.c1 - level.c2 * np.exp(-level.c3 * (option.maturity - line.times))
    r_bands = dynamics.rate_volatility**2 / 2 * r_curvature - r / 3 * _IDENTITY
    layer = Layer(
        initial=initial,
        initial_top=initial if option.knock_out else np.r_[s, 1],
        dt=np.diff(line.times),
        s_stencils=s_stencils[None],
        s_free=s_free[None],
        s_flows=np.zeros((1, 2, len(initial))),
        v_free=v_free,
        v_slope=v_slope,
        v_bands=v_bands[None],
        v_profiles=variance_profiles(dynamics.coefficients, np.sqrt(v)),
        r_slope=r_slope,
        r_bands=r_bands + dynamics.reversion * (levels[:, None, None] - r) * r_slope,
        r_profiles=np.array([[r - step_yield, -r / 3] for step_yield in yields]),
        **no_events(len(initial), len(r)),
    )
    return Problem([layer], line.program)


def _with_flat_ends(nodes: Array) -> tuple[Array, Array]:
    """Central derivatives, with slope 0 at both ends through a virtual node beyond."""
    first, second = stencils.central(nodes)
    second[2:4, 0] = np.array([-2, 2]) / (nodes[1] - nodes[0]) ** 2
    second[1:3, -1] = np.array([2, -2]) / (nodes[-1] - nodes[-2]) ** 2
    return first, second


def _call_stencils(s: Array) -> Array:
    """Held at s = 0; slope 1 at the top, from the extra node."""
    first, second = (np.pad(stencil, ((0, 0), (0, 1))) for stencil in _with_flat_ends(s))
    drift = first.copy()
    drift[3, -2], second[3, -2] = 1, 2 / (s[-1] - s[-2])
    s = np.r_[s, 0]
    return np.array([s**2 * second, s * drift, s * drift, s * first])


def _barrier_stencils(s: Array) -> Array:
    """Held at both ends. The drift is differenced upwind, and centrally where that would leave the mesh."""
    first, second = stencils.central(s)
    up, down = stencils.forward(s), stencils.backward(s)
    up[:, -2:], down[:, :2], down[:, -1] = first[:, -2:], first[:, :2], 0
    return np.array([s**2 * second, s * up, s * down, s * first])
