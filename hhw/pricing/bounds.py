"""No-arbitrage bounds on prices, and the implied volatility of those that have one."""

import math

import numpy as np

from hhw._loops import Loop, Vector
from hhw._types import Array
from hhw.analytic import black
from hhw.contracts.moments import dividends_until, today
from hhw.methods.method import Method
from hhw.methods.readout import PRICE, Points
from hhw.methods.settlement import Settlement
from hhw.pricing.resolved import ResolvedRequest


def bounds(resolved: ResolvedRequest, method: Method, points: Points) -> tuple[Array, Array]:
    """The least and the most that the contracts can be worth at the points."""
    claim, dynamics = resolved.claim, resolved.dynamics
    if resolved.matures_today:
        return np.zeros(1), np.full(1, np.inf)
    if resolved.europeans is not None and not resolved.depends_on_path:
        return resolved.europeans.bounds(dynamics, points)
    if (low := method.known_floor(points)) is None:
        low = Settlement(claim, today(claim, dynamics.market), dynamics, points).alone()[PRICE]
    horizon, (fixed, shares, _) = resolved.horizon, claim.most
    if (europeans := resolved.europeans) is not None:  # several may share a pass
        fixed, shares = np.maximum([europeans.intercepts, europeans.slopes], 0)[:, points.which, None, None]
    in_bonds, in_shares, in_cash = fixed * dynamics.bond(horizon.time), shares * dynamics.carry(horizon.time), 0.0
    if not claim.paid_at_maturity:  # the holder or the spot picks the time, so this bound is generous
        growth = min(horizon.rate_variance, 50) + abs(dynamics.yield_integral(horizon.time))
        room = 10 * math.exp(growth + abs(claim.credit_spread) * horizon.time)
        in_bonds, in_shares, in_cash = room * in_bonds, room * (in_shares + shares), room * resolved.payoff_size
    return low, in_bonds * np.exp(-horizon.duration * points.shifts) + in_shares * points.spots[:, None, None] + in_cash


def implied_volatilities(resolved: ResolvedRequest, prices: Array, errors: Array | None) -> list[float | None]:
    """None unless the option is a European vanilla whose time value stands clear of the price's error."""
    dynamics, europeans, maturity = resolved.dynamics, resolved.europeans, resolved.claim.maturity
    if europeans is None or europeans.kind != "vanilla" or resolved.matures_today:
        return [None] * len(prices)
    paid = sum(one.amount / dynamics.forward(max(one.time, 0)) for one in dividends_until(maturity, dynamics.market))
    if paid >= 1:
        return [None] * len(prices)
    errors = np.zeros(len(prices)) if errors is None else errors
    law = dynamics.forward(maturity) * (1 - paid), dynamics.bond(maturity), dynamics.deviation(maturity)
    found = _deviations(europeans.strikes, europeans.slopes, prices, errors, *law)
    return [None if math.isnan(deviation) else deviation / math.sqrt(maturity) for deviation in found.tolist()]


@Loop
def _deviations(
    strikes: Vector, signs: Vector, prices: Vector, errors: Vector, forward: float, bond: float, guess: float
) -> Array:
    found = np.empty(len(strikes))
    for n in range(len(found)):
        scale = bond * strikes[n]
        found[n] = black.clear_deviation(forward / strikes[n], signs[n], prices[n] / scale, errors[n] / scale, guess)
    return found
