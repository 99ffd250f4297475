"""Error control: refine, check the order, extrapolate and estimate, until the tolerance is met."""

import math
import time
from collections.abc import Sequence

import numpy as np

from hhw._types import Array
from hhw.errors import DeadlineError, LimitError, NumericalError
from hhw.market.dynamics import Dynamics
from hhw.methods.method import Errors, Method, Readings, Sites, Valuation
from hhw.methods.readout import DELTA, GREEKS, PRICE, RHO, ROWS, THETA, VEGA, Points, all_finite
from hhw.pricing.estimate import error_at_boundary, errors_today, estimate_error, extrapolate
from hhw.pricing.goal import Goal
from hhw.pricing.points import PROBES
from hhw.pricing.resolved import ResolvedRequest
from hhw.solver.control import Control
from hhw.solver.driver import Job

_APPROXIMATION = 0.75  # the most of the tolerance that a method's approximation may take
_WORK_FOR_GREEKS, _WORK_FOR_A_SURFACE = 8e6, 3e7  # nodes times steps; the first for each contract in need
_LEAST_STEP = 1.25  # from one level to the next, as a ratio
_NARROW_MISS = 1.3  # tolerances. At order 2, the least step takes such an estimate to five sixths of one.
SURFACE_SLACK = 20  # tolerances that a surface's error may reach without a warning
_NEARER_PROBES = 0.2
_SLOWEST_PACE = 3e-6  # seconds for a node and a step: that of the NumPy back end on a slow machine
_NO_RANDOMNESS, _JUMP = 1e-6, 1e-4  # a deviation of the log spot; a step between probes, of the payoff's size


def solve_once(method: Method, dynamics: Dynamics, points: Sites[Points], level: int = 1) -> Job[Valuation]:
    [readings] = yield from method.solve(level, [dynamics], points)
    return Valuation(readings, {level: 1.0}, {level: readings})


def refine(
    method: Method, dynamics: Dynamics, points: Sites[Points], goal: Goal, control: Control
) -> Job[tuple[Method, Valuation]]:
    """The first valuation within the tolerance, or the best one when time or size runs out, with its method."""
    levels: dict[int, Readings] = {}
    best, seconds, stopped_by, approximation = levels, 0.0, "the size limit", None
    some = latest = first_levels(method, control)
    while some:
        if len(some) == 1 and (excess := _excess(method, some[0], control)):  # several go together only if they fit
            if not best:
                raise LimitError("numerics", f"even the coarsest grid for this request has {excess}")
            break
        start, is_near = time.monotonic(), False
        expected = seconds * _work(method, some) / _work(method, latest) if len(levels) >= 3 else -math.inf
        if expected * (1 + goal.reserve) > control.remaining:
            stopped_by = "the deadline"
            break
        try:
            solved = yield from method.solve_levels(some, dynamics, points)
            latest, seconds = some, time.monotonic() - start
            for level, readings in zip(some, solved, strict=True):
                if not (all_finite(readings.today) and all_finite(readings.surface)):
                    if level > method.levels[3]:
                        raise NumericalError("the solve gave a value that is not finite: check the inputs' units")
                    levels = {}  # a coarse grid may fail where a finer one doesn't
                    continue
                if not levels:
                    approximation = yield from method.approximation_error(level, readings, points)
                best = levels = levels | {level: readings}
        except DeadlineError:
            if not best:
                raise
            stopped_by = "the deadline"
            break
        if len(levels) >= 3:
            valuation = extrapolated(method, points, levels, goal, approximation)
            assert valuation.errors is not None
            if approximation and not goal.is_met_by(_at_today(approximation)[PRICE], _APPROXIMATION):
                return (yield from _more_exactly(method, valuation, dynamics, points, goal, control))
            if goal.is_met_by(valuation.errors.price, _NARROW_MISS) and not _wants_more(method, valuation, goal):
                if goal.is_met_by(valuation.errors.price):
                    return method, valuation
                is_near = True
        some = _after(method, some[-1], is_near=is_near)
    return method, extrapolated(method, points, best, goal, approximation)._replace(stopped_by=stopped_by)


def first_levels(method: Method, control: Control) -> Sequence[int]:
    """No estimate comes before the third, so three go together, unless time or size might then leave no price."""
    first = method.levels[:3]
    is_quick = _work(method, first) * _SLOWEST_PACE < control.remaining
    return first if is_quick and not _excess(method, first[-1], control) else first[:1]


def _after(method: Method, level: int, *, is_near: bool = False) -> Sequence[int]:
    """The next level, if there is one. Where the tolerance `is_near`, the least step spares up to half the work."""
    least = math.ceil(_LEAST_STEP * level)
    listed = [one for one in method.levels if one >= least][:1]
    return [least] if listed and is_near and not method.shares_levels else listed


def _work(method: Method, levels: Sequence[int]) -> int:
    return sum(map(method.work, levels))


def _excess(method: Method, level: int, control: Control) -> str | None:
    cells = method.cells(level)
    assert cells is not None
    return control.limits.excess(cells, method.grids, control.memory.total)


def _more_exactly(
    method: Method, valuation: Valuation, dynamics: Dynamics, points: Sites[Points], goal: Goal, control: Control
) -> Job[tuple[Method, Valuation]]:
    """Start again without an approximation that is too coarse. If time or size runs out, it may still be the better."""
    try:
        exact, found = yield from refine(method.more_exact(), dynamics, points, goal, control)
    except (DeadlineError, LimitError) as error:
        return method, valuation._replace(
            stopped_by="the deadline" if isinstance(error, DeadlineError) else "the size limit"
        )
    assert found.errors is not None and valuation.errors is not None
    if len(found.levels) >= 3 and found.errors.price.max() <= valuation.errors.price.max():
        return exact, found
    return method, valuation._replace(stopped_by=found.stopped_by)


