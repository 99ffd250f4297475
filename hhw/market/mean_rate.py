"""The short rate's mean path and the spread around it, as loops can evaluate them."""

import math
from typing import NamedTuple

import numpy as np

from hhw._loops import Loop, Table, Vector, helper
from hhw._types import Array

NO_CURVE = np.zeros((0, 5))
_SERIES = 0.01  # a·t below which ∫B² is summed as a series


class MeanRate(NamedTuple):
    """It is fitted to a curve, or else it reverts from `start` to the level c1 − c2·exp(−c3·t)."""

    reversion: float
    volatility: float
    curve: Table  # its `pieces`, or NO_CURVE
    start: float = 0.0
    c1: float = 0.0
    c2: float = 0.0
    c3: float = 0.0


@Loop
def decayed(speed: float, time: float) -> float:
    """∫₀ᵗ exp(−speed·u) du, which is t at speed 0."""
    return -math.expm1(-speed * time) / speed if abs(speed) > 1e-100 else time * 1.0


@Loop
def rate_variance(a: float, sigma: float, time: float) -> float:
    """Of ∫₀ᵗ r du, which is σ²∫₀ᵗ B² du. The formula's terms cancel where a·t is small."""
    z = a * time
    if z < _SERIES:
        return sigma * sigma * time * time * time * (1 / 3 - z * (1 / 4 - z * (7 / 60 - z * (1 / 24 - z * 31 / 2520))))
    duration = -math.expm1(-z) / a
    return sigma * sigma * ((time - duration * (1 + a / 2 * duration)) / (a * a))


@Loop
def rate_variances(a: float, sigma: float, times: Vector) -> Array:
    variances = np.empty(len(times))
    for n in range(len(times)):
        variances[n] = rate_variance(a, sigma, times[n])
    return variances


@helper
def log_discount(pieces: Array, time: float) -> float:
    """Of a curve, from its `pieces`."""
    piece, last = 0, len(pieces) - 1
    while piece < last:
        middle = (piece + last + 1) // 2
        piece, last = (middle, last) if pieces[middle, 0] <= time else (piece, middle - 1)
    x = time - pieces[piece, 0]
    return float(pieces[piece, 1] + x * (pieces[piece, 2] + x * (pieces[piece, 3] + x * pieces[piece, 4])))


@Loop
def rate_integral(rate: MeanRate, time: float) -> float:
    """Of the mean path from today. On a curve it comes from discount factors, so the curve is never differentiated."""
    a = rate.reversion
    if len(rate.curve):
        return rate_variance(a, rate.volatility, time) / 2 - log_discount(rate.curve, time)
    duration, overlap = decayed(a, time), math.exp(-min(a, rate.c3) * time) * decayed(abs(a - rate.c3), time)
    return rate.start * duration + rate.c1 * (time - duration) - rate.c2 * (decayed(rate.c3, time) - overlap)


@Loop
def rate_integrals(rate: MeanRate, times: Vector) -> Array:
    integrals = np.empty(len(times))
    for n in range(len(times)):
        integrals[n] = rate_integral(rate, times[n])
    return integrals


@Loop
def log_growths(rate: MeanRate, yields: Table, times: Vector) -> Array:
    """Of the forward over the spot, given the `pieces` of the yield's curve and no other dividends."""
    growths = rate_integrals(rate, times)
    for n in range(len(times)):
        growths[n] += log_discount(yields, times[n]) - rate_variance(rate.reversion, rate.volatility, times[n]) / 2
    return growths
