"""Any claim, by a solve in the spot, the variance and (unless rates are deterministic) the short rate."""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from hhw._types import Array
from hhw.contracts.claim import Claim
from hhw.contracts.events import Cash
from hhw.errors import NumericalError
from hhw.market.dynamics import Dynamics
from hhw.methods.exposure import Exposure
from hhw.methods.method import CLOSE_LEVELS, LEVELS, ExerciseBoundary, Method, Readings, Sites
from hhw.methods.readout import Points
from hhw.methods.spot.boundary import exercise_boundary
from hhw.methods.spot.boundary_guess import NO_GUESS, likely_boundary, price_scatter, scatter
from hhw.methods.spot.course import Course
from hhw.methods.spot.drains import Care
from hhw.methods.spot.exposure import spot_exposure
from hhw.methods.spot.moved_rate import rate_moves, with_rho
from hhw.methods.spot.plan import Discretisation, SpotPlan
from hhw.methods.spot.problem import SpotMesh, SpotProblems
from hhw.methods.spot.reach import Reach
from hhw.methods.spot.reading import ClaimReader
from hhw.solver.backend import Window
from hhw.solver.cells import Cells
from hhw.solver.driver import GIVE_WAY, Job, Route, Solve
from hhw.solver.problem import Problem

_SHORTER_OVERSHOOT = 0.9


