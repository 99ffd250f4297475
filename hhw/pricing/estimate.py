"""An extrapolated price and its error, from the last grids. docs/accuracy.md gives the method and its record."""

import math
from collections.abc import Sequence

import numpy as np

from hhw._loops import Block, Loop, Table, Tables, Vector, helper
from hhw._types import Array
from hhw.methods.readout import BY_VARIANCE, DELTA, GAMMA, PRICE, RHO, THETA, VANNA, VEGA, VOLGA

JUMPING = GAMMA, VOLGA, THETA  # across an exercise boundary
# Between levels that are closer than this, the error is so many times more changes, at any order from 1 to 2.
_SHORT_STEP, _AFTER_A_SHORT_STEP = 1.3, 1.4
_LOWEST_TRUSTED_ORDER = 1.5
_SETTLING = 3  # by which the change falls from one level to the next at order 3
_NEXT_TO_NONE, _MOST_OF_THE_WAY = 0.05, 0.8  # of the probe's time value, and of its distance


@Loop
def extrapolate(coarse: Block, fine: Block, gain: float, smooth: bool) -> Array:
    """Between two levels' readings. Unless they are `smooth`, it leaves out what it would overshoot at a jump."""
    result = np.empty(fine.shape)
    for i, j, k in np.ndindex(fine.shape[1:]):
        is_exercised = fine[GAMMA, i, j, k] == 0 and fine[BY_VARIANCE, i, j, k] == 0
        for row in range(len(fine)):
            value, is_plain = fine[row, i, j, k], not smooth and (is_exercised or row in JUMPING)
            result[row, i, j, k] = value if is_plain else value + gain * (value - coarse[row, i, j, k])
    return result


@Loop
def errors_today(
    levels: Vector, readings: Block, by_volatility: float, by_rate: float, rough: bool, smooth: bool
) -> tuple[Array, float]:
    """[price or Greek, contract] from `readings[level, row, probe, contract]`; and the first price's order, or 0.

    A price has four more probes, which its vega and rho move these distances to either side.
    """
    count, _, probes, contracts = readings.shape
    errors, prices, order = np.empty((THETA + 1, contracts)), np.empty((count, probes + 4)), 0.0
    slowest = _ratio(levels, _LOWEST_TRUSTED_ORDER) if count > 2 else 0.0
    for n in range(contracts):
        for level in range(count):
            for probe in range(probes):
                prices[level, probe] = readings[level, PRICE, probe, n]
            for probe, (row, distance) in enumerate(((VEGA, by_volatility), (RHO, by_rate))):
                price, change = readings[level, PRICE, 0, n], readings[level, row, 0, n] * distance
                prices[level, probes + probe], prices[level, probes + 2 + probe] = price - change, price + change
        if n == 0 and count > 2:
            order = _order(levels, prices)
        for row in range(THETA + 1):
            values = prices[:, :] if row == PRICE else readings[:, row, :, n]
            is_plain = not smooth and row in JUMPING and count > 2
            errors[row, n] = _plain_estimate(values) if is_plain else _estimate(levels, values, slowest, rough)
    return errors, order


def estimate_error(levels: Sequence[int], prices: Array, *, rough: bool) -> Array:
    """From `prices[level, probe, ...]`, where the probes are the point itself and points near it."""
    columns = prices.reshape(*prices.shape[:2], -1)
    return _estimates(np.array(levels[-len(prices) :], float), columns, rough).reshape(prices.shape[2:])


@Loop
def _estimates(levels: Vector, prices: Tables, rough: bool) -> Array:
    errors, slowest = np.empty(prices.shape[2]), _ratio(levels, _LOWEST_TRUSTED_ORDER) if len(levels) > 2 else 0.0
    for n in range(len(errors)):
        errors[n] = _estimate(levels, prices[:, :, n], slowest, rough)
    return errors


