"""The terms of the PDE on fitted meshes, as stencils and profiles."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from hhw._types import Array
from hhw.market.dynamics import Dynamics
from hhw.pde import stencils

IDENTITY = np.array([[0.0], [0], [1], [0], [0]])


def variance_profiles(dynamics: Dynamics, variances: Array) -> Array:
    """The coefficients of s²·∂ss, s·∂sv, s·∂sr and ∂vr."""
    rho, of_variance, of_rate = dynamics.model.correlation, dynamics.model.heston.sigma, dynamics.rate_volatility
    with_rate = of_rate * np.sqrt(variances)
    return np.array(
        [
            variances / 2,
            rho.spot_variance * of_variance * variances,
            rho.spot_rate * with_rate,
            rho.variance_rate * of_variance * with_rate,
        ]
    )


def spot_stencils(nodes: Array, *, held: tuple[bool, bool] = (False, False), upwind: bool = False) -> Array:
    """s²·∂ss, s·∂s for a rising and a falling drift, and s·∂s for the mixed terms.

    They are exact for functions linear in s, which is what the solution is taken to be at an end that isn't held.
    `upwind` biases the drift. That is needed where it outweighs the diffusion, as it does near v = 0 in the layer at
    a barrier or an exercise boundary.
    """
    first, second = stencils.central(nodes)
    drift = first.copy()
    if not held[0]:
        drift[2, 0], drift[3, 0] = -1 / (nodes[1] - nodes[0]), 1 / (nodes[1] - nodes[0])
    if not held[1]:
        drift[1, -1], drift[2, -1] = -1 / (nodes[-1] - nodes[-2]), 1 / (nodes[-1] - nodes[-2])
    table = np.array([second * nodes, drift, drift, np.zeros_like(first)])
    # The plain chord keeps the mixed terms below the diffusion on any mesh; a parabola doesn't where spacing jumps.
    table[3, 3, 1:-1] = 1 / (nodes[2:] - nodes[:-2])
    table[3, 1] = -table[3, 3]
    if upwind:
        table[1, :, 1:-2] += (stencils.forward(nodes) - first)[:, 1:-2] / 3
        table[2, :, 2:-1] += (stencils.backward(nodes) - first)[:, 2:-1] / 3
    return table * nodes


@dataclass(frozen=True)
class VarianceStencils:
    """Five-point stencils on a mesh in √v. Its ends have no diffusion, and only a drift that points inward."""

    volatilities: Array
    slope: Array  # ∂v, for the mixed terms
    drift: Array  # ∂v, one-sided at the ends
    diffusion: Array  # v·∂vv
    smoothing: Array  # upwinding, where the drift outweighs the diffusion

    @classmethod
    def on(cls, volatilities: Array, dynamics: Dynamics) -> Self:
        """The upwinding belongs to the mesh: it stays as it is when a parameter is bumped."""
        heston = dynamics.model.heston
        drift, curvature = stencils.five_point(volatilities, even=True)
        slope, diffusion = drift.copy(), (curvature - 2 * drift) / 4
        slope[:, [0, -1]] = diffusion[:, [0, -1]] = 0
        inner = volatilities[1:-1]
        speed = np.abs(heston.kappa * (heston.theta - inner**2)) / (2 * inner)
        transport = (speed * (volatilities[2:] - volatilities[:-2]) / 4) ** 2
        smoothing = stencils.dissipation(volatilities)
        smoothing[:, 1:-1] *= speed * transport / (transport + (heston.sigma**2 / 8) ** 2 + 1e-300)
        return cls(volatilities, slope, drift, diffusion, smoothing)

    def bands(self, dynamics: Dynamics, tilts: Array) -> Array:
        """A2 for each step, with the drift lowered by that step's tilt times √v."""
        heston, roots = dynamics.model.heston, self.volatilities
        drift = heston.kappa * (heston.theta - roots**2) - tilts[:, None] * roots
        drift[:, 0], drift[:, -1] = np.maximum(drift[:, 0], 0), np.minimum(drift[:, -1], 0)
        return heston.sigma**2 / 2 * self.diffusion + self.smoothing + drift[:, None] * self.drift


def rate_stencils(dynamics: Dynamics, offsets: Array) -> tuple[Array, Array]:
    """∂r for the mixed terms, and A3 without its discounting. The ends keep only their inward drift."""
    slope, curvature = stencils.five_point(offsets)
    drift = -dynamics.reversion * offsets * slope
    slope[:, [0, -1]] = curvature[:, [0, -1]] = 0
    return slope, dynamics.rate_volatility**2 / 2 * curvature + drift
