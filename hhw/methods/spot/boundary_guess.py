"""Roughly where today's exercise boundary is, known before anything is solved, and the error that it brings."""

import math
from typing import NamedTuple

import numpy as np

from hhw._loops import Block, Loop, Vector
from hhw._types import Array
from hhw.contracts.claim import Claim
from hhw.contracts.events import Cash
from hhw.market.dynamics import Dynamics
from hhw.methods.readout import DELTA, PRICE, RHO, THETA, VEGA

_WITHIN_REACH = 2.5  # deviations of the log spot
_TOWARD_THE_BOUNDARY = np.linspace(0, 1.5, 4)  # likewise
# Errors that the differences between levels can miss. All were fitted to random Americans, at this level.
_FITTED_LEVEL = 4
_FROM_CELLS, _FROM_CELLS_IF_BLURRED = 0.3, 0.075  # of the time value within half a cell of the boundary
_FROM_SPLITTING = 0.003  # of the cost of waiting for one step
_LONGEST_SPLITTING = 2.0  # years: over longer lives the boundary hardly moves
_OF_DELTA, _OF_VEGA, _OF_RHO = 0.001, 0.004, 0.01  # of their own size


class BoundaryGuess(NamedTuple):
    log_spot: float
    log_strike: float
    cost_of_waiting: float  # a year, at the boundary
    curvature: float  # the time value beside the boundary, over the square of the distance in the log spot


NO_GUESS = BoundaryGuess(0.0, 0.0, 0.0, 0.0)


def guess_boundary(dynamics: Dynamics, claim: Claim) -> BoundaryGuess | None:
    """By Barone-Adesi and Whaley's (1987) approximation at mean rates and variance. None if waiting costs nothing."""
    early = claim.early_exercise
    return None if early is None else _guess(dynamics, claim.maturity, early.cash)


def likely_boundary(dynamics: Dynamics, maturity: float, payoff: Cash) -> float | None:
    """The spot that is guessed, if it is too far from today's for a mesh around that to resolve."""
    guess = _guess(dynamics, maturity, payoff)
    if guess is None or abs(guess.log_spot - math.log(dynamics.market.spot)) < _WITHIN_REACH * dynamics.deviation(
        maturity
    ):
        return None
    return math.exp(guess.log_spot)


def _guess(dynamics: Dynamics, maturity: float, payoff: Cash) -> BoundaryGuess | None:
    if payoff.jumps or not payoff.where.edges:
        return None
    [strike], is_put = payoff.where.edges, payoff.shares < 0
    rate, dividend_yield = -math.log(dynamics.bond(maturity)) / maturity, dynamics.yield_integral(maturity) / maturity
    earned, lost = (rate, dividend_yield) if is_put else (dividend_yield, rate)  # a call is a put with the two swapped
    variance = (dynamics.model.heston.v0 + dynamics.horizon(maturity).variance / maturity) / 2
    if dynamics.model.leverage is not None:  # on the way from the strike into the money
        way = math.log(strike) + (-1 if is_put else 1) * dynamics.deviation(maturity) * _TOWARD_THE_BOUNDARY
        variance *= float(np.mean(dynamics.mean_leverage(maturity, way) ** 2))
    if min(earned * maturity, variance * maturity) < 1e-8 or max(earned, abs(lost)) * maturity > 50:
        return None
    depth = _put_boundary(earned * maturity, lost * maturity, variance * maturity)
    spot = strike * math.exp(depth if is_put else -depth)
    cost = (strike if is_put else spot) * (earned - lost * math.exp(depth))
    return BoundaryGuess(math.log(spot), math.log(strike), float(cost), float(cost / variance)) if cost > 0 else None


@Loop
def _put_boundary(rate: float, dividend_yield: float, variance: float) -> float:
    """ln(boundary / strike), by bisection. The arguments are totals over the option's life."""
    deviation, slope = math.sqrt(variance), (rate - dividend_yield) / variance - 0.5
    power = -slope - math.sqrt(slope * slope + 2 * rate / variance / -math.expm1(-rate))
    low, high = -10.0, 0.0
    while high - low > deviation / 500:
        middle = (low + high) / 2
        spot, d1 = math.exp(middle), (middle + rate - dividend_yield) / deviation + deviation / 2
        shares = math.exp(-dividend_yield) * math.erfc(d1 / math.sqrt(2)) / 2
        european = math.exp(-rate) * math.erfc((d1 - deviation) / math.sqrt(2)) / 2 - spot * shares
        low, high = (middle, high) if 1 - spot > european - (1 - shares) * spot / power else (low, middle)
    return (low + high) / 2


def price_scatter(
    guess: BoundaryGuess, maturity: float, level: int, cell: float, steps: int, *, blurred: bool
) -> float:
    """The boundary falls anywhere in its `cell`, and splitting is of order 3/2, so neither error extrapolates."""
    from_cells = (_FROM_CELLS_IF_BLURRED if blurred else _FROM_CELLS) * guess.curvature * (cell / 2) ** 2
    step = min(maturity, _LONGEST_SPLITTING) / steps
    from_splitting = _FROM_SPLITTING * guess.cost_of_waiting * step * math.sqrt(_FITTED_LEVEL / level)
    return from_cells + from_splitting


@Loop
def scatter(
    reading: Block, spots: Vector, level: int, guess: BoundaryGuess, of_price: float, deviation: float
) -> Array:
    """[price or Greek, ...]. A derivative of the price feels the boundary's place in its cell at first order.

    The price's error fades with the distance from the span that the boundary sweeps on its way to the strike.
    """
    errors = np.zeros((THETA + 1, *reading.shape[1:]))
    low, high = min(guess.log_spot, guess.log_strike), max(guess.log_spot, guess.log_strike)
    for i, j, k in np.ndindex(reading.shape[1:]):
        for row, share in ((DELTA, _OF_DELTA), (VEGA, _OF_VEGA), (RHO, _OF_RHO)):
            errors[row, i, j, k] = share * (_FITTED_LEVEL / level) * abs(reading[row, i, j, k])
        if of_price != 0 and spots[i] > 0:
            distance = max(low - math.log(spots[i]), math.log(spots[i]) - high, 0.0) / deviation
            errors[PRICE, i, j, k] = of_price * math.exp(-distance * distance / 2)
    return errors