def allowing_for_a_jump(valuation: Valuation, resolved: ResolvedRequest) -> Valuation:
    """With no randomness, a jump that the forward meets exactly stays a jump, and every grid gives its mean."""
    errors = valuation.errors
    if errors is None or resolved.horizon.deviation > _NO_RANDOMNESS:
        return valuation
    spread = np.ptp(valuation.readings.today[PRICE].reshape(PROBES, -1), axis=0)
    jumps = np.where(spread > _JUMP * resolved.payoff_size, spread, 0.0)
    if not jumps.any():
        return valuation
    cause = "a jump in the payoff that the forward meets exactly, with no volatility to smooth it,"
    return valuation._replace(errors=errors._replace(price=errors.price + jumps), stopped_by=cause)


def _wants_more(method: Method, valuation: Valuation, goal: Goal) -> bool:
    """Near an exercise boundary, Greeks and surfaces settle later than the price. They get a level more if cheap."""
    if not method.has_choices or not goal.is_strict or not (following := _after(method, valuation.level)):
        return False
    errors = valuation.errors
    assert errors is not None
    if errors.surface is not None and errors.surface.max() > SURFACE_SLACK * goal.tolerances[0] / 2:
        affordable = _WORK_FOR_A_SURFACE
    elif not (affordable := _WORK_FOR_GREEKS * sum(map(bool, goal.uncertain_greeks(valuation)))):
        return False
    return method.work(following[0]) <= affordable


def extrapolated(
    method: Method,
    points: Sites[Points],
    levels: dict[int, Readings],
    goal: Goal,
    approximation: Readings | None = None,
) -> Valuation:
    errors, order = _errors(method, points, levels, goal, approximation)
    *coarser, fine = levels
    if not coarser:
        return Valuation(levels[fine], {fine: 1.0}, levels, errors)
    coarse = coarser[-1]
    gain, old, new = coarse**2 / (fine**2 - coarse**2), levels[coarse], levels[fine]
    readings = Sites(extrapolate(old.today, new.today, gain, method.smooth))
    if old.surface is not None and new.surface is not None:
        readings.surface = extrapolate(old.surface, new.surface, gain, method.smooth)
    return Valuation(readings, {coarse: -gain, fine: 1 + gain}, levels, errors, order)


def _errors(
    method: Method, points: Sites[Points], levels: dict[int, Readings], goal: Goal, approximation: Readings | None
) -> tuple[Errors, float | None]:
    """With the observed order."""
    numbers, recent, steps = list(levels), list(levels.values())[-4:], goal.steps
    today = np.array([readings.today for readings in recent]).reshape(len(recent), ROWS, PROBES, -1)
    errors, order = errors_today(
        np.array(numbers[-4:], float), today, steps.volatility, steps.rate, goal.rough, method.smooth
    )
    if method.ripples or not method.smooth:
        spots = points.today.spots.reshape(PROBES, -1)
        cells = method.cell_widths(numbers[-1], spots[0])
        if method.ripples:  # every level may read one at the same phase, but its slope shows
            errors[PRICE] += errors[DELTA] * spots[0] * cells
        if not method.smooth:
            errors += method.scatter(numbers[-1], points.today, recent[-1].today)[:, : len(goal.tolerances), 0, 0]
            floors = method.exercise_value(points.today).reshape(PROBES, -1)
            errors += error_at_boundary(today[-1], floors, spots, cells)
    errors += goal.floors
    if approximation is not None:
        errors += _at_today(approximation)
    on_surface = None
    if points.surface is not None:
        surfaces = np.array([readings.surface for readings in recent])
        on_surface = _surface_errors(method, points.surface, numbers, surfaces, goal)
        if approximation is not None and approximation.surface is not None:
            on_surface += approximation.surface[PRICE]
    return Errors(errors[PRICE], errors[GREEKS], on_surface), round(order, 2) or None


def _surface_errors(method: Method, points: Points, levels: Sequence[int], readings: Array, goal: Goal) -> Array:
    """From `readings[level, row, ...]`. A point's probes come from its delta, vega and rho."""
    price, steps = readings[:, PRICE], goal.steps
    by_spot = readings[:, DELTA] * steps.log_spot * points.spots[:, None, None]
    changes = by_spot, readings[:, VEGA] * steps.volatility, readings[:, RHO] * steps.rate
    # A slope says little of the price a probe away, if a boundary lies between.
    reach = 1.0 if method.smooth else _NEARER_PROBES
    probes = np.stack([price, *(price + side * change for change in changes for side in (-reach, reach))], axis=1)
    errors = estimate_error(levels, probes, rough=goal.rough) + goal.floors[PRICE].max()
    return errors if method.smooth else errors + method.scatter(levels[-1], points, readings[-1])[PRICE]


def _at_today(approximation: Readings) -> Array:
    """[price or Greek, contract]. The probes count by half, in case the error vanishes at the point by chance."""
    by_probe = approximation.today[: THETA + 1].reshape(THETA + 1, PROBES, -1)
    return np.maximum(by_probe[:, 0], by_probe.max(axis=1) / 2)