@helper
def _estimate(levels: Array, values: Array, slowest: float, rough: bool) -> float:
    """From `values[level, probe]`. `slowest` is the `_ratio` of the lowest order that is trusted.

    Two successive extrapolations differ by more than the later one is off, if the order is 2. The largest
    difference over the probes is taken, since a single one can vanish by chance. A share of the extrapolation
    itself is added, a larger one for `rough` contracts, whose kinks fall anywhere between nodes.
    """
    last = len(levels) - 1
    if last < 2:
        return 3 * _largest_step(values, 1) if last else _largest_step(values, 0)
    change, correction = _change(levels, values, last)
    slow = _largest_step(values, last - 1) < slowest * _largest_step(values, last)
    if last > 2:  # errors of order 2 that cancel look slow too, but then the extrapolations settle fast
        slow = slow and _change(levels, values, last - 1)[0] < _SETTLING * change
    if levels[last] < _SHORT_STEP * levels[last - 1]:
        change *= _AFTER_A_SHORT_STEP
    # At order 1, the error is 2.5 differences.
    return (3.0 if slow else 1.5 if rough else 1.2) * change + (0.1 if rough else 0.01) * correction


@helper
def _plain_estimate(values: Array) -> float:
    """Of the finest level's own value, which may be of first order only."""
    largest = 0.0
    for probe in range(values.shape[1]):
        largest = max(largest, abs(values[-1, probe] - values[-2, probe]), abs(values[-1, probe] - values[-3, probe]))
    return 3 * largest


@helper
def _largest_step(prices: Array, level: int) -> float:
    """Over the probes, from the level before this one; the first comes from 0."""
    largest = 0.0
    for probe in range(prices.shape[1]):
        largest = max(largest, abs(prices[level, probe] - (prices[level - 1, probe] if level else 0.0)))
    return largest


@helper
def _change(levels: Array, prices: Array, last: int) -> tuple[float, float]:
    """Of the three levels up to `last`: from their first extrapolation to the second, and from the finest to that."""
    a, b, c, change, correction = levels[last - 2], levels[last - 1], levels[last], 0.0, 0.0
    for probe in range(prices.shape[1]):
        coarse, middle, fine = prices[last - 2, probe], prices[last - 1, probe], prices[last, probe]
        earlier, later = a * a / (b * b - a * a) * (middle - coarse), b * b / (c * c - b * b) * (fine - middle)
        change, correction = max(change, abs(fine + later - middle - earlier)), max(correction, abs(later))
    return change, correction


@helper
def _order(levels: Array, prices: Array) -> float:
    """The order from 0.1 to 6 that fits `prices[level, probe]` on the last three grids, or else 0."""
    first, second, low, high = _largest_step(prices, len(levels) - 2), _largest_step(prices, len(levels) - 1), 0.1, 6.0
    if not _ratio(levels, low) * second < first < _ratio(levels, high) * second:
        return 0.0
    while high - low > 0.005:
        middle = (low + high) / 2
        low, high = (middle, high) if _ratio(levels, middle) * second < first else (low, middle)
    return low


@helper
def _ratio(levels: Array, order: float) -> float:
    """Of the first step between the last three levels to the second, when the error goes as level^−order."""
    a, b, c = math.pow(levels[-3], -order), math.pow(levels[-2], -order), math.pow(levels[-1], -order)
    return (a - b) / (b - c)


@Loop
def error_at_boundary(readings: Tables, floors: Table, spots: Table, cells: Vector) -> Array:
    """[price or Greek, contract], for a spot that may be on either side of an exercise boundary.

    The tables are [..., probe, contract]: at the spot, and at a probe on the side where the holder waits. `floors` are
    what exercise pays. Every level may put the boundary, which is known to within `cells` of the log spot, on the same
    wrong side of the spot.
    """
    errors = np.zeros((THETA + 1, len(cells)))
    for n in range(len(cells)):
        here, there = max(readings[PRICE, 0, n] - floors[0, n], 0.0), max(readings[PRICE, 1, n] - floors[1, n], 0.0)
        distance, cell = abs(spots[1, n] - spots[0, n]), cells[n] * spots[0, n]
        back_to_boundary = 2 * there / max(abs(readings[DELTA, 1, n] - readings[DELTA, 0, n]), 1e-300)
        if here < _NEXT_TO_NONE * there and back_to_boundary > _MOST_OF_THE_WAY * distance - cell:
            share = min(cell / distance, 1.0)
            for row in range(DELTA, THETA + 1):
                jumps = row in (GAMMA, VANNA, VOLGA)
                change = abs(readings[row, 1, n] - readings[row, 0, n])
                errors[row, n] = change * (math.sqrt(here / there) < share) if jumps else change * share
    return errors
