"""The error of an extrapolated price, from the last grids. docs/accuracy.md gives the method and its record."""

import math
from collections.abc import Sequence

import numpy as np

from hhw._loops import Loop, Table, Tables, Vector, helper
from hhw._types import Array
from hhw.methods.readout import DELTA, GAMMA, PRICE, THETA, VANNA, VOLGA

_LOWEST_TRUSTED_ORDER = 1.5
_SETTLING = 3  # by which the change falls from one level to the next at order 3
_NEXT_TO_NONE, _MOST_OF_THE_WAY = 0.05, 0.8  # of the probe's time value, and of its distance


def estimate_error(levels: Sequence[int], prices: Array, *, rough: bool) -> Array:
    """From `prices[level, probe, ...]`, where the probes are the point itself and points near it.

    Two successive extrapolations differ by more than the later one is off, if the order is 2. The largest
    difference over the probes is taken, since a single one can vanish by chance. A share of the extrapolation
    itself is added, a larger one for `rough` contracts, whose kinks fall anywhere between nodes.
    """
    columns = prices.reshape(*prices.shape[:2], -1)
    return _estimates(np.array(levels[-len(prices) :], float), columns, rough).reshape(prices.shape[2:])


@Loop
def _estimates(levels: Vector, prices: Tables, rough: bool) -> Array:
    errors, last = np.zeros(prices.shape[2]), len(levels) - 1
    for n in range(len(errors)):
        column = prices[:, :, n]
        if last < 2:
            errors[n] = 3 * _largest_step(column, 1) if last else _largest_step(column, 0)
            continue
        change, correction = _change(levels, column, last)
        # At order 1, the error is 2.5 differences.
        slow = _largest_step(column, last - 1) < _ratio(levels, _LOWEST_TRUSTED_ORDER) * _largest_step(column, last)
        if last > 2:  # errors of order 2 that cancel look slow too, but then the extrapolations settle fast
            slow = slow and _change(levels, column, last - 1)[0] < _SETTLING * change
        errors[n] = (3.0 if slow else 1.5 if rough else 1.2) * change + (0.1 if rough else 0.01) * correction
    return errors


def estimate_plain_error(levels: Sequence[int], values: Array) -> Array:
    """As `estimate_error`, of the finest level's own value, which may be of first order only."""
    if len(levels) < 3:
        return estimate_error(levels, values, rough=True)
    return 3 * np.abs(values[-1] - values[-3:-1]).max(axis=(0, 1))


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


def observed_order(levels: Sequence[int], prices: Array) -> float | None:
    """The order from 0.1 to 6 that fits `prices[level, probe]` on the last three grids, if one does."""
    if len(levels) < 3:
        return None
    return round(_order(np.array(levels[-3:], float), prices[-3:]), 2) or None


@Loop
def _order(levels: Vector, prices: Table) -> float:
    first, second, low, high = _largest_step(prices, 1), _largest_step(prices, 2), 0.1, 6.0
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
