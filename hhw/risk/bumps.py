"""Derivatives by solving again with each parameter or pillar moved, on the price's own mesh."""

from collections.abc import Sequence

import numpy as np

from hhw._types import Array
from hhw.market.dynamics import Dynamics
from hhw.market.model import Model
from hhw.methods.differences import slope_across_boundary
from hhw.methods.method import Method, Sites, Valuation
from hhw.methods.readout import PRICE, Points
from hhw.risk import parameters
from hhw.risk.market_vega import REFIT_STEP
from hhw.solver.driver import Job

_BATCH = 32  # variants whose tables are built at once
_WIDTH = 0.2  # of a bump across an exercise boundary at level 1, as a share of the parameter


def by_bumps(
    method: Method, dynamics: Dynamics, point: Points, valuation: Valuation, paths: Sequence[str]
) -> Job[dict[str, Array]]:
    """For each path, [contract, figure]: it has one figure, or one for each pillar. Each contract has a spot."""
    owners = np.array([path for path in paths for _ in range(parameters.pillars(dynamics.market, path) or 1)], str)
    slopes = np.zeros((len(point.spots), len(owners)))
    for level, weight in valuation.weights.items():
        price = valuation.levels[level].today[PRICE, : len(point.spots), 0]
        if method.smooth or valuation.errors is None:
            up, steps = yield from _bumped_prices(method, level, dynamics, point, paths, None)
            slopes += weight * (up - price) / steps
        else:
            up, steps = yield from _bumped_prices(method, level, dynamics, point, paths, _WIDTH / level)
            down, _ = yield from _bumped_prices(method, level, dynamics, point, paths, -_WIDTH / level)
            slopes += weight * slope_across_boundary(down, price, up, method.exercise_value(point).ravel(), steps)
    return {path: slopes[:, owners == path] for path in paths}


def by_refits(
    method: Method, dynamics: Dynamics, points: Points, valuation: Valuation, refits: Sequence[Model]
) -> Job[Array]:
    """[1, model]: the first price's slope toward each of a `QuoteResponse`'s models, with today's variance held."""
    variants, slopes = [Dynamics(dynamics.market, model) for model in refits], np.zeros((1, len(refits)))
    for level, weight in valuation.weights.items():
        prices = yield from _prices(method, level, variants, points.first(1))
        slopes += weight * (prices - valuation.levels[level].today[PRICE, 0, 0, 0]) / REFIT_STEP
    return slopes


def _bumped_prices(
    method: Method, level: int, dynamics: Dynamics, point: Points, paths: Sequence[str], width: float | None
) -> Job[tuple[Array, Array]]:
    """With the steps."""
    variants, steps = zip(*(bump for path in paths for bump in parameters.bumps(dynamics, path, width)), strict=True)
    return (yield from _prices(method, level, variants, point)), np.array(steps)


def _prices(method: Method, level: int, variants: Sequence[Dynamics], point: Points) -> Job[Array]:
    """[contract, variant], solved in batches."""
    prices = []
    for start in range(0, len(variants), _BATCH):
        solved = yield from method.solve(level, variants[start : start + _BATCH], Sites(point))
        prices += [readings.today[PRICE].ravel() for readings in solved]
    return np.array(prices).T
