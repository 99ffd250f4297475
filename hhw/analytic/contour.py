"""Where to integrate for the put of strike 1, and with what step: the trapezoid rule's plan.

The integral runs along the powers a + iu. By Poisson's summation formula, the rule with step 2π/L gives the value at
the log forward x plus its aliases: the values at x + kL, times exp(−a·k·L). Their time values have Chernoff bounds,
from a moment on each side of a. So L is known beforehand, and no second rule is needed to estimate the error. Moving a
from ½ towards the law's thinner tail damps the fatter one, and lengthens the step.
"""

import math
from typing import NamedTuple

from hhw._loops import helper
from hhw._types import Array
from hhw.analytic.characteristic import Law, log_moment, mean_variance

_LADDER = 0.85  # between the moments tried for a Chernoff bound, and between the lines tried
_SHORTEST_PERIOD = 0.1  # the aliases' intrinsic values add up to about 4/L, and bring their rounding
_LEAST_SHIFT = 1.5  # from ½, to stay clear of the poles at 0 and 1
_MOST_GROWTH = 3.5  # the log of the factor by which a shift may raise the integrand, and with it the rounding


class Contour(NamedTuple):
    line: float  # a
    period: float  # L
    lowest: float  # the log forwards between which the put has a time value
    highest: float
    scale: float  # the most that F^(a − ½) is, among the forwards that have one


class _Tail(NamedTuple):
    """Out of the money on one side, w/√F is negligible at `reach` in the log, and falls beyond it at `rate`."""

    reach: float
    rate: float


@helper
def contour(law: Law, logs: Array, negligible: float) -> Contour:
    """For these log forwards, the aliases on each side are at most `negligible` times √F."""
    calls, puts = _tail(law, negligible, 1.0), _tail(law, negligible, -1.0)
    low = high = 0.0
    for log in logs:
        if -calls.reach < log < puts.reach:
            low, high = min(low, float(log)), max(high, float(log))
    of_calls, of_puts = calls.rate * (calls.reach + high), puts.rate * (puts.reach - low)  # the logs to be damped away
    shift = (calls.rate * of_puts - puts.rate * of_calls) / (of_calls + of_puts)  # at which both call for one period
    while abs(shift) >= _LEAST_SHIFT and not _is_safe(law, 0.5 + shift, max(shift * low, shift * high)):
        shift *= _LADDER
    if abs(shift) < _LEAST_SHIFT:
        shift = 0.0
    period = max(of_calls / (calls.rate - shift), of_puts / (puts.rate + shift))
    period = max(period, _SHORTEST_PERIOD + max(high, -low))  # so that every alias lies beyond the strike
    return Contour(0.5 + shift, period, -calls.reach, puts.reach, math.exp(max(shift * low, shift * high)))


@helper
def _is_safe(law: Law, line: float, log_scale: float) -> bool:
    return law.kappa > law.rho * law.sigma * line and log_scale + _log_moment(law, line) < _MOST_GROWTH


@helper
def _tail(law: Law, negligible: float, side: float) -> _Tail:
    """Of a call (`side` 1) or a put (−1).

    At any rate from ½ up, w/√F is at most exp(−rate·distance) times the moment of order ½ + side·rate.
    """
    cost, variance = -math.log(negligible), mean_variance(law)
    best, rate = _Tail(2 * cost, 0.5), math.sqrt(2 * cost / (variance + 1e-10))  # from the best rate for a Gaussian
    while cost / rate < best.reach:
        reach = (_log_moment(law, 0.5 + side * rate) + cost) / rate
        if reach < best.reach:
            best = _Tail(reach, rate)
        rate *= _LADDER
    return best


@helper
def _log_moment(law: Law, power: float) -> float:
    return log_moment(law, power) + law.rate_variance / 2 * power * (power - 1)
