"""Black's formula and its inverse, for a strike of 1 and no discounting."""

import math

import numpy as np

from hhw._loops import Loop, Vector, helper
from hhw._types import Array

_LOG_ROOT_TWO_PI = math.log(2 * math.pi) / 2
_ROOT_HALF = math.sqrt(0.5)
_ROUNDING = 1e-13  # of a price, over the greater of the forward and the strike


def normal_cdf(x: Array) -> Array:
    from scipy.special import ndtr  # slow to import, and only calibration needs it

    return ndtr(x)


def time_value(forward: Array, deviation: Array) -> Array:
    """The price of whichever of the call and the put is out of the money. `deviation` is volatility·√T."""
    return _value_and_vega(np.minimum(forward, 1), np.maximum(forward, 1), np.abs(np.log(forward)), deviation)[0]


def vega(forward: Array, deviation: Array) -> Array:
    """The price's derivative by `deviation`."""
    return _value_and_vega(np.minimum(forward, 1), np.maximum(forward, 1), np.abs(np.log(forward)), deviation)[1]


def put_delta(forward: Array, deviation: Array) -> Array:
    """The put's derivative by `forward`."""
    return -normal_cdf(-np.log(forward) / deviation - 0.5 * deviation)


def _value_and_vega(low: Array, high: Array, distance: Array, deviation: Array) -> tuple[Array, Array]:
    """`low` and `high` are the forward and the strike in order, and `distance` is between their logarithms."""
    d1 = 0.5 * deviation - distance / deviation
    return low * normal_cdf(d1) - high * normal_cdf(d1 - deviation), low * np.exp(-0.5 * d1 * d1 - _LOG_ROOT_TWO_PI)


def implied_deviation(forward: Array, value: Array, guess: float | Array) -> Array:
    """The deviation that gives each time value, or NaN if there is none."""
    together = np.empty((3, *np.broadcast(forward, value, guess).shape))
    together[0], together[1], together[2] = forward, value, guess
    return deviations(*together.reshape(3, -1)).reshape(together.shape[1:])


@Loop
def deviations(forwards: Vector, values: Vector, guesses: Vector) -> Array:
    found = np.empty(len(forwards))
    for n in range(len(found)):
        found[n] = _deviation(float(forwards[n]), float(values[n]), float(guesses[n]))
    return found


@helper
def clear_deviation(forward: float, sign: float, price: float, error: float, guess: float) -> float:
    """Of a call (`sign` 1) or a put (−1); NaN unless its time value stands clear of the price's error."""
    value, noise = price - max(sign * (forward - 1), 0.0), _ROUNDING * max(forward, 1.0) + error
    return _deviation(forward, value, guess) if noise < value < min(forward, 1.0) - noise else math.nan


@helper
def _deviation(forward: float, value: float, guess: float) -> float:
    """Newton's method on the logarithm of the price, which is concave: from below the root it rises to it.

    Near the root, Halley's correction makes the convergence cubic.
    """
    if not (0 < value < forward < math.inf and value < 1):
        return math.nan
    low, high, distance = min(forward, 1.0), max(forward, 1.0), abs(math.log(forward))
    deviation = min(guess if guess > 0.125 * distance + 1e-12 else 0.125 * distance + 1e-12, 8.0)
    for _ in range(100):
        d1 = 0.5 * deviation - distance / deviation
        d2 = d1 - deviation
        price = (low * math.erfc(-_ROOT_HALF * d1) - high * math.erfc(-_ROOT_HALF * d2)) / 2
        change = 0.5  # relative
        if price > 1e-300:
            elasticity = deviation * low * math.exp(-0.5 * d1 * d1 - _LOG_ROOT_TWO_PI) / price
            if not elasticity > 0:
                return math.nan
            change = math.log(value / price) / elasticity
            bend = change * (d1 * d2 - elasticity) / 2
            if abs(bend) < 0.5:
                change /= 1 + bend
        deviation *= max(1 + change, 0.5)
        if abs(change) < 1e-5:  # a step this small leaves about its cube
            return deviation
    return math.nan