class SpotMethod(Method):
    name = "adi_3d"

    def __init__(
        self,
        claim: Claim,
        dynamics: Dynamics,
        points: Sites[Points],
        asked: Discretisation,
        route: Route,
        care: Care,
    ) -> None:
        self._dynamics, self._points, self._asked, self._route, self._care = dynamics, points, asked, route, care
        self._given, self._readers = claim, dict[tuple[Points, float | None], ClaimReader]()
        reach = Reach.of(points, dynamics.market)
        self._reaches: dict[tuple[Points, ...], Reach] = {}
        self._plan = plan = SpotPlan(claim, dynamics, reach, asked, care)
        self._claim, self._axes, self._course = plan.course.claim, plan.axes, plan.course
        self.smooth, self.has_choices = claim.early_exercise is None, claim.has_choices
        self.has_rate_axis, self.ripples = asked.has_rate_axis, plan.axes.carried and self.smooth
        self.beside_boundary = plan.axes.beside_boundary
        self.levels = CLOSE_LEVELS if plan.drained.drains else LEVELS  # drains take a part of the tolerance
        if plan.axes.boundary_swings:
            self.levels = self.levels[1:]
        self.grids = claim.layers * (1 if self.has_rate_axis else len(self._rate_moves(1)) * len(reach.shifts))

    def cells(self, level: int) -> Cells:
        return self._plan.cells(level)

    def solve(self, level: int, variants: Sequence[Dynamics], points: Sites[Points]) -> Job[list[Readings]]:
        if all(variant.market.dividends is self._dynamics.market.dividends for variant in variants):
            return self._solve(level, variants, points, self._course)
        return self._solve_apart(level, variants, points)

    def solve_levels(self, levels: Sequence[int], dynamics: Dynamics, points: Sites[Points]) -> Job[list[Readings]]:
        if not self.has_rate_axis or dynamics is not self._dynamics:
            return (yield from super().solve_levels(levels, dynamics, points))
        meshes = list(map(self._plan.mesh, levels))
        yield GIVE_WAY
        of_contract = [SpotProblems(self._course, mesh) for mesh in meshes]
        yield GIVE_WAY
        problems = [one.problem(dynamics) for one in of_contract]
        yield GIVE_WAY
        readers = [self._readers_at(points, dynamics)] * len(levels)
        return (yield from self._readings(problems, meshes, readers, points))

    def _solve_apart(self, level: int, variants: Sequence[Dynamics], points: Sites[Points]) -> Job[list[Readings]]:
        """Dividends are part of a mesh's tables, so a variant that moves one gets a mesh of its own."""
        readings = []
        for variant in variants:
            method = self
            if variant.market.dividends is not self._dynamics.market.dividends:
                method = SpotMethod(self._given, variant, self._points, self._asked, self._route, self._care)
            if method.cells(level) != self.cells(level):
                raise NumericalError("the sensitivity to market.dividends can't be found here: name the others instead")
            readings += yield from method._solve(level, [variant], points, method._course)
        return readings

    def exercise_value(self, points: Points) -> Array:
        return self._reader(self._dynamics, points).floor

    def known_floor(self, points: Points) -> Array:
        return self.exercise_value(points)

    def cell_widths(self, level: int, spots: Array) -> Array:
        cells = self.cells(level).spot
        return np.array([self._axes.spot.spacing(math.log(spot), cells) for spot in spots.tolist()])

    def scatter(self, level: int, points: Points, reading: Array) -> Array:
        axes, cells, maturity, of_price = self._axes, self.cells(level), self._claim.maturity, 0.0
        if (guess := axes.boundary) is not None:
            cell = axes.spot.spacing(guess.log_spot, cells.spot)
            of_price = price_scatter(guess, maturity, level, cell, cells.time, blurred=axes.variance_sticks)
        return scatter(reading, points.spots, level, guess or NO_GUESS, of_price, self._dynamics.deviation(maturity))

    def approximation_error(self, level: int, readings: Readings, points: Sites[Points]) -> Job[Readings | None]:
        """A share of the effect of the overshoot, which a second solve measures by making that a little shorter."""
        if not self._plan.drained.drains:
            return None
        faster = [one._replace(draining=one.draining / _SHORTER_OVERSHOOT**2) for one in self._course.regimes]
        course = Course(self._claim, self._course.moments, faster, self._asked.scheme)
        [moved] = yield from self._solve(level, [self._dynamics], points, course)
        share = self._plan.drained.error_share / (1 - _SHORTER_OVERSHOOT)
        return Sites(*(share * np.abs(new - old) for new, old in zip(moved, readings, strict=True)))

    def exposure(self, level: int, point: Points, reading: Array) -> Job[Exposure]:
        return spot_exposure(self._course, self._plan.mesh(level), self._dynamics, point, self._route)

    def more_exact(self) -> Method:
        care = self._plan.drained.more_care
        return SpotMethod(self._given, self._dynamics, self._points, self._asked, self._route, care)

    def exercise_boundary(self, payoff: Cash, level: int) -> Job[ExerciseBoundary | None]:
        """A mesh that was fitted to today's spot may not reach the boundary, so one is fitted to both."""
        plan, dynamics, spot = self._plan, self._dynamics, likely_boundary(self._dynamics, self._claim.maturity, payoff)
        if spot is not None and self._asked.grid is None:
            reach = Reach(sorted([dynamics.market.spot, spot]), [dynamics.model.heston.v0], [0.0])
            plan = SpotPlan(self._given, dynamics, reach, self._asked, self._care)
        mesh = plan.mesh(level)
        problems = SpotProblems(plan.course, mesh)
        return exercise_boundary(plan.course.claim, payoff, dynamics, mesh, problems, self._route)

    def _solve(
        self, level: int, variants: Sequence[Dynamics], points: Sites[Points], course: Course
    ) -> Job[list[Readings]]:
        mesh = self._plan.mesh(level)
        problems = SpotProblems(course, mesh)
        if not self.has_rate_axis:  # of a bumped model, only the price is used
            moves = self._rate_moves(level) if variants[0] is self._dynamics else [0.0]
            return self._solve_flat(mesh, problems, variants, points, moves)
        readers = [self._readers_at(points, variant) for variant in variants]
        return self._readings(list(map(problems.problem, variants)), [mesh] * len(variants), readers, points)

    def _readings(
        self,
        problems: Sequence[Problem],
        meshes: Sequence[SpotMesh],
        readers: Sequence[Sites[ClaimReader]],
        points: Sites[Points],
    ) -> Job[list[Readings]]:
        """Of problems that each have a mesh and readers."""

        def read(n: int, state: Array) -> Readings:
            mesh, here, surface = meshes[n], readers[n].today, readers[n].surface
            return Sites(here.read(mesh, state), None if surface is None else surface.read(mesh, state))

        def window(n: int) -> Window:
            mesh = meshes[n]
            if (key := tuple(points)) not in self._reaches:
                self._reaches[key] = Reach.of(points, self._dynamics.market)
            return self._reaches[key].window(mesh.spots, mesh.variance.volatilities, mesh.offsets)

        return [states[0] for states in (yield Solve(problems, read, self._route, window))]

    def _rate_moves(self, level: int) -> list[float]:
        if not self._asked.needs_rho:
            return [0.0]
        return rate_moves(self._claim, self._dynamics, self._axes.boundary, self._plan.fineness(level))

    def _solve_flat(
        self,
        mesh: SpotMesh,
        problems: SpotProblems,
        variants: Sequence[Dynamics],
        points: Sites[Points],
        moves: Sequence[float],
    ) -> Job[list[Readings]]:
        """Without a rate axis, each short rate is a solve of its own, and so is each of its `moves`."""
        shifts = sorted({shift for some in points for shift in some.shifts.tolist()})
        runs = [(variant, shift + move) for variant in variants for shift in shifts for move in moves]
        readers = [self._readers_at(points, *run) for run in runs]
        found = self._readings([problems.problem(*run) for run in runs], [mesh] * len(runs), readers, points)
        solved = iter((yield from found))
        results = []
        for variant in variants:
            by_shift = {shift: [list(next(solved)) for _ in moves] for shift in shifts}
            sites = []
            for n, some in enumerate(points):
                columns = [by_shift[shift] for shift in some.shifts.tolist()]
                readings = [np.concatenate([its[move][n] for its in columns], axis=-1) for move in range(len(moves))]
                floor = None if self.smooth else self.exercise_value(some)
                sites.append(with_rho(readings, moves, floor, variant.rate_drift(variant.short_rate + some.shifts)))
            results.append(Sites(*sites))
        return results

    def _readers_at(self, points: Sites[Points], dynamics: Dynamics, shift: float | None = None) -> Sites[ClaimReader]:
        surface = None if points.surface is None else self._reader(dynamics, points.surface, shift)
        return Sites(self._reader(dynamics, points.today, shift), surface)

    def _reader(self, dynamics: Dynamics, points: Points, shift: float | None = None) -> ClaimReader:
        """With a `shift`, at that short rate alone. The unbumped model's are kept, since every level needs them."""
        kept = self._readers if dynamics is self._dynamics else {}
        if (points, shift) not in kept:
            at = points if shift is None else replace(points, shifts=np.array([shift]))
            kept[points, shift] = ClaimReader(self._claim, self._course.moments[0], dynamics, at)
        return kept[points, shift]
