"""How a claim is solved in the spot: its axes, its moments, and its mesh and steps at every level."""

import sys
from dataclasses import replace
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from hhw.contracts.claim import Claim, Dated
from hhw.contracts.moments import moments
from hhw.errors import InputError
from hhw.grids.meshes import allot
from hhw.grids.operators import NO_RATE, VarianceStencils
from hhw.market.dynamics import Dynamics
from hhw.methods.spot.axes import SpotAxes
from hhw.methods.spot.course import Course
from hhw.methods.spot.drains import Care, drained
from hhw.methods.spot.problem import SpotMesh
from hhw.methods.spot.reach import Reach
from hhw.methods.spot.regimes import Regime
from hhw.methods.spot.resolution import Resolution, bends, smooth_rate_cells
from hhw.solver.cells import Cells
from hhw.solver.schemes import Scheme

_MOST_CELLS_OF_A_STILL_VARIANCE = 48  # only the Greeks use that axis then


class Discretisation(NamedTuple):
    """What a request says of its meshes."""

    scheme: Scheme
    tail: float  # the chance of leaving the mesh that is allowed
    has_rate_axis: bool
    grid: Cells | None = None
    transposed: bool = False  # it will be run forward from today
    needs_rho: bool = True  # itself or for theta. Without a rate axis, it takes further solves.


class SpotPlan:
    def __init__(self, claim: Claim, dynamics: Dynamics, reach: Reach, asked: Discretisation, care: Care) -> None:
        """`care` says how far frequent looks at an edge of absorption may be approximated."""
        self._dynamics, self._grid, self._cells = dynamics, asked.grid, dict[int, Cells]()
        self.axes = axes = SpotAxes.fit(dynamics, claim, reach, asked.tail)
        self.drained = drained(claim, dynamics, reach, care)
        claim, drains, early = self.drained.claim, self.drained.drains, claim.early_exercise
        if asked.grid is None and (pauses := bends(dynamics, claim.maturity)):
            claim = replace(claim, dated=[*claim.dated, *(Dated(time, ()) for time in pauses)])
        life = moments(claim, dynamics.market)
        regimes = [
            Regime(after.exercisable, after.absorbing, self.drained.rate_at((before.time + after.time) / 2))
            for before, after in pairwise(life)
        ]
        self.course = Course(claim, life, regimes, asked.scheme)
        self._base = Resolution.fit(
            dynamics, claim, life, axes, has_rate_axis=asked.has_rate_axis, drains=drains, transposed=asked.transposed
        )
        self._upwind = axes.carried or claim.absorption is not None or early is not None
        # Splitting against an obstacle with a jump needs steps that shrink as the square of the spot's spacing.
        self._step_power = 2 if (early is not None and early.jumps) or asked.scheme.order == 1 else 1
        heston = dynamics.model.heston
        is_still = heston.sigma == 0 and reach.variances == [heston.theta if heston.kappa else heston.v0]
        self._most_variance_cells = _MOST_CELLS_OF_A_STILL_VARIANCE if is_still else sys.maxsize
        if asked.grid is not None:
            self._check(asked.grid)

    def cells(self, level: int) -> Cells:
        if (cells := self._grid or self._cells.get(level)) is None:
            spot, variance, rate, steps = self._base.cells
            variance = min(variance * level, self._most_variance_cells)
            rate = rate * level if self.course.claim.has_choices else smooth_rate_cells(rate, level)
            cells = self._cells[level] = Cells(spot * level, variance, rate, steps * level**self._step_power)
        return cells

    def fineness(self, level: int) -> float:
        """The level, or the one that a fixed grid amounts to."""
        return level if self._grid is None else max(self._grid.spot / self._base.cells.spot, 1)

    def mesh(self, level: int) -> SpotMesh:
        cells, axes, (base, base_steps, pieces), places = self.cells(level), self.axes, self._base, None
        if self._grid is None:
            factor = level**self._step_power
            spots, steps = axes.spot.nodes(base.spot, level), [factor * its for its in base_steps]
            if pieces is not None:
                places = [leg.places(factor) for leg in pieces]
        else:
            spans = np.diff([moment.time for moment in self.course.moments])
            spots, steps = axes.spot.nodes(cells.spot), allot(spans, cells.time, least=1).tolist()
        variance = VarianceStencils.on(axes.volatility.nodes(cells.variance), self._dynamics)
        offsets = axes.rate.nodes(cells.rate) if cells.rate else NO_RATE
        return SpotMesh(spots, variance, offsets, steps, self._upwind, places)

    def _check(self, grid: Cells) -> None:
        if grid.time < (least := len(self.course.regimes)):
            raise InputError(
                "numerics.grid.time", f"got {grid.time}, but the contract's dates need at least {least} steps"
            )
        if grid.spot < (least := 2 * len(self.axes.spot.knots) - 2):
            raise InputError(
                "numerics.grid.spot", f"got {grid.spot}, but the contract's levels need at least {least} cells"
            )
