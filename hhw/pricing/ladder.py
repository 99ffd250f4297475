"""Scenarios read from a contract's own solve. They take the place of a surface, which a book never has."""

from dataclasses import replace

import numpy as np

from hhw.market.dynamics import Dynamics
from hhw.methods.method import Method, Sites, Valuation
from hhw.methods.readout import Points
from hhw.pricing.goal import Goal
from hhw.pricing.refinement import extrapolated, refine
from hhw.pricing.resolved import ResolvedRequest
from hhw.risk.scenarios import Scenarios
from hhw.solver.control import Control
from hhw.solver.driver import Job

_LEVELS_FOR_AN_ESTIMATE = 4


def ladder_points(resolved: ResolvedRequest, scenarios: Scenarios) -> Points:
    """The spots of each contract in turn."""
    request = resolved.request
    scales = np.ones(len(request.contracts)) if resolved.scales is None else resolved.scales
    spots = request.market.spot * (1 + np.array(scenarios.spot)) / scales[:, None]
    which = np.arange(len(scales)).repeat(len(scenarios.spot))
    return Points(spots.ravel(), scenarios.variances(request.model), np.array(scenarios.rate), which)


def refine_with_other_rates(
    method: Method, dynamics: Dynamics, points: Sites[Points], goal: Goal, control: Control
) -> Job[tuple[Method, Valuation]]:
    """As `refine`, where each rate is a solve of its own. The moved rates need no rho, which would double their cost.

    They are solved on the levels that today's rate settled on.
    """
    assert points.surface is not None
    ladder, moved = points.surface, points.surface.shifts != 0
    unmoved, others = replace(ladder, shifts=np.zeros(1)), replace(ladder, shifts=ladder.shifts[moved])
    needs = goal._replace(reserve=goal.reserve + len(others.shifts))
    method, valuation = yield from refine(method, dynamics, Sites(points.today, unmoved), needs, control)
    levels = list(valuation.levels)[-_LEVELS_FOR_AN_ESTIMATE:]
    variant = replace(dynamics)  # a method finds no rho for a model that is not the request's own
    solved = yield from method.solve_levels(levels, variant, Sites(others))
    readings = {n: Sites(valuation.levels[n].today, found.today) for n, found in zip(levels, solved, strict=True)}
    rest = extrapolated(method, Sites(points.today, others), readings, goal)
    assert valuation.errors and valuation.errors.surface is not None and valuation.readings.surface is not None
    assert rest.errors and rest.errors.surface is not None
    values, errors = (one.repeat(len(moved), -1) for one in (valuation.readings.surface, valuation.errors.surface))
    values[..., moved] = rest.readings.surface
    errors[..., moved] = np.maximum(errors[..., moved], rest.errors.surface)  # only the first has any approximation's
    whole = Sites(valuation.readings.today, values)
    return method, valuation._replace(readings=whole, errors=valuation.errors._replace(surface=errors))
