"""How far each factor can travel. The mesh ends where the chance of getting there is below `tail`."""

import math
from collections.abc import Sequence

import numpy as np

from hhw._loops import Loop
from hhw._types import Array
from hhw.analytic.characteristic import Law, log_moment
from hhw.grids.meshes import SinhAxis
from hhw.market.dynamics import Dynamics, decayed

_NARROWEST = 1e-5  # in the log spot: a model with no randomness at all still needs a mesh
# With a total variance well above 1, most paths reach the mesh's low end, and its error is no longer a small share of
# the tail. This much is then added to −ln(tail).
_DEEPER_IF_REACHED = math.log(200)
_LEVERAGE_PASSES = 3  # between a side's reach and its leverage
_ON_THE_WAY = np.linspace(0, 1, 33)  # shares of that reach
_LEAST_LEVERAGE = 1e-3


def _deviations(tail: float) -> float:
    return math.sqrt(-2 * math.log(tail))


def volatility_range(
    dynamics: Dynamics, maturity: float, starts: tuple[float, float], tail: float
) -> tuple[float, float]:
    """Bounds on √v, from the lowest and highest starting variance.

    √v has Gaussian tails whether or not Feller's condition holds. Discounting tilts its drift by way of ρ23.
    """
    heston = dynamics.model.heston
    memory = math.exp(-heston.kappa * maturity)
    means = [math.sqrt(v * kept + heston.theta * (1 - kept)) for v in starts for kept in (1, memory)]
    spread = heston.sigma * math.sqrt(decayed(heston.kappa, maturity)) / 2
    tilt = -dynamics.model.correlation.variance_rate * heston.sigma * dynamics.rate_volatility
    tilt *= float(dynamics.duration(maturity) * decayed(heston.kappa / 2, maturity)) / 2
    reach = (_deviations(tail) - 0.5) * spread
    high = max(max(means) + reach + max(tilt, 0), 1.25 * max(means), 1e-3)
    low = min(min(means) - 1.5 * reach + min(tilt, 0), 0.75 * min(means))
    return (low if low > high / 8 else 0.0), high


def volatility_axis(dynamics: Dynamics, maturity: float, variances: Sequence[float] | Array, tail: float) -> SinhAxis:
    low, high = volatility_range(dynamics, maturity, (float(min(variances)), float(max(variances))), tail)
    typical = math.sqrt(dynamics.integrated_variance(maturity) / maturity)
    return SinhAxis(low, high, max(typical, high / 100))


def rate_range(dynamics: Dynamics, maturity: float, tail: float) -> tuple[float, float, float]:
    """Bounds on the short rate's distance from its mean path, and that distance's standard deviation.

    Discounting gives weight to low rates, and a payoff that grows with the spot to the side that ρ13 favours.
    """
    sigma, duration = dynamics.rate_volatility, float(dynamics.duration(maturity))
    deviation = max(sigma * math.sqrt(decayed(2 * dynamics.reversion, maturity)), 1e-3 / max(1.0, maturity))
    volatility = math.sqrt(dynamics.integrated_variance(maturity) / maturity) * dynamics.typical_leverage(maturity)
    tilt = dynamics.model.correlation.spot_rate * sigma * volatility * duration
    reach = (_deviations(tail) - 0.2) * deviation
    return -reach + min(-((sigma * duration) ** 2) / 2, tilt), reach + max(tilt, 0), deviation


def log_spot_range(
    dynamics: Dynamics, maturity: float, variance: float, tail: float, leverage: float = 1.0
) -> tuple[float, float]:
    """How far below and above its forward the log spot must be followed, from a starting `variance`.

    These are Chernoff bounds from Heston's moments, so they widen with fat tails. Where the moments explode, the
    martingale property still gives −ln(tail). The short rate's Gaussian share is added in full. A constant
    `leverage` leaves a Heston model, with its variance scaled.
    """
    law, scale = Law.of(dynamics, maturity), leverage * leverage
    law = law._replace(v0=scale * variance, theta=scale * law.theta, sigma=leverage * law.sigma)
    mean = max(scale * float(dynamics.integrated_variance(maturity, variance)), _NARROWEST**2)
    cost = min(max(mean - 1, 0.0), _DEEPER_IF_REACHED) - math.log(tail)
    gaussian = _deviations(tail) * math.sqrt(law.rate_variance) + law.rate_variance / 2
    below, above = _chernoff_bounds(law, cost, mean)
    most = cost + math.sqrt(law.rate_variance)
    return min(below + gaussian, most), min(above + gaussian, most)


def levered_spot_range(
    dynamics: Dynamics, maturity: float, variance: float, tail: float, starts: tuple[float, float]
) -> tuple[float, float]:
    """As `log_spot_range`, under the model's leverage, from the lowest and the highest starting spot.

    The spot covers ∫dx/L as it would cover x without leverage. So each side takes the harmonic mean of L on its way.
    That counts as no less than L is near today's spot, since a drift can carry the spot through a calm stretch.
    """
    if dynamics.model.leverage is None:
        return log_spot_range(dynamics, maturity, variance, tail)
    least, reaches = max(dynamics.typical_leverage(maturity), _LEAST_LEVERAGE), []
    growth = math.log(dynamics.forward(maturity) / dynamics.market.spot)
    for side, sign in enumerate((-1, 1)):
        reach = log_spot_range(dynamics, maturity, variance, tail, least)[side]
        for _ in range(_LEVERAGE_PASSES):
            way = math.log(starts[side]) + sign * (reach + max(sign * growth, 0)) * _ON_THE_WAY
            leverage = float(1 / np.mean(1 / np.maximum(dynamics.mean_leverage(maturity, way), least)))
            reach = max(reach, log_spot_range(dynamics, maturity, variance, tail, leverage)[side])
        reaches.append(reach)
    return reaches[0], reaches[1]


@Loop
def _chernoff_bounds(law: Law, cost: float, variance: float) -> tuple[float, float]:
    below = above = cost
    power = math.sqrt(2 * cost / variance)
    while cost / (power + 1) < max(below, above) and power > 0.05:
        below = min(below, (log_moment(law, -power) + cost) / (power + 1))
        above = min(above, (log_moment(law, power + 1) + cost) / (power + 1))
        power *= 0.7
    return below, above


def core_width(dynamics: Dynamics, maturity: float) -> float:
    """The width of the log spot's central peak: far less than its deviation if the variance can stick at 0."""
    heston = dynamics.model.heston
    mean = float(dynamics.integrated_variance(maturity))
    supply = (heston.v0 + heston.kappa * heston.theta * maturity) ** 2
    typical = mean * max(supply / (supply + heston.sigma**2 * mean + 1e-300), 0.01)
    typical *= dynamics.typical_leverage(maturity) ** 2
    return max(math.sqrt(typical + dynamics.rate_variance(maturity)), _NARROWEST)
