"""European options without barrier or cash dividends, by one solve for all strikes of a maturity."""

import math
from collections.abc import Sequence
from functools import partial

import numpy as np

from hhw._types import Array
from hhw.grids.operators import NO_RATE
from hhw.market.dynamics import Dynamics
from hhw.methods.exposure import Exposure, european_exposure
from hhw.methods.forward.problem import ForwardAxes, ForwardMesh, forward_cells, forward_problems, variance_tables
from hhw.methods.interpolation import SMOOTH, derivatives, window
from hhw.methods.method import Method, Readings, Sites
from hhw.methods.node_weights import node_weights
from hhw.methods.products import Products
from hhw.methods.readout import DELTA, PRICE, Points
from hhw.methods.unit_put import Europeans, Reader
from hhw.solver.adjoint import sweep
from hhw.solver.backend import Window
from hhw.solver.cells import Cells
from hhw.solver.driver import Job, Route, Solve
from hhw.solver.problem import Problem
from hhw.solver.schemes import Scheme
from hhw.solver.transposed import Moves


class ForwardMethod(Method):
    """The two-dimensional solve under the forward measure."""

    name = "adi_forward"

    def __init__(
        self,
        europeans: Europeans,
        dynamics: Dynamics,
        points: Sites[Points],
        tail: float,
        scheme: Scheme,
        route: Route,
        grid: Cells | None,
    ) -> None:
        self._europeans, self._dynamics, self._scheme = europeans, dynamics, scheme
        self._route, self._grid, self._readers = route, grid, dict[Points, Reader]()
        variances, ratios = list[float](), list[float]()
        for some in points:
            forwards = europeans.forwards(dynamics, some)
            variances += some.variances.tolist()
            ratios += max(forwards.lowest, 1e-300), max(forwards.highest, 1e-300)
        self._deviation = dynamics.deviation(europeans.maturity)
        self._volatilities = math.sqrt(min(variances)), math.sqrt(max(variances))
        self._axes = ForwardAxes.fit(dynamics, europeans.maturity, ratios, variances, tail)

    def cells(self, level: int) -> Cells:
        return self._grid or forward_cells(level, self._scheme, self._deviation)

    def solve(self, level: int, variants: Sequence[Dynamics], points: Sites[Points]) -> Job[list[Readings]]:
        mesh = ForwardMesh.on(self._axes, self._dynamics, self.cells(level))
        problems = forward_problems(variants, self._europeans.unit, mesh, self._scheme)
        return self._readings(problems, [mesh] * len(variants), variants, points)

    def solve_levels(self, levels: Sequence[int], dynamics: Dynamics, points: Sites[Points]) -> Job[list[Readings]]:
        meshes = [ForwardMesh.on(self._axes, self._dynamics, self.cells(level)) for level in levels]
        problems = [forward_problems([dynamics], self._europeans.unit, mesh, self._scheme)[0] for mesh in meshes]
        return self._readings(problems, meshes, [dynamics] * len(levels), points)

    def _readings(
        self,
        problems: Sequence[Problem],
        meshes: Sequence[ForwardMesh],
        variants: Sequence[Dynamics],
        points: Sites[Points],
    ) -> Job[list[Readings]]:
        """Of problems that each have a mesh and a model."""

        def read(n: int, state: Array) -> Readings:
            unit_put = partial(_interpolated, meshes[n], state[0])
            return points.map(lambda some: self._reader(variants[n], some)(unit_put))

        def nodes_read(n: int) -> Window:
            return slice(None), window(meshes[n].variance.volatilities, *self._volatilities), slice(None)

        return [states[0] for states in (yield Solve(problems, read, self._route, nodes_read))]

    def exposure(self, level: int, point: Points, reading: Array) -> Job[Exposure]:
        dynamics, europeans = self._dynamics, self._europeans
        mesh = ForwardMesh.on(self._axes, dynamics, self.cells(level))
        [problem] = forward_problems([dynamics], europeans.unit, mesh, self._scheme)
        [layer], moves = problem.layers, Moves.of(problem.program)
        products, times = Products(problem, moves, with_diffusion=True), np.append(0.0, layer.dt.cumsum())
        forwards = europeans.forwards(dynamics, point)
        ratio, size = forwards.ratios.item(), forwards.bonds.item() * europeans.multiples[0]
        if mesh.forwards[0] < ratio < mesh.forwards[-1]:
            by_variance = node_weights(mesh.variance.volatilities, math.sqrt(point.variances.item()), even=True)
            prices = size * np.outer(by_variance, node_weights(mesh.forwards, ratio))
            yield from sweep(problem, moves, lambda _: prices, products.add, self._route)
        by_bands, by_profiles = products.by_v_bands, products.by_v_profiles

        def of_unit_put(variant: Dynamics) -> float:
            bands, profiles = variance_tables(variant, mesh, times)
            return float(np.vdot(by_bands, bands - base[0]) + np.vdot(by_profiles, profiles - base[1]))

        base = variance_tables(dynamics, mesh, times)
        return european_exposure(dynamics, europeans.maturity, reading[PRICE], reading[DELTA], of_unit_put)

    def _reader(self, dynamics: Dynamics, points: Points) -> Reader:
        """The unbumped model's are kept, since every level needs them."""
        kept = self._readers if dynamics is self._dynamics else {}
        if points not in kept:
            low, high = self._axes.forward.knots
            kept[points] = Reader(self._europeans, dynamics, (low, high), points)
        return kept[points]


def _interpolated(mesh: ForwardMesh, state: Array, forwards: Array, variances: Array) -> Array:
    """The unit put's six rows, from its state [1, v, forward]."""
    axes = mesh.forwards, mesh.variance.volatilities, NO_RATE
    return derivatives(state, *axes, forwards, variances, NO_RATE, SMOOTH)[:, :, 0, :6].transpose(2, 0, 1)
