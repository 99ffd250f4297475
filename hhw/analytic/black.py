"""Black's formula and its inverse, for a strike of 1 and no discounting. All arguments may be arrays."""

import math

import numpy as np
from scipy.special import ndtr

from hhw._types import Array


def time_value(forward: Array, deviation: Array) -> Array:
    """The price of whichever of the call and the put is out of the money. `deviation` is volatility·√T."""
    distance = np.abs(np.log(forward)) / deviation
    return np.minimum(forward, 1) * ndtr(deviation / 2 - distance) - np.maximum(forward, 1) * ndtr(
        -deviation / 2 - distance
    )


def vega(forward: Array, deviation: Array) -> Array:
    """The price's derivative by `deviation`."""
    return np.exp(-((np.log(forward) / deviation - deviation / 2) ** 2) / 2) / math.sqrt(2 * math.pi)


def implied_deviation(forward: Array, value: Array, guess: float | Array) -> Array:
    """The deviation that gives this time value, or NaN if there is none.

    Newton's method on the logarithm of the price, which is concave: from below the root it rises to it.
    """
    possible = (value > 0) & (value < np.minimum(forward, 1))
    target = np.log(np.where(possible, value, np.minimum(forward, 1) / 2))
    deviation = np.minimum(np.maximum(guess, np.abs(np.log(forward)) / 8 + 1e-12), 8.0)
    with np.errstate(all="ignore"):
        for _ in range(100):
            price = time_value(forward, deviation)
            step = (target - np.log(price)) * price / vega(forward, deviation)
            step = np.where(price > 1e-300, np.maximum(step, -deviation / 2), deviation / 2)
            deviation = deviation + step
            if (np.abs(step) <= 1e-8 * deviation).all():
                break
    return np.where(possible & (np.abs(step) <= 1e-6 * deviation), deviation, np.nan)
