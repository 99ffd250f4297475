"""European prices at many strikes and maturities under trial leverages, on meshes that stay as they are.

State prices are marched forward from today, as in `state_prices.py`. Only the factors on the stencils along the spot
change from one trial to the next, so the prices are smooth functions of the leverage.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from hhw._types import Array
from hhw.grids.averaging import sums_above
from hhw.grids.leverage import HatAverages
from hhw.grids.meshes import Focus, SpotAxis
from hhw.grids.operators import NO_RATE
from hhw.market.dynamics import Dynamics
from hhw.methods.readout import PRICE
from hhw.methods.spot.plan import Discretisation
from hhw.methods.spot.state_prices import ForwardPass, as_layer
from hhw.solver.backend import WHOLE
from hhw.solver.driver import Job, Route, Solve
from hhw.solver.problem import Layer
from hhw.solver.schemes import Scheme, SchemeName, default_theta
from hhw.solver.transposed import transposed_layers

_TAIL = 1e-5
_PAST_STRIKES = 2.5  # times the farthest strike's distance: a leverage may take the spot where Heston's model doesn't
_CELLS_PER_LENGTH = 2.5  # at level 1, in the coordinate in which nodes are even; tuned on index chains
_AT_THE_LAST_MATURITY = 0.5  # the weight of that focus, beside 1 for the first maturity's


class Vanillas(NamedTuple):
    strikes: Array
    maturities: Array
    calls: Array


class MarchPlan:
    """The axes, fitted to a model without leverage. Each row of a leverage ends at one of the maturities."""

    def __init__(self, dynamics: Dynamics, options: Vanillas, row_ends: Array, leverage_spots: Array) -> None:
        self.options, self.row_ends, self.leverage_spots = options, row_ends, leverage_spots
        self.maturities = np.unique(options.maturities)
        self.rows_by_maturity = [np.flatnonzero(options.maturities == time) for time in self.maturities]
        name: SchemeName = "modified_craig_sneyd"
        scheme = Scheme(name, default_theta(name, dynamics.model.correlation.largest))
        asked = Discretisation(scheme, _TAIL, dynamics.rate_volatility > 0)
        self.forward = ForwardPass(dynamics, self.maturities.tolist(), [], asked)
        spot, (low, *_, high) = dynamics.market.spot, self.forward.plan.axes.spot.knots
        beyond = spot * (options.strikes / spot) ** _PAST_STRIKES
        first, last = float(self.maturities[0]), float(self.maturities[-1])
        foci = [
            Focus(math.log(dynamics.net_forward(time)), dynamics.horizon(time).core_width, weight)
            for time, weight in ((first, 1.0), (last, _AT_THE_LAST_MATURITY))
        ]
        self.axis = SpotAxis([min(low, beyond.min()), max(high, beyond.max())], foci)


class March:
    """At one level, for the plan's model or one nearby. Without a rate axis, the short rate keeps to its mean path."""

    def __init__(self, plan: MarchPlan, dynamics: Dynamics, level: int, *, has_rate_axis: bool = False) -> None:
        self._plan, mesh = plan, plan.forward.plan.mesh(level)
        self._spots = plan.axis.nodes(math.ceil(_CELLS_PER_LENGTH * plan.axis.length), level)
        mesh = mesh._replace(spots=self._spots, offsets=mesh.offsets if has_rate_axis else NO_RATE)
        self._pass = plan.forward.laid_out(mesh, dynamics, [PRICE], plan.maturities.tolist())
        self._averages = HatAverages(self._spots, plan.leverage_spots)
        self._row_stops = self._pass.stops[plan.maturities.searchsorted(plan.row_ends)]

    def prices(self, leverage: Array, route: Route) -> Job[Array]:
        """Under a leverage's values [row, spot]."""
        program = self._pass.program.copy()
        program["s_row"] = self._row_stops.searchsorted(np.arange(len(program)), "right")
        problem = self._pass._replace(program=program).problem([self._layer(leverage)])
        [sums] = yield Solve([problem], lambda _, state: state.sum(axis=(1, 2)), route, lambda _: WHOLE)
        prices = np.empty(len(self._plan.options.strikes))
        for rows, look in zip(self._plan.rows_by_maturity, self._pass.looks, strict=True):
            [prices[rows]] = self._values(sums[look], rows)
        return prices

    def changes(self, leverage: Array, bumps: Sequence[Array], route: Route) -> Job[Array]:
        """[option, bump]. For each row, `bumps` has other values [bump, spot] that it takes, one bump at a time.

        A bump is a layer, which leaves the unbumped one at its row's start and has the unbumped tables after its end.
        """
        changes = np.zeros((len(self._plan.options.strikes), sum(map(len, bumps))))
        state, start, stops = self._pass.start, 0, self._pass.stops
        for row, bumped, stop in zip(leverage, bumps, self._row_stops.tolist(), strict=True):
            tables, older = self._layer(np.vstack([row, bumped])), len(state)
            own = [_one_row(tables, n) for n in range(1 + len(bumped))]
            layers = [as_layer(layer, n) for n, layer in enumerate([own[0]] * older + own[1:])]
            state = np.concatenate([state, state[:1].repeat(len(bumped), axis=0)])
            within = np.flatnonzero((stops > start) & (stops <= stop))
            part = self._pass._replace(start=state, program=self._pass.program[start:stop], stops=stops[within] - start)
            [states] = yield Solve([part.problem(layers)], lambda _, found: found.copy(), route, lambda _: WHOLE)
            for maturity, look in zip(within.tolist(), part.looks, strict=True):
                rows, sums = self._plan.rows_by_maturity[maturity], states[look].sum(axis=(1, 2))
                changes[rows, : len(state) - 1] = self._values(sums[1:] - sums[0], rows).T
            state, start = states[-1], stop
        return changes

    def _layer(self, rows: Array) -> Layer:
        """Transposed, with a row of the tables along s for each of these."""
        plain, count = self._pass.backward, len(rows)
        levered = plain._replace(
            s_stencils=plain.s_stencils * self._averages.factors(rows),
            s_free=plain.s_free.repeat(count, axis=0),
            s_flows=plain.s_flows.repeat(count, axis=0),
        )
        return transposed_layers([levered])[0]

    def _values(self, weights: Array, rows: Array) -> Array:
        """[layer, option], from the state prices [layer, node]."""
        strikes, options = self._plan.options.strikes[rows], self._plan.options
        calls = sums_above(self._spots, weights, strikes)[1]
        forwards = (weights @ self._spots)[:, None] - np.outer(weights.sum(axis=1), strikes)
        return np.where(options.calls[rows], calls, calls - forwards)


def _one_row(layer: Layer, row: int) -> Layer:
    only = slice(row, row + 1)
    return layer._replace(s_stencils=layer.s_stencils[only], s_free=layer.s_free[only], s_flows=layer.s_flows[only])
