"""The two methods for European options without barrier or cash dividends."""

import math
from collections.abc import Sequence
from functools import partial

import numpy as np

from hhw._types import Array
from hhw.analytic import closed_form
from hhw.market.dynamics import Dynamics
from hhw.pde import domain
from hhw.pde.control import Control
from hhw.pde.driver import Job, Route, Solve
from hhw.pde.forward import ForwardAxes, ForwardMesh, forward_cells, forward_problems
from hhw.pde.meshes import Cells
from hhw.pde.schemes import Scheme
from hhw.pricing.method import Readings
from hhw.pricing.readout import ORDERS, Points, along_first_axis
from hhw.pricing.unit_put import Europeans, Reader


class ForwardMethod:
    """The two-dimensional solve under the forward measure."""

    name, smooth, layers = "adi_forward", True, 1

    def __init__(
        self,
        europeans: Europeans,
        dynamics: Dynamics,
        points: Sequence[Points],
        tail: float,
        scheme: Scheme,
        route: Route,
        grid: Cells | None,
    ) -> None:
        self._europeans, self._dynamics, self._scheme = europeans, dynamics, scheme
        self._route, self._grid, self._readers = route, grid, dict[Points, Reader]()
        variances = np.concatenate([some.variances for some in points])
        self._axes = ForwardAxes.fit(
            dynamics, europeans.maturity, europeans.moneyness(dynamics, points), variances, tail
        )

    def cells(self, level: int) -> Cells:
        return self._grid or forward_cells(level, self._scheme)

    def solve(self, level: int, variants: Sequence[Dynamics], points: Sequence[Points]) -> Job[list[Readings]]:
        mesh = ForwardMesh.on(self._axes, self._dynamics, self.cells(level))

        def read(n: int, state: Array) -> Readings:
            return [self._reader(variants[n], some)(partial(interpolated, mesh, state[0, 0])) for some in points]

        problems = forward_problems(variants, self._europeans.unit, mesh, self._scheme)
        return [states[0] for states in (yield Solve(problems, read, self._route))]

    def _reader(self, dynamics: Dynamics, points: Points) -> Reader:
        """The unbumped model's are kept, since every level needs them."""
        kept = self._readers if dynamics is self._dynamics else {}
        if points not in kept:
            low, high = self._axes.forward.knots
            kept[points] = Reader(self._europeans, dynamics, (low, high), points)
        return kept[points]


def interpolated(mesh: ForwardMesh, state: Array, forwards: Array, variances: Array) -> Array:
    by_variance = along_first_axis(state, mesh.variance.volatilities, np.sqrt(variances), even=True)
    both = along_first_axis(by_variance.transpose(2, 0, 1), mesh.forwards, forwards)
    return both[ORDERS[0], :, ORDERS[1]]


class ClosedFormMethod:
    name, smooth, layers = "closed_form", True, 1

    def __init__(self, europeans: Europeans, dynamics: Dynamics, points: Sequence[Points], control: Control) -> None:
        self._europeans, self._control, maturity = europeans, control, europeans.maturity
        variances = np.concatenate([some.variances for some in points])
        reach = sum(domain.log_spot_range(dynamics, maturity, float(variances.max()), 1e-15))
        self._ends = (math.exp(-reach), math.exp(reach)) if europeans.kind != "cash" else (1.0, 1.0)
        ratios = europeans.moneyness(dynamics, points)
        ratios = ratios[(ratios > self._ends[0]) & (ratios < self._ends[1])]
        self.quadrature = closed_form.Quadrature.fit(
            dynamics, maturity, ratios, variances, digital=europeans.kind != "vanilla"
        )

    def cells(self, level: int) -> None:
        return None

    def error(self, dynamics: Dynamics, points: Points) -> Array:
        """A bound on the price's error at each point: the quadrature's, and rounding."""
        forwards, bonds = self._europeans.forwards(dynamics, points)
        ratios = forwards / self._europeans.strikes[points.which, None]
        integral = self.quadrature.error * np.sqrt(ratios) * ((ratios > self._ends[0]) & (ratios < self._ends[1]))
        error = bonds * self._europeans.sizes[points.which, None] * (integral + 1e-14)
        error += 1e-14 * self._europeans.bounds(dynamics, points)[1][:, 0]
        return error[:, None].repeat(len(points.variances), axis=1)

    def solve(self, level: int, variants: Sequence[Dynamics], points: Sequence[Points]) -> Job[list[Readings]]:
        yield from ()
        return [
            [Reader(self._europeans, variant, self._ends, some)(partial(self._unit_put, variant)) for some in points]
            for variant in variants
        ]

    def _unit_put(self, dynamics: Dynamics, forwards: Array, variances: Array) -> Array:
        maturity, kind = self._europeans.maturity, self._europeans.kind
        put = partial(
            closed_form.unit_put, dynamics, maturity, self.quadrature, forwards, variances, self._control.check
        )
        return put(digital=True) - put(digital=False) if kind == "asset_or_nothing" else put(digital=kind != "vanilla")
