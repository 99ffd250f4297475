"""One pass forward from today, whose state prices value any payoff at any of some maturities.

It is the transpose of a solve in the spot that pauses at each maturity. A price starts from the weights of today's
point on the mesh, and each Greek from those of its derivative there, as a layer of its own.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from hhw._types import Array
from hhw.contracts.claim import Claim, Dated
from hhw.contracts.events import Cash, Mix
from hhw.contracts.moments import today
from hhw.market.dynamics import Dynamics
from hhw.methods.node_weights import derivative_weights
from hhw.methods.readout import PRICE, SPOT_ORDERS, THETA, Derivatives, reading_rows
from hhw.methods.spot.drains import Care
from hhw.methods.spot.leverage_rows import LEVERAGE_POWERS
from hhw.methods.spot.plan import Discretisation, SpotPlan
from hhw.methods.spot.problem import SpotMesh, SpotProblems
from hhw.methods.spot.reach import Reach
from hhw.solver.backend import WHOLE
from hhw.solver.driver import Job, Route, Solve
from hhw.solver.problem import TAP_LAYER, Layer, Op, Problem
from hhw.solver.transposed import Moves, joined, on_tape, transposed_layers

_PAUSE = (Mix(()),)  # it changes nothing, but steps are damped and graded before it as they are before a payoff
_BEYOND = 1e-6  # years past the last maturity, so that it is a pause like the others
#: For each of the `Derivatives`, its order along r, v and s.
_ORDERS = (0, 0, 0), (0, 0, 1), (0, 0, 2), (0, 1, 0), (0, 2, 0), (0, 1, 1), (1, 0, 0), (2, 0, 0), (1, 0, 1), (1, 1, 0)
_BY_R, _BY_V, _BY_S = np.transpose(_ORDERS)
_EACH_ALONE = Derivatives(*np.eye(len(_ORDERS)))  # a reading is linear in them, so these give its coefficients


class Marginals(NamedTuple):
    """What a unit paid at each node along the spot adds to each of some rows of a reading."""

    spots: Array
    by_maturity: dict[float, Array]  # each [row, node]


class Pass(NamedTuple):
    """A pass on one mesh."""

    backward: Layer  # the tables, which are yet to be transposed
    start: Array  # [layer, r, v, s]
    program: Array
    stops: Array  # the instruction before which each maturity is reached

    def problem(self, layers: Sequence[Layer]) -> Problem:
        program = joined(on_tape(Op.LOAD, [0]), self.program)
        return Problem(layers, program, tuple((self.stops + 1).tolist()), self.start[None])

    @property
    def looks(self) -> list[int]:
        """Which look at the state is each maturity's. Those that are all but the same share one."""
        return list(np.unique(self.stops, return_inverse=True)[1])


class ForwardPass:
    def __init__(
        self, dynamics: Dynamics, maturities: Sequence[float], strikes: Sequence[float], asked: Discretisation
    ) -> None:
        """The mesh is fitted to the `strikes`, and to the spread of the spot at the first maturities."""
        spot, self._dynamics = dynamics.market.spot, dynamics
        claim = Claim(
            maturity=max(maturities) + _BEYOND,
            dated=[Dated(time, _PAUSE) for time in maturities],
            most=Cash(0.0),
            kinks=tuple(strikes),
            triggers=tuple((time, spot) for time in maturities),
        )
        self._drop, self._maturities = today(claim, dynamics.market).drop, sorted(maturities)
        self._spot = spot if self._drop is None else self._drop.after(np.array(spot)).item()
        reach = Reach(sorted({spot, self._spot}), [dynamics.model.heston.v0], [0.0])
        self.plan = SpotPlan(claim, dynamics, reach, asked._replace(transposed=True), Care.EVERY_LOOK)
        self._laid_out: dict[tuple[int, float, float], tuple[SpotMesh, Pass, Layer]] = {}  # for prices and Greeks

    def solve(self, level: int, rows: Sequence[int], until: float, route: Route, shift: float = 0.0) -> Job[Marginals]:
        """For the maturities up to `until`. In two dimensions, today's short rate is moved by `shift`."""
        maturities = [time for time in self._maturities if time <= until]
        if (key := (level, until, shift)) not in self._laid_out:
            mesh = self.plan.mesh(level)
            laid_out = self.laid_out(mesh, self._dynamics, [PRICE], maturities, shift)
            self._laid_out[key] = mesh, laid_out, transposed_layers([laid_out.backward])[0]
        mesh, laid_out, layer = self._laid_out[key]
        if list(rows) != [PRICE]:
            laid_out = laid_out._replace(start=self._weights_today(mesh, self._dynamics, rows))
        problem = laid_out.problem([as_layer(layer, n) for n in range(len(rows))])
        [sums] = yield Solve([problem], lambda _, state: state.sum(axis=(1, 2)), route, lambda _: WHOLE)
        return Marginals(mesh.spots, {time: sums[look] for time, look in zip(maturities, laid_out.looks, strict=True)})

    def laid_out(
        self, mesh: SpotMesh, dynamics: Dynamics, rows: Sequence[int], maturities: Sequence[float], shift: float = 0.0
    ) -> Pass:
        """As far as the last of these `maturities`, which rise."""
        course = self.plan.course
        backward = SpotProblems(course, mesh).problem(dynamics, shift)
        moves, times = Moves.of(backward.program), np.array([one.moment.time for one in course.crossed])
        events = np.flatnonzero(moves.heads["op"] != Op.PREDICT)
        crossings = np.abs(times[:, None] - maturities).argmin(axis=0)
        marks = events[[course.crossed[n].first for n in crossings]]
        program = moves.reversed(marks[-1], moves.last)
        return Pass(
            backward.layers[0],
            self._weights_today(mesh, dynamics, rows),
            program,
            moves.starts[-1] - moves.starts[marks],
        )

    def _weights_today(self, mesh: SpotMesh, dynamics: Dynamics, rows: Sequence[int]) -> Array:
        """[row, r, v, s]."""
        v0 = dynamics.model.heston.v0
        along_r, along_s = derivative_weights(mesh.offsets, 0.0), derivative_weights(mesh.spots, self._spot)
        along_v = derivative_weights(mesh.variance.volatilities, math.sqrt(v0), even=True)
        shares = np.array(reading_rows(_EACH_ALONE, dynamics.coefficients, self._spot, v0, 0.0))  # [row, derivative]
        if (leverage := dynamics.model.leverage) is not None and THETA in rows:
            shares[THETA] *= leverage.today(np.array([self._spot])) ** LEVERAGE_POWERS
        if self._drop is not None:
            shares *= ((1 - self._drop.fraction) * (self._spot > 0)) ** SPOT_ORDERS[:, None]
        return (shares[list(rows), None, None] * along_r[_BY_R].T[:, None] * along_v[_BY_V].T) @ along_s[_BY_S]


def as_layer(only: Layer, number: int) -> Layer:
    """A problem's only layer, as one of several that have nothing to do with each other."""
    taps = only.event_taps.copy()
    taps[:, TAP_LAYER] = number
    return only._replace(event_taps=taps)
