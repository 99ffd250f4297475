"""The problem of any claim in the spot, the variance and the short rate."""

from collections.abc import Sequence
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from hhw._types import Array
from hhw.grids.operators import VarianceStencils, model_tables
from hhw.market.dynamics import Dynamics
from hhw.market.leverage import Leverage
from hhw.methods.settlement import discount
from hhw.methods.spot.course import Course
from hhw.methods.spot.layer_tables import layer_tables
from hhw.methods.spot.leverage_rows import LeverageRows
from hhw.solver.problem import Layer, Problem


class SpotMesh(NamedTuple):
    spots: Array
    variance: VarianceStencils
    offsets: Array  # of the short rate from its mean path; in two dimensions, 0 alone
    steps: Sequence[int]  # between each moment and the next
    upwind: bool  # along the spot
    places: Sequence[Array] | None = None  # of the steps between moments, if they end where a leverage changes


class SpotProblems:
    """Everything about a solve that the model's parameters don't change, so that bumps share it."""

    _latest: tuple[Leverage, LeverageRows] | None = None

    def __init__(self, course: Course, mesh: SpotMesh) -> None:
        self._course, self._mesh, self.timeline = course, mesh, course.timeline(mesh.steps, mesh.places)
        self._layers = []  # each one's initial values, its tables along s, and those of its events
        shared: dict[bool, tuple[Array, ...]] = {}  # by the layers that are absorbed, and by the others
        for terms in course.layers:
            initial, along_spot, events = layer_tables(terms, mesh.spots, mesh.upwind)
            self._layers.append((initial, shared.setdefault(terms.absorbed, along_spot), events))

    def problem(self, dynamics: Dynamics, shift: float = 0.0, stops: tuple[int, ...] = ()) -> Problem:
        """In two dimensions, today's short rate is moved by `shift`."""
        course, mesh, (times, program) = self._course, self._mesh, self.timeline
        rates = dynamics.mean_rate, dynamics.yield_pieces, shift, course.claim.credit_spread
        dt, *of_model = model_tables(dynamics.coefficients, mesh.variance, mesh.offsets, times, *rates)
        scales = _unscaled(course.layers[0].events.tables, len(mesh.offsets))
        if course.deferred:
            scales = self._discounted(scales.copy(), dynamics, shift)
        layers = []
        for initial, along_spot, events in self._layers:
            layers.append(Layer._make((initial, initial, dt, *along_spot, *of_model, *events, scales)))
        if (leverage := dynamics.model.leverage) is None:
            return Problem(layers, program, stops)
        rows = self._leverage_rows(leverage)
        return Problem(rows.applied(layers), rows.program, stops)

    def _discounted(self, scales: Array, dynamics: Dynamics, shift: float) -> Array:
        for table, time, lag in self._course.deferred:
            offsets = self._mesh.offsets + shift * np.exp(-dynamics.reversion * time)
            scales[table] = discount(dynamics, self._course.claim, time, lag, offsets)
        return scales

    def _leverage_rows(self, leverage: Leverage) -> LeverageRows:
        """The latest are kept, since most bumps leave the leverage alone."""
        if self._latest is None or self._latest[0] is not leverage:
            times = self._course.claim.maturity - self.timeline.times
            self._latest = leverage, LeverageRows.of(leverage, self._mesh.spots, times, self.timeline.program)
        return self._latest[1]


@lru_cache(maxsize=64)
def _unscaled(events: int, rates: int) -> Array:
    """It is shared, so it must not be changed."""
    return np.ones((events, rates))
