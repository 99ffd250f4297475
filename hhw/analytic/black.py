"""Black's formula and its inverse, for a strike of 1 and no discounting. All arguments may be arrays."""

import math

import numpy as np
from scipy.special import ndtr

from hhw._types import Array

_LOG_ROOT_TWO_PI = math.log(2 * math.pi) / 2


def time_value(forward: Array, deviation: Array) -> Array:
    """The price of whichever of the call and the put is out of the money. `deviation` is volatility·√T."""
    return _value_and_vega(np.minimum(forward, 1), np.maximum(forward, 1), np.abs(np.log(forward)), deviation)[0]


def vega(forward: Array, deviation: Array) -> Array:
    """The price's derivative by `deviation`."""
    return _value_and_vega(np.minimum(forward, 1), np.maximum(forward, 1), np.abs(np.log(forward)), deviation)[1]


def _value_and_vega(low: Array, high: Array, distance: Array, deviation: Array) -> tuple[Array, Array]:
    """`low` and `high` are the forward and the strike in order, and `distance` is between their logarithms."""
    d1 = 0.5 * deviation - distance / deviation
    return low * ndtr(d1) - high * ndtr(d1 - deviation), low * np.exp(-0.5 * d1 * d1 - _LOG_ROOT_TWO_PI)


def implied_deviation(forward: Array, value: Array, guess: float | Array) -> Array:
    """The deviation that gives this time value, or NaN if there is none.

    Newton's method on the logarithm of the price, which is concave: from below the root it rises to it.
    """
    low, high, distance = np.minimum(forward, 1.0), np.maximum(forward, 1.0), np.abs(np.log(forward))
    possible = (value > 0) & (value < low)
    target = np.log(np.where(possible, value, 0.5 * low))
    deviation = np.minimum(np.maximum(guess, 0.125 * distance + 1e-12), 8.0)
    with np.errstate(all="ignore"):
        for _ in range(100):
            price, slope = _value_and_vega(low, high, distance, deviation)
            change = np.where(price > 1e-300, (target - np.log(price)) * price / (slope * deviation), 0.5)
            deviation = deviation * np.maximum(1.0 + change, 0.5)
            unsettled = np.abs(change) > 1e-6  # a step this small leaves about its square
            if not np.count_nonzero(unsettled):
                break
    return np.where(possible & ~unsettled, deviation, np.nan)
