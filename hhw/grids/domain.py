"""How far each factor can travel. The mesh ends where the chance of getting there is below `tail`."""

import math

import numpy as np

from hhw._loops import Loop, helper
from hhw.analytic.characteristic import Law, log_moment
from hhw.market.dynamics import Coefficients, Dynamics
from hhw.market.horizon import NARROWEST, Horizon
from hhw.market.mean_rate import decayed

# With a total variance well above 1, most paths reach the mesh's low end, and its error is no longer a small share of
# the tail. This much is then added to −ln(tail).
_DEEPER_IF_REACHED = math.log(200)
_LEVERAGE_PASSES = 3  # between a side's reach and its leverage
_ON_THE_WAY = np.linspace(0, 1, 33)  # shares of that reach
_LEAST_LEVERAGE = 1e-3


@helper
def _deviations(tail: float) -> float:
    return math.sqrt(-2 * math.log(tail))


@Loop
def volatility_range(
    model: Coefficients, horizon: Horizon, lowest: float, highest: float, tail: float
) -> tuple[float, float, float]:
    """Bounds on √v, from the lowest and highest starting variance; and its typical size.

    √v has Gaussian tails whether or not Feller's condition holds. Discounting tilts its drift by way of ρ23.
    """
    kept = math.exp(-model.kappa * horizon.time)
    least = math.sqrt(min(lowest, lowest * kept + model.theta * (1 - kept)))
    most = math.sqrt(max(highest, highest * kept + model.theta * (1 - kept)))
    tilt = -model.variance_rate * model.sigma * model.rate_sigma
    tilt *= horizon.duration * decayed(model.kappa / 2, horizon.time) / 2
    reach = (_deviations(tail) - 0.5) * horizon.variance_spread / 2
    high = max(most + reach + max(tilt, 0.0), 1.25 * most, 1e-3)
    low = min(least - 1.5 * reach + min(tilt, 0.0), 0.75 * least)
    return (low if low > high / 8 else 0.0), high, max(horizon.volatility, high / 100)


@Loop
def rate_range(model: Coefficients, horizon: Horizon, tail: float) -> tuple[float, float, float]:
    """Bounds on the short rate's distance from its mean path, and that distance's standard deviation.

    Discounting gives weight to low rates, and a payoff that grows with the spot to the side that ρ13 favours.
    """
    deviation, of_bond = max(horizon.rate_spread, 1e-3 / max(1.0, horizon.time)), model.rate_sigma * horizon.duration
    tilt = model.spot_rate * of_bond * horizon.volatility * horizon.leverage
    reach = (_deviations(tail) - 0.2) * deviation
    return -reach + min(-of_bond * of_bond / 2, tilt), reach + max(tilt, 0.0), deviation


@Loop
def log_spot_range(
    model: Coefficients, horizon: Horizon, variance: float, tail: float, leverage: float
) -> tuple[float, float]:
    """How far below and above its forward the log spot must be followed, from a starting `variance`.

    These are Chernoff bounds from Heston's moments, so they widen with fat tails. Where the moments explode, the
    martingale property still gives −ln(tail). The short rate's Gaussian share is added in full. A constant
    `leverage` leaves a Heston model, with its variance scaled.
    """
    time, of_rate, scale = horizon.time, horizon.rate_variance, leverage * leverage
    heston = scale * variance, model.kappa, scale * model.theta, leverage * model.sigma, model.spot_variance
    memory = decayed(model.kappa, time)
    mean = max(scale * (variance * memory + model.theta * max(time - memory, 0.0)), NARROWEST * NARROWEST)
    cost = min(max(mean - 1, 0.0), _DEEPER_IF_REACHED) - math.log(tail)
    gaussian = _deviations(tail) * math.sqrt(of_rate) + of_rate / 2
    below, above = _chernoff_bounds(Law(*heston, time, of_rate), cost, mean)
    most = cost + math.sqrt(of_rate)
    return min(below + gaussian, most), min(above + gaussian, most)


def levered_spot_range(
    dynamics: Dynamics, maturity: float, variance: float, tail: float, starts: tuple[float, float]
) -> tuple[float, float]:
    """As `log_spot_range`, under the model's leverage, from the lowest and the highest starting spot.

    The spot covers ∫dx/L as it would cover x without leverage. So each side takes the harmonic mean of L on its way.
    That counts as no less than L is near today's spot, since a drift can carry the spot through a calm stretch.
    """
    model, horizon = dynamics.coefficients, dynamics.horizon(maturity)
    if dynamics.model.leverage is None:
        return log_spot_range(model, horizon, variance, tail, 1.0)
    least, reaches = max(horizon.leverage, _LEAST_LEVERAGE), []
    growth = math.log(dynamics.forward(maturity) / dynamics.market.spot)
    for side, sign in enumerate((-1, 1)):
        reach = log_spot_range(model, horizon, variance, tail, least)[side]
        for _ in range(_LEVERAGE_PASSES):
            way = math.log(starts[side]) + sign * (reach + max(sign * growth, 0)) * _ON_THE_WAY
            leverage = float(1 / np.mean(1 / np.maximum(dynamics.mean_leverage(maturity, way), least)))
            reach = max(reach, log_spot_range(model, horizon, variance, tail, leverage)[side])
        reaches.append(reach)
    return reaches[0], reaches[1]


@helper
def _chernoff_bounds(law: Law, cost: float, variance: float) -> tuple[float, float]:
    below = above = cost
    power = math.sqrt(2 * cost / variance)
    while cost / (power + 1) < max(below, above) and power > 0.05:
        below = min(below, (log_moment(law, -power) + cost) / (power + 1))
        above = min(above, (log_moment(law, power + 1) + cost) / (power + 1))
        power *= 0.7
    return below, above
