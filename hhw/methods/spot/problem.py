"""The problem of any claim in the spot, the variance and the short rate."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from hhw._types import Array
from hhw.grids.operators import VarianceStencils, model_tables
from hhw.market.dynamics import Dynamics
from hhw.market.leverage import Leverage
from hhw.methods.settlement import discount
from hhw.methods.spot.course import Course
from hhw.methods.spot.leverage_rows import LeverageRows
from hhw.solver.problem import Layer, Problem
from hhw.solver.schemes import Scheme


class SpotMesh(NamedTuple):
    spots: Array
    variance: VarianceStencils
    offsets: Array  # of the short rate from its mean path; in two dimensions, 0 alone
    steps: Sequence[int]  # between each moment and the next
    upwind: bool  # along the spot
    places: Sequence[Array] | None = None  # of the steps between moments, if they end where a leverage changes


class SpotProblems:
    """Everything about a solve that the model's parameters don't change, so that bumps share it."""

    def __init__(self, course: Course, mesh: SpotMesh, scheme: Scheme) -> None:
        self._course, self._mesh, spots = course, mesh, mesh.spots
        self.timeline = course.timeline(scheme, mesh.steps, mesh.places)
        self._layers = []  # each one's initial values, its tables along s, and those of its events
        values, by_kind = course.at_maturity.on(spots), {}
        for layer, is_absorbed in enumerate(course.absorbed):
            if is_absorbed not in by_kind:
                by_kind[is_absorbed] = course.along_spot.on(spots, mesh.upwind, absorbed=is_absorbed)
            stencils, free, flows, held_values = by_kind[is_absorbed]
            initial = np.where(free[0], values[layer], held_values) if is_absorbed else values[layer]
            self._layers.append((initial, (stencils, free, flows), course.events.on(spots, layer, initial)))
        self._latest: tuple[Leverage, LeverageRows] | None = None

    def problem(self, dynamics: Dynamics, shift: float = 0.0, stops: tuple[int, ...] = ()) -> Problem:
        """In two dimensions, today's short rate is moved by `shift`."""
        mesh, claim, offsets = self._mesh, self._course.claim, self._mesh.offsets
        times = claim.maturity - self.timeline.times
        rates, yields = dynamics.mean_rate_integral(times), dynamics.yield_integral(times)
        if shift:
            rates = rates + shift * dynamics.duration(times)
        dt, *of_model = model_tables(
            dynamics.coefficients, *mesh.variance, offsets, self.timeline.times, rates, yields, claim.credit_spread
        )
        scales = np.empty((self._course.events.count, len(offsets)))
        scales.fill(1.0)
        for table, time, lag in self._course.events.deferred:
            scales[table] = discount(dynamics, claim, time, lag, offsets + shift * np.exp(-dynamics.reversion * time))
        layers = [
            Layer._make((initial, initial, dt, *along_spot, *of_model, *events, scales))
            for initial, along_spot, events in self._layers
        ]
        if (leverage := dynamics.model.leverage) is None:
            return Problem(layers, self.timeline.program, stops)
        rows = self._leverage_rows(leverage, times)
        return Problem(rows.applied(layers), rows.program, stops)

    def _leverage_rows(self, leverage: Leverage, times: Array) -> LeverageRows:
        """The latest are kept, since most bumps leave the leverage alone."""
        if self._latest is None or self._latest[0] is not leverage:
            self._latest = leverage, LeverageRows.of(leverage, self._mesh.spots, times, self.timeline.program)
        return self._latest[1]
